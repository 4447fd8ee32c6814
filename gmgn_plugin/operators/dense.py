"""Asking a kernel for every pair of two sets of points, a chunk at a time.

The dense sum is u_i = sum_j G(x_i, y_j) w_j f_j. It is MLMI's coarsest level, and all of MLMI
when there are no coarser ones.
"""

from collections.abc import Callable

import torch
from torch import Tensor

# (points, dim), (points, dim) -> (points, out, in). The points are float64.
Kernel = Callable[[Tensor, Tensor], Tensor]
# Like a kernel, but gives (G, c), where the self term c counts at pairs y = x only.
KernelAndSelfTerm = Callable[[Tensor, Tensor], tuple[Tensor, Tensor]]

CHUNK_PAIRS = 2**16


def _in_chunks(kernel: Kernel, x: list[Tensor], y: list[Tensor]) -> Tensor:
    """G on the broadcast of the coordinates, one tensor per axis: (*broadcast, out, in)."""
    coordinates = torch.broadcast_tensors(*x, *y)
    shape = coordinates[0].shape
    step = max(1, CHUNK_PAIRS // shape[1:].numel())
    chunks = []
    for start in range(0, shape[0], step):
        both = torch.stack([c[start : start + step] for c in coordinates]).flatten(1)
        chunks.append(kernel(both[: len(x)].T, both[len(x) :].T))
    return torch.cat(chunks).unflatten(0, shape)


def dense_values(kernel: Kernel, x: Tensor, y: Tensor) -> Tensor:
    """G for all x (rows, dim) and y (columns, dim): (rows, columns, out, in)."""
    return _in_chunks(kernel, list(x.T[:, :, None]), list(y.T[:, None]))


def product_values(kernel: Kernel, x: list[Tensor], y: list[Tensor]) -> Tensor:
    """G for each choice of one pair (x[k][p], y[k][p]) per axis k: (*pairs, out, in)."""
    return _in_chunks(kernel, spread(x), spread(y))


def spread(vectors: list[Tensor]) -> list[Tensor]:
    """Vector k along dimension k, so that they broadcast to their product."""
    return [v.view(-1, *[1] * (len(vectors) - k - 1)) for k, v in enumerate(vectors)]
