"""The computed quadrature of computed.py, with the weights and near rule of cell_rule.py."""

from functools import cached_property

import numpy as np
import torch
from torch import Tensor

from gmgn_plugin.operators.integrand import Integrand
from gmgn_plugin.operators.quadrature.base import LocalCorrection, Quadrature
from gmgn_plugin.operators.quadrature.cell_rule import DEGREE, CellRule, cell_rule
from gmgn_problems.spaces import Geometry
from gmgn_problems.spaces.scattered import exponents

ROWS_AT_A_TIME = {2: 256, 3: 64}  # by dimension


class ComputedOnMesh(Quadrature):
    needs_diagonal = True

    def __init__(self, geometry: Geometry, power: float | None = None) -> None:
        super().__init__(geometry, power)
        self._x = geometry.outputs.points
        self.rows_at_a_time = ROWS_AT_A_TIME[geometry.dim]

    @cached_property
    def _rule(self) -> CellRule:
        assert self.geometry.mesh is not None
        return cell_rule(self.geometry.mesh)

    @property
    def weights(self) -> np.ndarray:
        return self._rule.weights

    def correction(
        self, integrand: Integrand, rows: Tensor, diagonal: Tensor | None
    ) -> LocalCorrection:
        assert diagonal is not None
        dim = self.geometry.dim
        here = self._x[rows.cpu().numpy()]
        x, y, weights, radius, stencil, to_stencil = (
            torch.from_numpy(part).to(rows.device)
            for part in (here, *self._rule.near(here, self.crowding))
        )
        x = x.T[..., None]
        y = y.movedim(2, 0).contiguous()
        at_x, at_y = ([a.view(*a.shape, *[1] * (dim - 1)) for a in points] for points in (x, y))
        values = integrand.near(at_x, at_y, diagonal).flatten(1, dim).flatten(2).mT
        tested = _weighted_monomials((y - x) / radius[:, None], weights, DEGREE[dim])
        local = (values.double() @ tested @ to_stencil).unflatten(1, diagonal.shape[2:])
        return LocalCorrection(stencil, local.to(integrand.dtype or diagonal.dtype))


def _weighted_monomials(offsets: Tensor, weights: Tensor, degree: int) -> Tensor:
    """(rows, points, monomials), from offsets (dim, rows, points)."""
    found = {(0,) * len(offsets): weights}
    for powers in exponents(len(offsets), degree)[1:]:
        axis = int(powers.argmax())
        lower = tuple(powers - np.eye(len(powers), dtype=int)[axis])
        found[tuple(powers)] = found[lower] * offsets[axis]
    return torch.stack(list(found.values()), dim=1).mT
