"""Lagrange interpolation through the `order` nearest nodes, one-sided at the ends.

v(x) = sum_t v_t prod_(s != t) (x - x_s) / (x_t - x_s)
"""

from functools import reduce

import numpy as np
from scipy import sparse

from gmgn_problems.axes import Axes


def basis(nodes: np.ndarray, points: np.ndarray) -> np.ndarray:
    """(..., order): the Lagrange polynomials of nodes (..., order) at points (...)."""
    order = nodes.shape[-1]
    values = np.ones(np.broadcast_shapes(nodes.shape, (*points.shape, 1)))
    for t in range(order):
        for s in range(order):
            if s != t:
                values[..., t] *= (points - nodes[..., s]) / (nodes[..., t] - nodes[..., s])
    return values


def stencil(nodes: np.ndarray, points: np.ndarray, order: int) -> tuple[np.ndarray, np.ndarray]:
    """Indices into `nodes` and weights, each (points, order). A point on a node uses it alone."""
    order = min(order, len(nodes))
    first = np.clip(np.searchsorted(nodes, points) - order // 2, 0, len(nodes) - order)
    index = first[:, None] + np.arange(order)
    weight = basis(nodes[index], points)
    heaviest = np.take_along_axis(index, np.abs(weight).argmax(1)[:, None], axis=1)
    return np.where(weight == 0, heaviest, index), weight


def point_stencil(axes: Axes, points: np.ndarray, order: int) -> tuple[np.ndarray, np.ndarray]:
    """`stencil` on a grid, for points (points, dim); the indices are flat."""
    count = len(points)
    index = np.zeros((count, 1), int)
    weight = np.ones((count, 1))
    for axis, coordinate in zip(axes, points.T, strict=True):
        axis_index, axis_weight = stencil(axis, coordinate, order)
        index = (index[:, :, None] * len(axis) + axis_index[:, None]).reshape(count, -1)
        weight = (weight[:, :, None] * axis_weight[:, None]).reshape(count, -1)
    return index, weight


def as_sparse(index: np.ndarray, weight: np.ndarray, columns: int) -> sparse.csr_array:
    """The matrix whose row r has the entries weight[r] in the columns index[r]."""
    used = weight != 0
    starts = np.concatenate([[0], used.sum(1).cumsum()])
    if starts[-1] < 2**31:  # or SciPy would widen 32-bit indices to match
        starts = starts.astype(np.int32)
    return sparse.csr_array((weight[used], index[used], starts), shape=(len(index), columns))


def grid_matrix(nodes: Axes, points: Axes, order: int) -> sparse.csr_array:
    """Interpolation from one grid to another, on flattened values."""
    per_axis = [
        as_sparse(*stencil(old, new, order), len(old))
        for old, new in zip(nodes, points, strict=True)
    ]
    return reduce(lambda first, second: sparse.kron(first, second, format="csr"), per_axis)
