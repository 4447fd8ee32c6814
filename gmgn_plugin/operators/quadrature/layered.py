"""Computed quadrature on a line, for a G that has layers at the walls thinner than a cell.

A strong drift makes G(x, y) fall to zero just before y reaches a wall, which the nodes cannot see.
So the cells at each wall get the same correction as those around x, graded towards the wall.
"""

import numpy as np
import torch
from torch import Tensor

from gmgn_plugin.operators.integrand import Integrand
from gmgn_plugin.operators.quadrature.axis_rule import AxisRule, NearSettings, unit_gauss
from gmgn_plugin.operators.quadrature.base import LocalCorrection
from gmgn_plugin.operators.quadrature.computed import NEAR, Computed, NearTables
from gmgn_plugin.tables import Table
from gmgn_problems.spaces import Geometry


class _GradedAtBothEnds(AxisRule):
    """The cells around x may end at a wall."""

    def _graded_gauss(
        self, x: np.ndarray, low: np.ndarray, high: np.ndarray, settings: NearSettings
    ) -> tuple[np.ndarray, np.ndarray]:
        t, weights = unit_gauss(settings.gauss_points)
        half = t**settings.grading / 2
        weights = weights * settings.grading * t ** (settings.grading - 1) / 2
        sides = np.stack([low - x, high - x], axis=1)[..., None]
        points = x[:, None, None] + sides * np.concatenate([half, 1 - half])
        return points.reshape(len(x), -1), (np.abs(sides) * np.tile(weights, 2)).reshape(len(x), -1)


class Layered(Computed):
    axis_rule = _GradedAtBothEnds

    def __init__(self, geometry: Geometry, power: float | None = None) -> None:
        super().__init__(geometry, power)
        rule = self._axes[0].rule
        at_a_wall = NEAR[1]._replace(cells=max(1, rule.one_sided_cells()))
        self._walls = NearTables(rule, geometry.bounds[0], at_a_wall)
        first, stop = rule.near_cells(geometry.outputs.points[:, 0], NEAR[1].cells)
        # The cells around x either include all of those at a wall, or none.
        self._is_apart = Table(np.stack([first > 0, stop < len(rule.edges) - 1]))

    def correction(
        self, integrand: Integrand, rows: Tensor, diagonal: Tensor | None
    ) -> LocalCorrection:
        assert diagonal is not None
        parts = [super().correction(integrand, rows, diagonal)]
        for wall, is_apart in enumerate(self._is_apart.like(parts[0].values)[:, rows]):
            rule = self._walls.near(torch.full_like(rows, wall))
            columns, values = self._correction_by([rule], integrand, rows, diagonal)
            parts.append(LocalCorrection(columns, values * is_apart[:, None, None, None]))
        return LocalCorrection(*(torch.cat(part, dim=-1) for part in zip(*parts, strict=True)))
