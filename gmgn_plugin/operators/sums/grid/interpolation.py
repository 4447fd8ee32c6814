"""The paper's prolongation P and restriction P^T, on one axis."""

from functools import reduce

import numpy as np
import torch
from torch import Tensor

from gmgn_plugin.tables import Table
from gmgn_problems.spaces.lagrange import as_sparse, stencil

# Up to this many entries, a dense matrix is quicker than gathering node by node.
DENSE_ENTRIES = 2**18


def weighted_gather(values: Tensor, dim: int, index: Tensor, weight: Tensor) -> Tensor:
    """values[index] * weight along `dim`."""
    return values.index_select(dim, index) * weight.view(-1, *[1] * (values.ndim - dim - 1))


class Interpolation:
    """From `nodes` to `points`. The tables `index` and `weight` are (order, points)."""

    def __init__(self, nodes: np.ndarray, points: np.ndarray, order: int) -> None:
        index, weight = stencil(nodes, points, order)
        self.index = Table(index.T)
        self.weight = Table(weight.T)
        self._node_count = len(nodes)
        self._matrix = None
        if len(nodes) * len(points) <= DENSE_ENTRIES:
            self._matrix = Table(as_sparse(index, weight, len(nodes)).toarray())

    def prolong(self, values: Tensor, dim: int) -> Tensor:
        if self._matrix is not None:
            return along(self._matrix.like(values), values, dim)
        terms = zip(self.index.on(values.device), self.weight.like(values), strict=True)
        return reduce(torch.add, (weighted_gather(values, dim, *term) for term in terms))

    def restrict(self, values: Tensor, dim: int) -> Tensor:
        """The exact transpose of `prolong`."""
        if self._matrix is not None:
            return along(self._matrix.like(values).T, values, dim)
        values = values.movedim(dim, -1)
        total = values.new_zeros(*values.shape[:-1], self._node_count)
        terms = zip(self.index.on(values.device), self.weight.like(values), strict=True)
        for index, weight in terms:
            total = total.index_add(-1, index, values * weight)
        return total.movedim(-1, dim)


def along(matrix: Tensor, values: Tensor, dim: int) -> Tensor:
    return (values.movedim(dim, -1) @ matrix.T).movedim(-1, dim)
