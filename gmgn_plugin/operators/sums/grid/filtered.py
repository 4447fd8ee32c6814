"""Cubic MLMI in 3D, less the mean of its error on the coarsest level.

Cubic interpolation is exact at the coarse points, and midway too low by 3/128 of the fourth
difference, so over many points its error adds up. Adding half of that to the coarse values, along
each axis of x and y, leaves an error that alternates in sign. That is two to three times smaller
in u, at no cost in a product. A wider range would cost its cube.

The fourth differences reach the diagonal, where G is infinite. They take the value there that
the lattice's own Laplace kernel has, from the amplitude that the neighbours show.
"""

import math
from functools import reduce
from itertools import combinations

import numpy as np
import torch
from scipy import sparse
from torch import Tensor

from gmgn_plugin.operators.sums.base import SumSettings
from gmgn_plugin.operators.sums.grid.multilevel import GridMLMI
from gmgn_problems.axes import Axes, shape_of
from gmgn_problems.spaces import Geometry

ORDER = 5  # the value of the setting that asks for this
MEAN_ERROR = 3 / 256
# Where 1 / r has 1 at the nearest points and 2^-0.5 at the next, the lattice's kernel has 3.176.
PEAK = (3.176 - 1) / (1 - 2**-0.5)


class FilteredMLMI(GridMLMI):
    @classmethod
    def suits(cls, geometry: Geometry, settings: SumSettings) -> bool:
        return settings.order == ORDER and geometry.dim == 3 and geometry.shares_grid

    def _filtered(self, coarsest: Tensor) -> Tensor:
        axes = self.steps[-1].sources.coarse
        shape = shape_of(axes)
        peak = _peak(axes).tocoo()
        device = coarsest.device
        x, y = (torch.tensor(index, dtype=torch.long, device=device) for index in peak.coords)
        terms = coarsest[x, y] * coarsest.new_tensor(peak.data)[:, None, None]
        own = torch.arange(len(coarsest), device=device)
        values = coarsest.index_put(
            (own, own), torch.zeros_like(coarsest[0]).index_add(0, x, terms)
        )
        for k, nodes in enumerate([*axes, *axes]):
            along_axis = values.reshape(math.prod([*shape, *shape][:k]), len(nodes), -1)
            values = torch.einsum("ij,ajb->aib", values.new_tensor(_filter(nodes)), along_axis)
        return values.reshape(coarsest.shape)


def _peak(axes: Axes) -> sparse.csr_array:
    """Row x has the weights that give the value at y = x from those around it.

    They are exact for a linear function. On a wall, the kernel's own value is kept.
    """
    inner = [sparse.diags_array(np.pad(np.ones(len(nodes) - 2), 1)) for nodes in axes]

    def mean_of_neighbours(count: int) -> sparse.csr_array:
        """Those that are one step away along `count` of the three axes."""
        terms = []
        for moved in combinations(range(3), count):
            by_axis = [_between(axes[k]) if k in moved else inner[k] for k in range(3)]
            terms.append(reduce(sparse.kron, by_axis))
        return sum(terms) / len(terms)

    on_a_wall = sparse.diags_array(1 - reduce(sparse.kron, inner).diagonal())
    return (1 + PEAK) * mean_of_neighbours(1) - PEAK * mean_of_neighbours(2) + on_a_wall


def _between(nodes: np.ndarray) -> sparse.dia_array:
    """Linear interpolation to each inner node from its two neighbours."""
    share = (nodes[1:-1] - nodes[:-2]) / (nodes[2:] - nodes[:-2])
    return sparse.diags_array([np.append(1 - share, 0), np.append(0, share)], offsets=[-1, 1])


def _filter(nodes: np.ndarray) -> np.ndarray:
    """It leaves cubics alone on any nodes, and the two values at each end."""
    matrix = np.eye(len(nodes))
    for k in range(2, len(nodes) - 2):
        near = nodes[k - 2 : k + 3]
        gaps = (near[:, None] - near) / np.diff(near).min()
        matrix[k, k - 2 : k + 3] += MEAN_ERROR * 24 / (gaps + np.eye(5)).prod(1)
    return matrix
