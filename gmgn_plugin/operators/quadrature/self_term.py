"""Another rule, plus a learned self term: c(x) times the load's density at x.

c carries what that rule misses of a kink or a singularity at y = x, and any truly local part of
the operator.
"""

import copy

import numpy as np
import torch
from scipy.spatial import KDTree
from torch import Tensor

from gmgn_plugin.operators.integrand import Integrand
from gmgn_plugin.operators.quadrature.base import Kept, LocalCorrection, Quadrature
from gmgn_plugin.tables import Table
from gmgn_problems.spaces import Geometry
from gmgn_problems.spaces.lagrange import point_stencil


class WithSelfTerm(Quadrature):
    """c is the integrand's, unless it is `given` at every output point: (outputs, out, in)."""

    def __init__(self, rule: Quadrature, given: Tensor | None = None) -> None:
        super().__init__(rule.geometry)
        self.rule = rule
        self._given = given
        self.needs_diagonal = rule.needs_diagonal or given is None
        self.rows_at_a_time = rule.rows_at_a_time
        self.loads = rule.loads
        columns, shares = _source_at_outputs(rule.geometry, rule.order_of_f)
        unit = rule.unit_density[columns]
        self._columns = Table(columns)
        self._shares = Table(np.divide(shares, unit, out=np.zeros_like(shares), where=unit > 0))

    @property
    def weights(self) -> np.ndarray:
        return self.rule.weights

    @property
    def unit_density(self) -> np.ndarray:
        return self.rule.unit_density

    def correction(
        self, integrand: Integrand, rows: Tensor, diagonal: Tensor | None
    ) -> LocalCorrection:
        if self._given is not None:
            self_term = self._given[rows]
        else:
            assert diagonal is not None
            self_term = integrand.self_term(diagonal)
        columns = self._columns.on(rows.device)[rows]
        values = self_term[..., None] * self._shares.like(self_term)[rows, None, None]
        if other := self.rule.correction(integrand, rows, diagonal):
            columns = torch.cat([columns, other.columns], dim=-1)
            values = torch.cat([values, other.values], dim=-1)
        return LocalCorrection(columns, values)

    def kept_for(self, rows: np.ndarray, integrand: Integrand) -> Kept:
        kept = copy.copy(self)
        kept.rule, stride = self.rule.kept_for(rows, integrand)
        return Kept(kept, stride)


def _source_at_outputs(geometry: Geometry, order: int) -> tuple[np.ndarray, np.ndarray]:
    """The stencil that gives f(x) at each output point; it is zero outside the domain."""
    x = geometry.outputs.points
    sources = geometry.sources
    if geometry.shares_grid:
        index = np.arange(len(x))[:, None]
        weight = np.ones((len(x), 1))
    elif geometry.is_at_sites:  # a force has no density beside itself
        distance, index = KDTree(sources.points).query(x, [1])
        weight = (distance == 0) * 1.0
    elif mesh := geometry.mesh:
        index, weight = mesh.stencil(x)
        weight[~mesh.is_near(x, 1.5)] = 0
    else:
        index, weight = point_stencil(geometry.grid.axes, x, order)
        for axis, coordinate in zip(geometry.grid.axes, x.T, strict=True):
            one_cell_below = 2 * axis[0] - axis[1]
            one_cell_above = 2 * axis[-1] - axis[-2]
            weight[(coordinate < one_cell_below) | (coordinate > one_cell_above)] = 0
    return index, weight * sources.inside[index]
