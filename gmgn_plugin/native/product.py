"""product.cpp, bound to the matrices of one frozen operator."""

from collections.abc import Callable

import numpy as np
import torch
from torch import Tensor

from gmgn_plugin.native.compiler import build


def bind_product(
    matrices: list[Tensor], coarsest: Tensor, output: tuple[int, ...]
) -> Callable[[Tensor], Tensor] | None:
    """A function of float32 f on the CPU, with no gradient; None without a compiler."""
    routine = build("product.cpp", 3, 5)
    if routine is None:
        return None
    parts = [(m.crow_indices(), m.col_indices(), m.values()) for m in matrices]
    rows = [[t.data_ptr() for t in p] + [*m.shape] for p, m in zip(parts, matrices, strict=True)]
    table = np.array([*rows, [0, 0, coarsest.data_ptr(), *coarsest.shape]], dtype=np.int64)
    address, levels = table.ctypes.data, len(matrices) // 3

    # The default argument keeps alive all that the table points to.
    def product(f: Tensor, _owners: object = (table, parts, coarsest)) -> Tensor:
        f = f.contiguous()
        batch, channels = f.shape[:2]
        u = f.new_empty(batch, *output)
        threads = torch.get_num_threads()
        routine(address, f.data_ptr(), u.data_ptr(), levels, batch, channels, output[0], threads)
        return u

    return product
