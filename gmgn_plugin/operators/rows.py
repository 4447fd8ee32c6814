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

from gmgn_plugin.operators.dense import CHUNK_PAIRS, KernelAndSelfTerm
from gmgn_plugin.operators.hierarchy import nested_grids
from gmgn_plugin.operators.interpolation import Interpolation
from gmgn_plugin.tables import Exact, register_indices
from gmgn_problems.axes import Axes, points_of, shape_of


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
        self.pairs_per_row = sum(self.sizes)

    def forward(
        self, kernel: KernelAndSelfTerm, rows: Tensor, self_term: bool
    ) -> tuple[Tensor, Tensor | None]:
        """G, shaped (rows, out, in, sources), and if asked for, c, shaped (rows, out, in)."""
        chunks = rows.split(max(1, CHUNK_PAIRS // self.pairs_per_row))
        parts = zip(*(self._chunk(kernel, chunk, self_term) for chunk in chunks), strict=True)
        matrix, local = (part[0] if len(chunks) == 1 else torch.cat(part) for part in parts)
        return matrix, local if self_term else None

    def _chunk(
        self, kernel: KernelAndSelfTerm, rows: Tensor, self_term: bool
    ) -> tuple[Tensor, Tensor]:
        x, columns = self.x.get()[:, rows, None], [patch.columns(rows) for patch in self.patches]
        pieces = [self.coarse_y.get()[:, None].expand(-1, len(rows), -1)]
        pieces += [p.points.get()[:, c] for p, c in zip(self.patches, columns, strict=True)]
        # The self term rides along as one more pair of each row.
        y = torch.cat(pieces + [x] * self_term, dim=2)
        values, local = kernel(x.expand_as(y).flatten(1).T, y.flatten(1).T)
        values = values.unflatten(0, y.shape[1:]).movedim(1, -1)
        coarsest, *patches, _ = values.split([*self.sizes, int(self_term)], dim=-1)
        matrix = coarsest.unflatten(-1, self.coarse_shape)
        for patch, where, exact in zip(self.patches, columns, patches, strict=True):
            for k, step in enumerate(patch.steps):
                matrix = step.prolong(matrix, 3 + k)
            where = where[:, None, None].expand_as(exact)
            matrix = matrix.flatten(3).scatter(3, where, exact).view(matrix.shape)
        return matrix.flatten(3), local[y.shape[2] - 1 :: y.shape[2]]
