"""product.cpp, as the operator ``gmgn::product``. It has no derivative of its own."""

import math
from functools import cache
from typing import TypeAlias

import numpy as np
import torch
from scipy import sparse
from torch import Tensor

from gmgn_plugin.native.compiler import Routine, build

Matrix: TypeAlias = sparse.csr_array | np.ndarray

BLOCK_ROWS = 4
SHARED_BLOCKS = 12_000  # threads share an operator from this many blocks on
SMALL_BLOCKS = 300  # and one of its levels from this many
MARK = 0x676D676E  # begins every packed operator
LINE = 16  # words in a line of the cache


@cache
def product_routine() -> Routine | None:
    sharing = {"SHARED_BLOCKS": SHARED_BLOCKS, "SMALL_BLOCKS": SMALL_BLOCKS}
    return build("product.cpp", 3, 5, ROWS=BLOCK_ROWS, MARK=MARK, **sharing)


def _in_blocks(matrix: Matrix) -> sparse.bsr_array:
    padded = [size + -size % BLOCK_ROWS for size in matrix.shape]
    if not isinstance(matrix, np.ndarray):
        rows = sparse.csr_array(matrix)
        rows.resize(padded)
        return rows.tobsr((BLOCK_ROWS, 2))
    # Directly: by way of a sparse matrix, a dense one would take several times its memory.
    values = np.pad(matrix, [(0, -size % BLOCK_ROWS) for size in matrix.shape])
    down = padded[0] // BLOCK_ROWS
    across = padded[1] // 2
    blocks = values.reshape(down, BLOCK_ROWS, across, 2).swapaxes(1, 2).reshape(-1, BLOCK_ROWS, 2)
    columns = np.tile(np.arange(across, dtype=np.int32), down)
    starts = across * np.arange(down + 1, dtype=np.int32)
    return sparse.bsr_array((np.ascontiguousarray(blocks), columns, starts), shape=padded)


def packed(matrices: list[Matrix], source: tuple[int, ...], output: tuple[int, ...]) -> Tensor:
    """R, C and P of each level, then the coarsest, as 32-bit words. Shapes: (channels, *grid)."""
    sides = [size for shape in (source, output) for size in (shape[0], math.prod(shape[1:]))]
    table = []
    parts = []
    blocks = 0
    words = 2 * (8 + 5 * len(matrices))  # of the header and the table
    for matrix in map(_in_blocks, matrices):
        for part in matrix.indptr.astype(np.int32), matrix.indices.astype(np.int32), matrix.data:
            words += -words % LINE
            table.append(words)
            parts.append((words, part.ravel().view(np.int32)))
            words += part.size
        table += matrix.shape
        blocks += len(matrix.indices)
    header = np.array([MARK, words, blocks, len(matrices) // 3, *sides, *table], np.int64)
    parts.append((0, header.view(np.int32)))
    # NumPy asks for huge pages, from which a large operator streams faster.
    spare = np.empty(words + LINE, np.int32)
    whole = spare[-spare.ctypes.data // 4 % LINE :][:words]
    while parts:  # each is freed once it is copied
        start, part = parts.pop()
        whole[start : start + len(part)] = part
    return torch.from_numpy(whole)


def _product(f: Tensor, operator: Tensor, output: list[int]) -> Tensor:
    routine = product_routine()
    if f.requires_grad and torch.is_grad_enabled():
        raise RuntimeError("gmgn::product has no derivative. Call the frozen operator itself.")
    if f.dtype is not torch.float32 or operator.dtype is not torch.int32 or f.ndim < 2:
        raise TypeError(f"Expected a float32 batch and int32 words: {f.dtype}, {operator.dtype}.")
    f, operator, (batch, *source) = f.contiguous(), operator.contiguous(), f.shape
    u = f.new_empty(batch, *output)
    sizes = operator.numel(), batch, math.prod(source), math.prod(output), torch.get_num_threads()
    if routine is None or routine(operator.data_ptr(), f.data_ptr(), u.data_ptr(), *sizes):
        raise ValueError(f"This is no compiled operator from {tuple(source)} to {tuple(output)}.")
    return u


def _shape_alone(f: Tensor, operator: Tensor, output: list[int]) -> Tensor:
    return f.new_empty(f.shape[0], *output)


# `custom_op` would add more time to a call than a short product takes.
_LIBRARY = torch.library.Library("gmgn", "FRAGMENT")
_LIBRARY.define("product(Tensor f, Tensor operator, int[] output) -> Tensor")
_LIBRARY.impl("product", _product, "CPU")
_LIBRARY.impl("product", torch.library.fallthrough_kernel, "Autograd")
torch.library.register_fake("gmgn::product", _shape_alone, lib=_LIBRARY)
product = torch.ops.gmgn.product.default
