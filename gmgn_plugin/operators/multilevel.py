"""Multilevel multi-integration (Brandt and Lubrecht, 1990) on tensor-product grids.

With G_l the kernel's matrix on level l, and P the interpolation from level l + 1,

    A_L = G_L,        A_l = P A_(l+1) P^T + C_l,        u = A_0 (w f),

where C_l is G_l - P G_(l+1) P^T on a band around the diagonal and zero elsewhere. Away from the
diagonal the kernel is smooth, so what the band leaves out is the interpolation's small error.
C_l joins the paper's even and odd corrections into one.
"""

import math
from functools import reduce
from itertools import pairwise

import numpy as np
import torch
from scipy import sparse
from torch import Tensor, nn
from torch.nn.functional import embedding_bag

from gmgn_plugin.operators.band import AxisBand, Correction, Span
from gmgn_plugin.operators.dense import CHUNK_PAIRS, Kernel, dense_values, product_values, spread
from gmgn_plugin.operators.grid import Geometry
from gmgn_plugin.operators.hierarchy import nested_grids
from gmgn_plugin.operators.interpolation import as_sparse, grid_matrix
from gmgn_plugin.operators.line_plan import LinePlan
from gmgn_plugin.tables import Exact
from gmgn_problems.axes import points_of, shape_of

Factors = tuple[list[sparse.csr_array], np.ndarray]


class Level(nn.Module):
    def __init__(self, bands: list[AxisBand]) -> None:
        super().__init__()
        self.registered, self.bands = nn.ModuleList(bands), bands

    @property
    def pairs(self) -> int:
        every = math.prod(len(band.old) + len(band.new) for band in self.bands)
        return every - math.prod(len(band.old) for band in self.bands)

    def refine(self, kernel: Kernel, values: Tensor) -> tuple[Tensor, Correction]:
        """From G on the coarser level's band, G on this one and its correction."""
        for k, band in enumerate(self.bands):
            values = band.refine(values, k)
        smooth = exact = values.flatten(0, -3)
        # A pair is new if it is new on some axis; sort the pairs by the first such axis.
        for k, band in enumerate(self.bands):
            slots = [b.old for b in self.bands[:k]] + [band.new]
            slots += [torch.cat([b.old, b.new]) for b in self.bands[k + 1 :]]
            if all(len(s) for s in slots):
                x, y = zip(
                    *(b.pairs(s) for b, s in zip(self.bands, slots, strict=True)), strict=True
                )
                new = product_values(kernel, list(x), list(y)).flatten(0, -3)
                exact = exact.index_copy(0, _flat(slots, values.shape[:-2]).flatten(), new)
        return exact.view(values.shape), self._as_correction((exact - smooth).view(values.shape))

    def _as_correction(self, values: Tensor) -> Correction:
        tables = [band.column_table().flatten().int() for band in self.bands]
        columns = _flat(tables, [band.columns for band in self.bands])
        split = [size for band in self.bands for size in (band.rows, band.width)]
        return Correction.from_band(columns.view(split), values.view(*split, *values.shape[-2:]))


def _flat(indices: list[Tensor], sizes: list[int] | torch.Size) -> Tensor:
    """The flat index of each combination of one index per axis."""
    strides = [math.prod(sizes[k + 1 :]) for k in range(len(sizes))]
    return reduce(torch.add, spread([i * s for i, s in zip(indices, strides, strict=True)]))


class Multilevel(nn.Module):
    """The matrix A_0, for outputs on a grid."""

    def __init__(self, geometry: Geometry, levels: int, correction_range: int, order: int) -> None:
        super().__init__()
        assert geometry.outputs is not None
        self.grids, self.order = nested_grids(geometry.sources, geometry.outputs, levels), order
        self.levels: list[Level] = []
        finer: list[AxisBand] = []
        for (y, x), (Y, X) in pairwise(self.grids):
            needed = dict(enumerate(band.parents for band in finer))
            bands = [
                AxisBand((x[k], y[k]), (X[k], Y[k]), correction_range, order, needed.get(k))
                for k in range(geometry.dim)
            ]
            for band, coarser in zip(finer, bands, strict=False):
                band.rest_on(coarser.span)
            self.levels.append(Level(finer := bands))
        Y, X = self.grids[-1]
        for band, rows, columns in zip(finer, X, Y, strict=False):
            band.rest_on(Span(np.zeros(len(rows), int), np.full(len(rows), len(columns))))
        self.registered = nn.ModuleList(self.levels)
        self.coarse_x, self.coarse_y = Exact(points_of(X)), Exact(points_of(Y))
        self.coarse_shapes = shape_of(X), shape_of(Y)
        short_line = geometry.dim == 1 and levels and self.pairs <= CHUNK_PAIRS
        line = [level.bands[0] for level in self.levels]
        self.plan = LinePlan(line, X[0], Y[0]) if short_line else None

    @property
    def pairs(self) -> int:
        """How many kernel values one product needs. None is asked for twice."""
        coarsest = math.prod(self.coarse_shapes[0]) * math.prod(self.coarse_shapes[1])
        return coarsest + sum(level.pairs for level in self.levels)

    def assemble(self, kernel: Kernel) -> tuple[list[Correction], Tensor]:
        """The corrections, finest first, and G_L."""
        corrections, coarsest = self.plan.assemble(kernel) if self.plan else self._by_level(kernel)
        return corrections, coarsest.transpose(1, 2).flatten(2).flatten(0, 1)

    def _by_level(self, kernel: Kernel) -> tuple[list[Correction], Tensor]:
        coarsest = dense_values(kernel, self.coarse_x.get(), self.coarse_y.get())
        corrections: list[Correction] = []
        if self.levels:
            (rows, columns), channels = self.coarse_shapes, coarsest.shape[2:]
            dim = len(rows)
            by_axis = [k + side for k in range(dim) for side in (0, dim)]
            values = coarsest.view(*rows, *columns, *channels).permute(*by_axis, -2, -1)
            values = values.reshape(*(r * c for r, c in zip(rows, columns, strict=True)), *channels)
            for level in reversed(self.levels):
                values, correction = level.refine(kernel, values)
                corrections.insert(0, correction)
        return corrections, coarsest

    def multiply(self, corrections: list[Correction], coarsest: Tensor, g: Tensor) -> Tensor:
        """A_0 g, from (*source grid, in, batch) to (*output grid, out, batch)."""
        sources = [g]
        for level in self.levels:
            for k, band in enumerate(level.bands):
                g = band.from_y.restrict(g, k)
            sources.append(g)
        u = (coarsest @ g.flatten(0, -2)).view(*self.coarse_shapes[0], -1, g.shape[-1])
        steps = zip(self.levels, corrections, sources[:-1], strict=True)
        for level, (columns, values), g in reversed(list(steps)):
            for k, band in enumerate(level.bands):
                u = band.from_x.prolong(u, k)
            table = g.flatten(0, -2).contiguous()
            u = u + embedding_bag(columns, table, mode="sum", per_sample_weights=values).view(
                u.shape
            )
        return u

    def factors(self, kernel: Kernel) -> Factors:
        """[P^T, C_l, P] for each level in turn, as sparse matrices, and G_L."""
        corrections, coarsest = self.assemble(kernel)
        outs, ins = (
            size // math.prod(shape)
            for size, shape in zip(coarsest.shape, self.coarse_shapes, strict=True)
        )
        matrices = []
        for (y, x), (Y, X) in pairwise(self.grids):
            columns, values = (table.cpu().numpy() for table in corrections.pop(0))
            matrices += [
                sparse.kron(grid_matrix(Y, y, self.order).T, sparse.eye_array(ins), format="csr"),
                as_sparse(columns, values, math.prod(shape_of(y)) * ins),
                sparse.kron(grid_matrix(X, x, self.order), sparse.eye_array(outs), format="csr"),
            ]
        return matrices, coarsest.cpu().numpy()
