"""Multilevel multi-integration (Brandt and Lubrecht, 1990) on tensor-product grids.

Level 0 is the finest grid and level k the coarsest. With G_l the kernel's matrix on level l, P the
interpolation from level l + 1, and g_0 = w f, the paper's four steps are

    restriction          g_(l+1) = P^T g_l
    coarse integration   u_k     = G_k g_k
    interpolation        u_l     = P u_(l+1)
    correction                     + C_l g_l

C_l is G_l - P G_(l+1) P^T on a band around the diagonal, and zero elsewhere. Away from the
diagonal the kernel is smooth, so what the band leaves out is the interpolation's small error.

The paper's restriction is P^T / 2^dim, with weights that grow by 2^dim a level; here the weights
are inside g, which also holds on uneven grids. C_l joins the paper's even and odd corrections.
"""

import math
from collections.abc import Iterator
from itertools import pairwise

import torch
from scipy import sparse
from torch import Tensor

from gmgn_plugin.operators.factors import Factors, Level, stacked
from gmgn_plugin.operators.integrand import CHUNK_PAIRS, KernelFunction, dense_values
from gmgn_plugin.operators.sums.base import SumSettings, check_channels
from gmgn_plugin.operators.sums.grid.band import AxisBand, Span
from gmgn_plugin.operators.sums.grid.correction import Band, Correction
from gmgn_plugin.operators.sums.grid.hierarchy import nested_grids
from gmgn_plugin.operators.sums.grid.line_plan import LinePlan
from gmgn_plugin.operators.sums.grid.rows import RowMLMI
from gmgn_plugin.tables import Table
from gmgn_problems.axes import Axes, points_of, shape_of
from gmgn_problems.spaces import Geometry
from gmgn_problems.spaces.lagrange import as_sparse, grid_matrix

SLAB_SLOTS = 2**22


class GridMLMI(RowMLMI):
    """Single rows are interpolated in y alone, and the whole matrix in both x and y."""

    def __init__(self, geometry: Geometry, settings: SumSettings) -> None:
        super().__init__(geometry, settings)
        self.grids = _grids(geometry, settings)
        self.bands = _bands(self.grids, settings)
        Y, X = self.grids[-1]
        self._coarsest_x, self._coarsest_y = Table(points_of(X)), Table(points_of(Y))
        self.plan = None
        if geometry.dim == 1 and self.pairs <= CHUNK_PAIRS:
            self.plan = LinePlan([band.axes[0] for band in self.bands], X[0], Y[0])

    @classmethod
    def suits(cls, geometry: Geometry, settings: SumSettings) -> bool:
        return geometry.output_axes is not None

    @property
    def pairs(self) -> int:
        """No pair is asked for twice."""
        coarsest = len(self._coarsest_x) * len(self._coarsest_y)
        return coarsest + sum(band.new_pairs for band in self.bands)

    def product(self, kernel: KernelFunction, g: Tensor) -> Tensor:
        corrections, coarsest = self._assemble(kernel, g.device)
        check_channels(coarsest.shape[1] // len(self._coarsest_y), g)

        sources = [g.unflatten(0, self.geometry.sources.shape)]
        for band in self.bands:  # restriction
            g = sources[-1]
            for k, axis in enumerate(band.axes):
                g = axis.from_y.restrict(g, k)
            sources.append(g)

        u = coarsest @ sources.pop().flatten(0, -2)  # coarse integration
        u = u.view(*shape_of(self.grids[-1][1]), -1, g.shape[-1])

        for band, correction in zip(self.bands[::-1], corrections[::-1], strict=True):
            for k, axis in enumerate(band.axes):  # interpolation
                u = axis.from_x.prolong(u, k)
            u = u + correction.times(sources.pop().flatten(0, -2)).view(u.shape)
        return u.flatten(0, -3)

    def factors(self, kernel: KernelFunction, device: torch.device) -> Factors:
        coarsest = dense_values(kernel, self._coarsest_x.on(device), self._coarsest_y.on(device))
        outs, ins = (sparse.eye_array(count) for count in coarsest.shape[2:])
        values, order = self._as_band(coarsest), self.settings.stencil
        coarsest, summed = self._summed(coarsest)
        levels: list[Level] = []
        steps = zip(self.bands, pairwise(self.grids), strict=True)
        for band, ((y, x), (Y, X)) in reversed(list(steps)):
            columns = math.prod(shape_of(y)) * ins.shape[0]
            keeps_values = band is not self.bands[0]
            values, correction = _in_slabs(band, kernel, values, summed, columns, keeps_values)
            summed = None
            level = Level(
                restriction=sparse.kron(grid_matrix(Y, y, order).T, ins, format="csr"),
                correction=correction,
                prolongation=sparse.kron(grid_matrix(X, x, order), outs, format="csr"),
            )
            levels.insert(0, level)
        return Factors(levels, _as_matrix(coarsest).cpu().numpy())

    def _assemble(
        self, kernel: KernelFunction, device: torch.device
    ) -> tuple[list[Correction], Tensor]:
        """The corrections, finest first, and the matrix G_k."""
        if self.plan:
            corrections, coarsest = self.plan.assemble(kernel, device)
            return corrections, _as_matrix(coarsest)
        coarsest = dense_values(kernel, self._coarsest_x.on(device), self._coarsest_y.on(device))
        values, corrections = self._as_band(coarsest), []
        coarsest, summed = self._summed(coarsest)
        for band in reversed(self.bands):
            (values, correction), summed = band.refine(kernel, values, summed), None
            corrections.insert(0, correction)
        return corrections, _as_matrix(coarsest)

    def _filtered(self, coarsest: Tensor) -> Tensor:
        """What stands for G_k in the sum. Within the band, the correction undoes any change."""
        return coarsest

    def _summed(self, coarsest: Tensor) -> tuple[Tensor, Tensor | None]:
        """That, and the same as a band if it is not G_k."""
        filtered = self._filtered(coarsest)
        return filtered, None if filtered is coarsest else self._as_band(filtered)

    def _as_band(self, coarsest: Tensor) -> Tensor:
        """G_k as a band that holds every pair, with one dimension of slots for each axis."""
        columns, rows = (shape_of(axes) for axes in self.grids[-1])
        dim, channels = len(rows), coarsest.shape[2:]
        axis_by_axis = [k + side for k in range(dim) for side in (0, dim)]
        values = coarsest.view(*rows, *columns, *channels).permute(*axis_by_axis, -2, -1)
        return values.reshape(*(r * c for r, c in zip(rows, columns, strict=True)), *channels)

    @classmethod
    def stored_entries(cls, geometry: Geometry, settings: SumSettings) -> int:
        *finer, (Y, X) = _grids(geometry, settings)
        in_bands = 0
        for level, grid in enumerate(finer):
            width, axes = 4 * settings.range_at(level) + 1, zip(*grid, strict=True)
            in_bands += math.prod(max(len(x), len(y)) * min(width, len(y)) for y, x in axes)
        # A band's entry comes with its column and a few temporary copies.
        return math.prod(shape_of(X) + shape_of(Y)) + 3 * in_bands


def _in_slabs(
    band: Band,
    kernel: KernelFunction,
    coarse: Tensor,
    summed: Tensor | None,
    columns: int,
    keeps_values: bool,
) -> tuple[Tensor, sparse.csr_array]:
    """`Band.refine`, in slabs, because a band's padded tables take several times C_l's memory."""
    exact, thickness = [], max(1, SLAB_SLOTS // band.slots_per_row)

    def slabs() -> Iterator[sparse.csr_array]:
        for part, correction in band.refine_in_slabs(kernel, coarse, summed, thickness):
            if keeps_values:
                exact.append(part)
            index, weight = (table.cpu().numpy() for table in correction)
            yield as_sparse(index, weight, columns)

    slots = band.slots_per_row * band.axes[0].rows * coarse.shape[-2:].numel()
    correction = stacked(slabs(), slots)
    return torch.cat(exact) if exact else coarse, correction


def _as_matrix(values: Tensor) -> Tensor:
    """From (rows, columns, out, in)."""
    return values.transpose(1, 2).flatten(2).flatten(0, 1)


def _grids(geometry: Geometry, settings: SumSettings) -> list[tuple[Axes, Axes]]:
    assert geometry.output_axes is not None
    return nested_grids(geometry.grid.axes, geometry.output_axes, settings.levels)


def _bands(grids: list[tuple[Axes, Axes]], settings: SumSettings) -> list[Band]:
    """Finest first, because each band must hold the pairs that the finer one is made from."""
    by_axis = []
    for k in range(len(grids[0][0])):
        points = [(outputs[k], sources[k]) for sources, outputs in grids]
        bands: list[AxisBand] = []
        for level, (fine, coarse) in enumerate(pairwise(points)):
            needed = bands[-1].parents if bands else None
            bands.append(AxisBand(fine, coarse, settings.range_at(level), settings.stencil, needed))
        for band, coarser in pairwise(bands):
            band.rest_on(coarser.span)
        bands[-1].rest_on(Span.full(*map(len, points[-1])))
        by_axis.append(bands)
    return [Band(list(axes)) for axes in zip(*by_axis, strict=True)]
