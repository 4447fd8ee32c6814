"""Single rows G(x, .) of the kernel's matrix: MLMI in y alone.

A row starts from the kernel on the coarsest grid. Each finer level interpolates it, then
replaces a patch around x by the kernel's own values. That takes O(log n) values a row, and x
need not lie on a grid.
"""

import math
from itertools import product

import numpy as np
import torch
from torch import Tensor

from gmgn_plugin.operators.sums.base import Sum, SumSettings
from gmgn_plugin.operators.sums.grid.hierarchy import Step, hierarchy
from gmgn_plugin.tables import Table
from gmgn_problems.axes import points_of, shape_of
from gmgn_problems.spaces import Geometry


class Patch:
    """The points of one level, in the correction's range of each centre, that are not coarse."""

    def __init__(self, step: Step, centres: np.ndarray) -> None:
        self._transfer = step.sources
        fine = step.sources.fine
        coarse = step.sources.coarse
        # Interpolating in y alone is as accurate with a slightly shorter range.
        radius = step.correction_range - 1 if step.correction_range > 3 else step.correction_range
        corners = []
        ranges = []
        strides = []
        for y, Y, x in zip(fine, coarse, centres.T, strict=True):
            stride = 1 if len(Y) == len(y) else 2
            size = min(2 * radius * stride + 1, len(y))
            nearest = np.interp(x, Y, np.arange(len(Y))).round().astype(int)
            # Patches start on a coarse point, so that all have their new points in one place.
            corners.append(stride * np.clip(nearest - radius, 0, (len(y) - size) // stride))
            ranges.append(range(size))
            strides.append(stride)
        every = np.array(list(product(*ranges)))
        new = every[(every % strides).any(axis=1)]
        self._corners = Table(np.ravel_multi_index(corners, shape_of(fine)))
        self._offsets = Table(np.ravel_multi_index(tuple(new.T), shape_of(fine)))
        self._points = Table(points_of(fine).T)
        self.size = len(new)

    def _columns(self, rows: Tensor) -> Tensor:
        return self._corners.on(rows.device)[rows, None] + self._offsets.on(rows.device)

    def points(self, rows: Tensor) -> Tensor:
        return self._points.on(rows.device)[:, self._columns(rows)]

    def refine(self, rows: Tensor, matrix: Tensor, exact: Tensor) -> Tensor:
        """From (rows, out, in, *coarse grid), and G at `points`, to the fine grid."""
        matrix = self._transfer.prolong(matrix, 3)
        where = self._columns(rows)[:, None, None].expand_as(exact)
        return matrix.flatten(3).scatter(3, where, exact).view(matrix.shape)


class RowMLMI(Sum):
    def __init__(self, geometry: Geometry, settings: SumSettings) -> None:
        super().__init__(geometry, settings)
        sources = geometry.grid.axes
        self.steps = hierarchy(sources, geometry.output_axes or sources, settings)
        self._patches = [Patch(step, geometry.outputs.points) for step in reversed(self.steps)]
        coarsest = self.steps[-1].sources.coarse
        self._coarsest_points = Table(points_of(coarsest).T)
        self._coarsest_shape = shape_of(coarsest)
        self._sizes = [math.prod(self._coarsest_shape), *(patch.size for patch in self._patches)]

    @classmethod
    def suits(cls, geometry: Geometry, settings: SumSettings) -> bool:
        return True

    @property
    def pairs_per_row(self) -> int:
        return sum(self._sizes)

    def row_points(self, rows: Tensor) -> Tensor:
        coarsest = self._coarsest_points.on(rows.device)[:, None].expand(-1, len(rows), -1)
        return torch.cat([coarsest, *(patch.points(rows) for patch in self._patches)], dim=2)

    def rows_from(self, rows: Tensor, values: Tensor) -> Tensor:
        coarsest, *in_patches = values.split(self._sizes, dim=-1)
        matrix = coarsest.unflatten(-1, self._coarsest_shape)
        for patch, exact in zip(self._patches, in_patches, strict=True):
            matrix = patch.refine(rows, matrix, exact)
        return matrix.flatten(3)
