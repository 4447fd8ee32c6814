"""The computed quadrature for loads that are constant on each point's cell, as on a chip's tiles.

A point's cell reaches half way to its neighbours, or to the wall. Its weight is its volume, and
near x the kernel is integrated over each cell. A high-order rule would take a single hot cell for a
narrow wave, and beside a wall would count it up to a half too much or too little.

For a smooth f, this rule is of second order.
"""

import numpy as np

from gmgn_plugin.operators.quadrature.axis_rule import (
    AxisRule,
    Moments,
    NearRule,
    NearSettings,
    unit_gauss,
)
from gmgn_plugin.operators.quadrature.computed import Computed
from gmgn_problems.spaces import Geometry, Grid

REACH = 2  # cells on each side of x's own that are integrated
GAUSS_POINTS = 3  # in each of those


class _ConstantOnCells(AxisRule):
    def __init__(self, nodes: np.ndarray, ends: np.ndarray, periodic: bool, order: int) -> None:
        super().__init__(nodes, ends, periodic, 2)
        self.weights = Grid([nodes], None, ends[None], (0,) * periodic).volumes
        first, last = self.nodes[[0, -1]] if periodic else ends
        self._faces = np.r_[first, (self.nodes[1:] + self.nodes[:-1]) / 2, last]

    def near(self, x: np.ndarray, settings: NearSettings) -> NearRule:
        x = self._wrapped(x) if self.periodic else x.clip(self.low, self.high)
        own = np.searchsorted(self._faces[1:-1], x)
        size = min(2 * REACH + 1, self.node_index.max() + 1)
        stencil = (own - size // 2).clip(0, len(self.nodes) - size)[:, None] + np.arange(size)
        others = stencil[stencil != own[:, None]].reshape(len(x), -1)
        widths = np.diff(self._faces)

        points, weights = self._graded_gauss(x, self._faces[own], self._faces[own + 1], settings)
        cells = np.hstack([own[:, None].repeat(points.shape[1], 1), others.repeat(GAUSS_POINTS, 1)])
        t, shares = unit_gauss(GAUSS_POINTS)
        beside = self._faces[others, None] + widths[others, None] * t
        points = np.hstack([points, beside.reshape(len(x), -1)])
        weights = np.hstack([weights, (widths[others, None] * shares).reshape(len(x), -1)])

        index = self.node_index[stencil]
        accurate = Moments(
            self._wrapped(points) if self.periodic else points,
            weights[..., None] * (cells[..., None] == stencil[:, None]),
            self.node_index[cells],
        )
        by_nodes = Moments(self._own_nodes[index], widths[stencil, None] * np.eye(size), index)
        return NearRule(index, accurate, by_nodes)


class Cellwise(Computed):
    loads = "cells"
    axis_rule = _ConstantOnCells

    def __init__(self, geometry: Geometry, power: float | None = None) -> None:
        super().__init__(geometry, power)
        self.rows_at_a_time = max(1, self.rows_at_a_time // 2**geometry.dim)
