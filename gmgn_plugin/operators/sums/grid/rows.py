"""Single rows G(x, .) of the kernel's matrix: MLMI in y alone.

A row starts from the kernel on the coarsest grid. Each finer level interpolates it, then
replaces a patch around x by the kernel's own values. That takes O(log n) values a row, and x
need not lie on a grid.
"""

import math
from collections.abc import Sequence
from itertools import pairwise, product

import numpy as np
import torch
from torch import Tensor

from gmgn_plugin.operators.sums.base import Sum, SumSettings, gathered_product, shared_product
from gmgn_plugin.operators.sums.grid.hierarchy import Step, hierarchy
from gmgn_plugin.operators.sums.grid.windows import AxisWindow, prolonged
from gmgn_plugin.tables import Table
from gmgn_problems.axes import points_of, shape_of
from gmgn_problems.spaces import Geometry


class Patch:
    """The points of one level, in the correction's range of each centre, that are not coarse."""

    def __init__(self, step: Step, centres: np.ndarray) -> None:
        self.transfer = step.sources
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
        self._new = new
        self._firsts = np.array(corners)
        self._lasts = self._firsts + every[-1, :, None]

    def framed(self, needed: Sequence[tuple[np.ndarray, np.ndarray]]) -> list[AxisWindow]:
        """Its level's windows, which also hold the first and last points `needed` on each axis."""
        ends = zip(self._firsts, self._lasts, needed, self.transfer.fine, strict=True)
        windows = [
            AxisWindow(np.minimum(first, low), np.maximum(last, high), len(axis))
            for first, last, (low, high), axis in ends
        ]
        widths = [window.width for window in windows]
        corners = self._firsts - [window.starts.values for window in windows]
        self._corners_in_window = Table(np.ravel_multi_index(tuple(corners), widths))
        self._offsets_in_window = Table(np.ravel_multi_index(tuple(self._new.T), widths))
        return windows

    def in_window(self, rows: Tensor) -> Tensor:
        corners = self._corners_in_window.on(rows.device)[rows, None]
        return corners + self._offsets_in_window.on(rows.device)

    def columns(self, rows: Tensor) -> Tensor:
        return self._corners.on(rows.device)[rows, None] + self._offsets.on(rows.device)

    def points(self, rows: Tensor) -> Tensor:
        return self._points.on(rows.device)[:, self.columns(rows)]

    def refine(self, rows: Tensor, matrix: Tensor, exact: Tensor) -> Tensor:
        """From (rows, out, in, *coarse grid), and G at `points`, to the fine grid."""
        matrix = self.transfer.prolong(matrix, 3)
        where = self.columns(rows)[:, None, None].expand_as(exact)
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

        self._windows: list[list[AxisWindow]] = []  # coarsest first
        needed = [(np.array(len(axis)), np.array(0)) for axis in sources]
        for patch in reversed(self._patches):
            self._windows.insert(0, windows := patch.framed(needed))
            needed = list(map(AxisWindow.sources, windows, patch.transfer.axes))
        start = np.zeros(geometry.outputs.size, int)
        self._windows.insert(0, [AxisWindow(start, start + n - 1, n) for n in shape_of(coarsest)])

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

    def restricted(self, g: Tensor) -> Tensor:
        """On every level, coarsest first."""
        fields = [g.unflatten(0, self.geometry.sources.shape)]
        for step in self.steps:
            fields.insert(0, step.sources.restrict(fields[0]))
        return torch.cat([field.flatten(0, -3) for field in fields])

    def rows_times(self, rows: Tensor, values: Tensor, restricted: Tensor) -> Tensor:
        coarsest, *in_patches = values.flatten(2).split(self._sizes, dim=1)
        row = coarsest
        level_start = self._sizes[0]
        changes = []
        columns = []
        levels = zip(self._patches, in_patches, pairwise(self._windows), strict=True)
        for patch, exact, windows in levels:
            row = prolonged(row, rows, patch.transfer.axes, *windows)
            places = patch.in_window(rows)[..., None].expand_as(exact)
            changes.append(exact - row.gather(1, places))
            row = row.scatter(1, places, exact)
            columns.append(patch.columns(rows) + level_start)
            level_start += math.prod(shape_of(patch.transfer.fine))
        channels = values.shape[2:]
        u = shared_product(coarsest.unflatten(2, channels), restricted[: self._sizes[0]])
        change = torch.cat(changes, dim=1).unflatten(2, channels)
        return u + gathered_product(change, torch.cat(columns, dim=1), restricted)
