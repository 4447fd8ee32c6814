"""Lagrange interpolation through the `order` nearest nodes, one-sided at the ends.

v(x) = sum_t v_t prod_(s != t) (x - x_s) / (x_t - x_s)
"""

from functools import reduce

import numpy as np
import torch
from scipy import sparse
from torch import Tensor, nn

from gmgn_plugin.tables import Exact, register_indices

# Up to this many entries, a dense matrix is quicker than gathering node by node.
DENSE_ENTRIES = 2**18


def stencil(nodes: np.ndarray, points: np.ndarray, order: int) -> tuple[np.ndarray, np.ndarray]:
    """Indices into `nodes` and weights, each (points, order). A point on a node uses it alone."""
    order = min(order, len(nodes))
    first = np.clip(np.searchsorted(nodes, points) - order // 2, 0, len(nodes) - order)
    index = first[:, None] + np.arange(order)
    near = nodes[index]
    weight = np.ones(index.shape)
    for t in range(order):
        for s in set(range(order)) - {t}:
            weight[:, t] *= (points - near[:, s]) / (near[:, t] - near[:, s])
    main = np.take_along_axis(index, np.abs(weight).argmax(1)[:, None], axis=1)
    return np.where(weight == 0, main, index), weight


def point_stencil(
    axes: list[np.ndarray], points: np.ndarray, order: int
) -> tuple[np.ndarray, np.ndarray]:
    """`stencil` on a grid, for points (points, dim); the indices are flat."""
    index, weight = np.zeros((len(points), 1), int), np.ones((len(points), 1))
    for axis, coordinate in zip(axes, points.T, strict=True):
        i, w = stencil(axis, coordinate, order)
        index = (index[:, :, None] * len(axis) + i[:, None]).reshape(len(points), -1)
        weight = (weight[:, :, None] * w[:, None]).reshape(len(points), -1)
    return index, weight


def as_sparse(index: np.ndarray, weight: np.ndarray, columns: int) -> sparse.csr_array:
    """The matrix whose row r has the entries weight[r] in the columns index[r]."""
    used = weight != 0
    starts = np.concatenate([[0], used.sum(1).cumsum()])
    return sparse.csr_array((weight[used], index[used], starts), shape=(len(index), columns))


def grid_matrix(nodes: list[np.ndarray], points: list[np.ndarray], order: int) -> sparse.csr_array:
    """Interpolation from one grid to another, on flattened values."""
    per_axis = [
        as_sparse(*stencil(n, p, order), len(n)) for n, p in zip(nodes, points, strict=True)
    ]
    return reduce(lambda a, b: sparse.kron(a, b, format="csr"), per_axis)


def weighted_sum(values: Tensor, dim: int, index: Tensor, weight: Tensor) -> Tensor:
    """values[index] * weight along `dim`."""
    return values.index_select(dim, index) * weight.view(-1, *[1] * (values.ndim - dim - 1))


class Interpolation(nn.Module):
    """The matrix P from `nodes` to `points` on one axis, applied along one dimension."""

    index: Tensor

    def __init__(self, nodes: np.ndarray, points: np.ndarray, order: int) -> None:
        super().__init__()
        index, weight = stencil(nodes, points, order)
        register_indices(self, index=index.T)
        self.weight, self.nodes = Exact(weight.T), len(nodes)
        small = len(nodes) * len(points) <= DENSE_ENTRIES
        matrix = as_sparse(index, weight, len(nodes)).toarray() if small else None
        self.matrix = None if matrix is None else Exact(matrix, keep_single=True)

    def prolong(self, values: Tensor, dim: int) -> Tensor:
        if self.matrix is not None:
            return _along(self.matrix.get(values.dtype), values, dim)
        taps = zip(self.index, self.weight.get(values.dtype), strict=True)
        return reduce(torch.add, (weighted_sum(values, dim, *tap) for tap in taps))

    def restrict(self, values: Tensor, dim: int) -> Tensor:
        """The exact transpose of `prolong`."""
        if self.matrix is not None:
            return _along(self.matrix.get(values.dtype).T, values, dim)
        values = values.movedim(dim, -1)
        total = values.new_zeros(*values.shape[:-1], self.nodes)
        for index, weight in zip(self.index, self.weight.get(values.dtype), strict=True):
            total = total.index_add(-1, index, values * weight)
        return total.movedim(-1, dim)


def _along(matrix: Tensor, values: Tensor, dim: int) -> Tensor:
    return (values.movedim(dim, -1) @ matrix.T).movedim(-1, dim)
