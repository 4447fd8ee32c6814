"""Computed quadrature on a line, for a G that has layers at the walls thinner than a cell.

A strong drift makes G(x, y) fall to zero just before y reaches a wall, which the nodes cannot see.
So the cells at each wall get the same correction as those around x, graded towards the wall.

At a turning point G also has a layer some cells from x, where one polynomial for f is far off. In
`Piecewise` every cell keeps its own.
"""

import numpy as np
import torch
from torch import Tensor

from gmgn_plugin.operators.integrand import Integrand
from gmgn_plugin.operators.quadrature.axis_rule import (
    AxisRule,
    Moments,
    NearRule,
    NearSettings,
    unit_gauss,
)
from gmgn_plugin.operators.quadrature.base import LocalCorrection
from gmgn_plugin.operators.quadrature.computed import NEAR, Computed, NearTables
from gmgn_plugin.tables import Table
from gmgn_problems.spaces import Geometry, lagrange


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


class _CellByCell(_GradedAtBothEnds):
    def near(self, x: np.ndarray, settings: NearSettings) -> NearRule:
        """The stencil is every node that the cells around x use."""
        x = x.clip(self.low, self.high)
        first, stop = self.near_cells(x, settings.cells)
        points, weights = self._graded_gauss(x, self.edges[first], self.edges[stop], settings)
        nodes, node_weights = self._node_rule(first, stop)
        stencil = np.searchsorted(self.nodes, nodes)
        cells = (np.searchsorted(self.edges, points) - 1).clip(first[:, None], stop[:, None] - 1)
        of_cells = self._cell_nodes[cells]
        shares = weights[..., None] * lagrange.basis(self.nodes[of_cells], points)
        moments = np.zeros((*points.shape, stencil.shape[1]))
        np.put_along_axis(moments, of_cells - stencil[:, :1, None], shares, axis=2)
        return NearRule(
            stencil,
            Moments(points, moments, self._nearest_node(points)),
            Moments(nodes, node_weights[..., None] * np.eye(stencil.shape[1]), stencil),
        )


class Layered(Computed):
    axis_rule = _GradedAtBothEnds
    corrects_walls = True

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


class Piecewise(Layered):
    axis_rule = _CellByCell
