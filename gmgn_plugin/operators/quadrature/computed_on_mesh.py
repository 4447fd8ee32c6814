"""The computed quadrature of computed.py, with the weights and near rule of cell_rule.py."""

from functools import cached_property

import numpy as np
import torch
from torch import Tensor

from gmgn_plugin.operators.quadrature.base import LocalCorrection
from gmgn_plugin.operators.quadrature.cell_rule import DEGREE, CellRule, NearRule, cell_rule
from gmgn_plugin.operators.quadrature.on_mesh import OnMesh
from gmgn_problems.spaces import Geometry
from gmgn_problems.spaces.scattered import exponents

ROWS_AT_A_TIME = {2: 64, 3: 32}  # by dimension


class ComputedOnMesh(OnMesh):
    def __init__(self, geometry: Geometry, power: float | None = None) -> None:
        super().__init__(geometry, power)
        self.rows_at_a_time = ROWS_AT_A_TIME[geometry.dim]

    @cached_property
    def _rule(self) -> CellRule:
        assert self.geometry.mesh is not None
        return cell_rule(self.geometry.mesh)

    @property
    def weights(self) -> np.ndarray:
        return self._rule.weights

    def _near(self, x: np.ndarray) -> NearRule:
        return self._rule.near(x, self.crowding)

    def _correction_from(self, values: Tensor, offsets: Tensor, *rule: Tensor) -> LocalCorrection:
        weights, radius, stencil, to_stencil = rule
        tested = _weighted_monomials(offsets / radius[:, None], weights, DEGREE[len(offsets)])
        local = values.flatten(2).mT @ tested @ to_stencil
        return LocalCorrection(stencil, local.unflatten(1, values.shape[2:]))


def _weighted_monomials(offsets: Tensor, weights: Tensor, degree: int) -> Tensor:
    """(rows, points, monomials), from offsets (dim, rows, points)."""
    along = offsets.unbind()
    found = {(0,) * len(along): weights}
    for powers in exponents(len(along), degree)[1:].tolist():
        axis = powers.index(max(powers))
        lower = tuple(power - (k == axis) for k, power in enumerate(powers))
        found[tuple(powers)] = found[lower] * along[axis]
    return torch.stack(list(found.values()), dim=1).mT
