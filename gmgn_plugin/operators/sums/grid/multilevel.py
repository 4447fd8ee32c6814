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
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from itertools import pairwise

import torch
from scipy import sparse
from torch import Tensor

from gmgn_plugin.operators.factors import Factors, Level, cycle, stacked
from gmgn_plugin.operators.integrand import CHUNK_PAIRS, KernelFunction, dense_values
from gmgn_plugin.operators.sums.base import SumSettings, check_channels
from gmgn_plugin.operators.sums.grid.band import AxisBand, Span
from gmgn_plugin.operators.sums.grid.correction import Band, Correction
from gmgn_plugin.operators.sums.grid.hierarchy import Step, hierarchy
from gmgn_plugin.operators.sums.grid.line_plan import LinePlan
from gmgn_plugin.operators.sums.grid.rows import RowMLMI
from gmgn_plugin.tables import Table
from gmgn_problems.axes import points_of, shape_of
from gmgn_problems.spaces import Geometry
from gmgn_problems.spaces.lagrange import as_sparse

SLAB_SLOTS = 2**22


class GridMLMI(RowMLMI):
    """Single rows are interpolated in y alone, and the whole matrix in both x and y."""

    def __init__(self, geometry: Geometry, settings: SumSettings) -> None:
        super().__init__(geometry, settings)
        self.bands = _bands(self.steps)
        Y, X = self.steps[-1].sources.coarse, self.steps[-1].outputs.coarse
        self._coarsest_x = Table(points_of(X))
        self._coarsest_y = Table(points_of(Y))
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

        levels = [
            Level(
                restriction=_OnAGrid(step.sources.restrict, shape_of(step.sources.fine)),
                correction=correction,
                prolongation=_OnAGrid(step.outputs.prolong, shape_of(step.outputs.coarse)),
            )
            for step, correction in zip(self.steps, corrections, strict=True)
        ]
        u = cycle(levels, coarsest, g.flatten(0, 1))
        return u.unflatten(0, (self.geometry.outputs.size, -1))

    def factors(self, kernel: KernelFunction, device: torch.device) -> Factors:
        coarsest = dense_values(kernel, self._coarsest_x.on(device), self._coarsest_y.on(device))
        outs, ins = coarsest.shape[2:]
        values = self._as_band(coarsest)
        coarsest, summed = self._summed(coarsest)
        levels: list[Level] = []
        for band, step in zip(self.bands[::-1], self.steps[::-1], strict=True):
            restriction = step.sources.matrix(ins).T.tocsr()
            keeps_values = band is not self.bands[0]
            columns = restriction.shape[1]
            values, correction = _in_slabs(band, kernel, values, summed, columns, keeps_values)
            summed = None
            levels.insert(0, Level(restriction, correction, step.outputs.matrix(outs)))
        return Factors(levels, _as_matrix(coarsest).cpu().numpy())

    def _assemble(
        self, kernel: KernelFunction, device: torch.device
    ) -> tuple[list[Correction], Tensor]:
        """The corrections, finest first, and the matrix G_k."""
        if self.plan:
            corrections, coarsest = self.plan.assemble(kernel, device)
            return corrections, _as_matrix(coarsest)
        coarsest = dense_values(kernel, self._coarsest_x.on(device), self._coarsest_y.on(device))
        values = self._as_band(coarsest)
        corrections = []
        coarsest, summed = self._summed(coarsest)
        for band in reversed(self.bands):
            values, correction = band.refine(kernel, values, summed)
            summed = None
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
        columns, rows = (shape_of(transfer.coarse) for transfer in self.steps[-1][:2])
        dim = len(rows)
        channels = coarsest.shape[2:]
        axis_by_axis = [k + side for k in range(dim) for side in (0, dim)]
        values = coarsest.view(*rows, *columns, *channels).permute(*axis_by_axis, -2, -1)
        return values.reshape(*(r * c for r, c in zip(rows, columns, strict=True)), *channels)

    @classmethod
    def stored_entries(cls, geometry: Geometry, settings: SumSettings) -> int:
        steps = hierarchy(geometry.grid.axes, geometry.output_axes or [], settings)
        in_bands = 0
        for step in steps:
            width = 4 * step.correction_range + 1
            axes = zip(step.sources.fine, step.outputs.fine, strict=True)
            in_bands += math.prod(max(len(x), len(y)) * min(width, len(y)) for y, x in axes)
        coarsest = math.prod(shape_of(step.sources.coarse + step.outputs.coarse))
        # A band's entry comes with its column and a few temporary copies.
        return coarsest + 3 * in_bands


@dataclass(frozen=True)
class _OnAGrid:
    """A map of fields (*shape, channel, batch), as a matrix on (points and channel, batch)."""

    apply: Callable[[Tensor], Tensor]
    shape: tuple[int, ...]

    def __matmul__(self, values: Tensor) -> Tensor:
        return self.apply(values.unflatten(0, (*self.shape, -1))).flatten(0, -2)


def _in_slabs(
    band: Band,
    kernel: KernelFunction,
    coarse: Tensor,
    summed: Tensor | None,
    columns: int,
    keeps_values: bool,
) -> tuple[Tensor, sparse.csr_array]:
    """`Band.refine`, in slabs, because a band's padded tables take several times C_l's memory."""
    exact = []
    thickness = max(1, SLAB_SLOTS // band.slots_per_row)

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


def _bands(steps: list[Step]) -> list[Band]:
    """Finest first, because each band must hold the pairs that the finer one is made from."""
    by_axis = []
    coarsest = zip(steps[-1].outputs.coarse, steps[-1].sources.coarse, strict=True)
    for axis, (X, Y) in enumerate(coarsest):
        bands: list[AxisBand] = []
        for step in steps:
            bands.append(AxisBand(step, axis, bands[-1].parents if bands else None))
        for band, coarser in pairwise(bands):
            band.rest_on(coarser.span)
        bands[-1].rest_on(Span.full(len(X), len(Y)))
        by_axis.append(bands)
    return [Band(list(axes)) for axes in zip(*by_axis, strict=True)]
