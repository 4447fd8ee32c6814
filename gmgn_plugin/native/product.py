"""product.cpp, bound to the matrices of one frozen operator."""

import math
from collections.abc import Callable

import numpy as np
import torch
from scipy import sparse
from torch import Tensor

from gmgn_plugin.native.compiler import build

BLOCK_ROWS = 4
# With fewer blocks than this, threads spend longer waiting for each other than they save.
SHARED_BLOCKS = 20_000


def _in_blocks(matrix: Tensor) -> sparse.bsr_array:
    padded = [size + -size % BLOCK_ROWS for size in matrix.shape]
    if matrix.is_sparse_csr:
        parts = matrix.values(), matrix.col_indices(), matrix.crow_indices()
        rows = sparse.csr_array(tuple(part.numpy() for part in parts), shape=matrix.shape)
        rows.resize(padded)
        return rows.tobsr((BLOCK_ROWS, 2))
    # Directly: by way of a sparse matrix, a dense one would take several times its memory.
    values = np.pad(matrix.numpy(), [(0, -size % BLOCK_ROWS) for size in matrix.shape])
    down, across = padded[0] // BLOCK_ROWS, padded[1] // 2
    blocks = values.reshape(down, BLOCK_ROWS, across, 2).swapaxes(1, 2).reshape(-1, BLOCK_ROWS, 2)
    columns = np.tile(np.arange(across, dtype=np.int32), down)
    starts = across * np.arange(down + 1, dtype=np.int32)
    return sparse.bsr_array((np.ascontiguousarray(blocks), columns, starts), shape=padded)


def bind_product(
    matrices: list[Tensor], source: tuple[int, ...], output: tuple[int, ...]
) -> Callable[[Tensor], Tensor] | None:
    """A function of float32 f on the CPU, with no gradient; None without a compiler.

    `matrices` are R, C and P of each level, then the coarsest. The shapes are (channels, *grid).
    """
    routine = build("product.cpp", 4, 2, ROWS=BLOCK_ROWS)
    if routine is None:
        return None
    blocked = [_in_blocks(matrix) for matrix in matrices]
    table = np.array(
        [[a.ctypes.data for a in (m.indptr, m.indices, m.data)] + [*m.shape] for m in blocked],
        dtype=np.int64,
    )
    sides = [size for shape in (source, output) for size in (shape[0], math.prod(shape[1:]))]
    sizes = np.array([len(matrices) // 3, *sides], dtype=np.int64)
    addresses = sizes.ctypes.data, table.ctypes.data
    shared = sum(len(matrix.indices) for matrix in blocked) >= SHARED_BLOCKS

    # The default argument keeps alive all that the addresses point to.
    def product(f: Tensor, _owners: object = (sizes, table, blocked)) -> Tensor:
        f, batch = f.contiguous(), f.shape[0]
        u = f.new_empty(batch, *output)
        threads = torch.get_num_threads() if shared else 1
        routine(*addresses, f.data_ptr(), u.data_ptr(), batch, threads)
        return u

    return product
