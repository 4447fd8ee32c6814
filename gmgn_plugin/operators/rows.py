"""Single rows G(x, .) of the kernel's matrix: MLMI in y alone.

A row starts from the kernel on the coarsest grid. Each finer level interpolates it, then
replaces a patch around x by the kernel's own values. That takes O(log n) values a row, and x
need not lie on a grid.
"""

import math
from itertools import pairwise, product

import numpy as np
import torch
from torch import Tensor, nn

from gmgn_plugin.operators.grid import Axes, points_of, shape_of
from gmgn_plugin.operators.hierarchy import nested_grids
from gmgn_plugin.operators.interpolation import Interpolation
from gmgn_plugin.tables import Exact, register_indices


class Patch(nn.Module):
    """The points of one level around each x of `centres` that the coarser level lacks."""

    corner: Tensor
    offsets: Tensor

    def __init__(self, fine: Axes, coarse: Axes, centres: np.ndarray, m: int, order: int) -> None:
        super().__init__()
        self.steps = [Interpolation(Y, y, order) for Y, y in zip(coarse, fine, strict=True)]
        self.registered = nn.ModuleList(self.steps)
        corners, ranges, strides = [], [], []
        for y, Y, x in zip(fine, coarse, centres.T, strict=True):
            stride = 1 if len(Y) == len(y) else 2
            size = min(2 * m * stride + 1, len(y))
            nearest = np.interp(x, Y, np.arange(len(Y))).round().astype(int)
            # Patches start on a coarse point, so that all have their new points in one place.
            corners.append(stride * np.clip(nearest - m, 0, (len(y) - size) // stride))
            ranges.append(range(size))
            strides.append(stride)
        every = np.array(list(product(*ranges)))
        new = every[(every % strides).any(axis=1)]
        register_indices(
            self,
            corner=np.ravel_multi_index(corners, shape_of(fine)),
            offsets=np.ravel_multi_index(tuple(new.T), shape_of(fine)),
        )
        self.points = Exact(points_of(fine).T)

    def columns(self, rows: Tensor) -> Tensor:
        return self.corner[rows, None] + self.offsets


class Rows(nn.Module):
    """Rows for any of the output points `x`, (points, dim), chosen by index."""

    def __init__(self, sources: Axes, x: np.ndarray, levels: int, m: int, order: int) -> None:
        super().__init__()
        grids = [axes for axes, _ in nested_grids(sources, sources, levels)]
        self.patches = [Patch(fine, coarse, x, m, order) for fine, coarse in pairwise(grids)][::-1]
        self.registered = nn.ModuleList(self.patches)
        self.x, self.coarse_y = Exact(x.T), Exact(points_of(grids[-1]).T)
        self.coarse_shape = shape_of(grids[-1])
        self.sizes = [math.prod(self.coarse_shape), *(len(p.offsets) for p in self.patches)]

    def pairs(self, rows: Tensor) -> tuple[Tensor, Tensor]:
        """x (dim, rows, 1) and y (dim, rows, pairs): where `assemble` needs the kernel."""
        y = [self.coarse_y.get()[:, None].expand(-1, len(rows), -1)]
        y += [patch.points.get()[:, patch.columns(rows)] for patch in self.patches]
        return self.x.get()[:, rows, None], torch.cat(y, dim=2)

    def assemble(self, rows: Tensor, values: Tensor) -> Tensor:
        """From G at `pairs`, (rows, pairs, out, in), the whole rows: (rows, out, in, sources)."""
        coarsest, *patches = values.movedim(1, -1).split(self.sizes, dim=-1)
        matrix = coarsest.unflatten(-1, self.coarse_shape)
        for patch, exact in zip(self.patches, patches, strict=True):
            for k, step in enumerate(patch.steps):
                matrix = step.prolong(matrix, 3 + k)
            columns = patch.columns(rows)[:, None, None].expand_as(exact)
            matrix = matrix.flatten(3).scatter(3, columns, exact).view(matrix.shape)
        return matrix.flatten(3)
