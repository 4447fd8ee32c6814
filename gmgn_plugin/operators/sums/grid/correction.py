"""One level's correction, C_l = G_l - P G_(l+1) P^T, on the product of its axes' bands."""

import math
from collections.abc import Iterator, Sequence
from functools import reduce
from typing import NamedTuple

import torch
from torch import Tensor
from torch.nn.functional import embedding_bag

from gmgn_plugin.operators.integrand import KernelFunction, kernel_among
from gmgn_plugin.operators.sums.grid.band import AxisBand
from gmgn_plugin.tables import Table
from gmgn_problems.axes import points_of


class Correction(NamedTuple):
    """C_l with the same number of entries in each row. Channels vary fastest in both indices."""

    columns: Tensor
    values: Tensor

    @classmethod
    def from_band(cls, columns: Tensor, values: Tensor) -> "Correction":
        """`columns` has the dimensions (rows, width) for each axis; `values` adds (out, in)."""
        outs, ins = values.shape[-2:]
        if outs * ins > 1:
            channels = torch.arange(ins, dtype=columns.dtype, device=columns.device)
            columns = columns[..., None, None] * ins + channels.expand(outs, ins)
        # Dimensions alternate between the row's (..., out) and the column's (..., in).
        rows_first = (*range(0, values.ndim, 2), *range(1, values.ndim, 2))
        row_count = values.shape[::2].numel()
        return cls(
            columns.view(values.shape).permute(rows_first).reshape(row_count, -1),
            values.permute(rows_first).reshape(row_count, -1),
        )

    def __matmul__(self, g: Tensor) -> Tensor:
        """From (columns, batch) to (rows, batch)."""
        return embedding_bag(
            self.columns, g.contiguous(), mode="sum", per_sample_weights=self.values
        )


class Band:
    """A level's band in all dimensions. Values on it are (*slots of each axis, out, in)."""

    def __init__(self, axes: list[AxisBand]) -> None:
        self.axes = axes
        self._x = Table(points_of([axis.x for axis in axes]))
        self._y = Table(points_of([axis.y for axis in axes]))

    @property
    def new_pairs(self) -> int:
        every = math.prod(len(axis.old) + len(axis.new) for axis in self.axes)
        return every - math.prod(len(axis.old) for axis in self.axes)

    @property
    def slots_per_row(self) -> int:
        """Of the first axis."""
        return math.prod(axis.rows * axis.width for axis in self.axes) // self.axes[0].rows

    def refine(
        self, kernel: KernelFunction, coarse: Tensor, summed: Tensor | None
    ) -> tuple[Tensor, Correction]:
        """From G on the coarser level's band, G on this one and its correction.

        `summed` is what the coarser level sums in place of G, if that differs.
        """
        return next(self.refine_in_slabs(kernel, coarse, summed, self.axes[0].rows))

    def refine_in_slabs(
        self, kernel: KernelFunction, coarse: Tensor, summed: Tensor | None, thickness: int
    ) -> Iterator[tuple[Tensor, Correction]]:
        """`refine`, for `thickness` rows of the first axis at a time."""
        first = self.axes[0]
        values = kernel_among(kernel, self._x.on(coarse.device), self._y.on(coarse.device))
        along_first = [first.interpolate(part, 0) for part in (coarse, summed) if part is not None]
        for start in range(0, first.rows, thickness):
            slab = range(start * first.width, min(start + thickness, first.rows) * first.width)
            in_slab = [part[slab.start : slab.stop] for part in along_first]
            for k, axis in enumerate(self.axes[1:], start=1):
                in_slab = [axis.interpolate(part, k) for part in in_slab]
            # From G itself, old pairs are exact already.
            exact = in_slab[0].flatten(0, -3)
            interpolated = in_slab[-1]
            for slots in self._new_slots(coarse.device, slab):
                rows, columns = zip(*map(AxisBand.pairs_at, self.axes, slots), strict=True)
                i = _flat_index(list(rows), [axis.rows for axis in self.axes])
                j = _flat_index(list(columns), [axis.columns for axis in self.axes])
                where = _flat_index([slots[0] - slab.start, *slots[1:]], interpolated.shape[:-2])
                exact = exact.index_copy(0, where.flatten(), values(i, j).flatten(0, -3))
            exact = exact.view(interpolated.shape)
            yield exact, self._as_correction(exact - interpolated, slab)

    def _new_slots(self, device: torch.device, slab: range) -> list[list[Tensor]]:
        """The new pairs, as products of slots. They are grouped by their first new axis."""

        def per_axis(tables: list[Table]) -> list[Tensor]:
            first, *others = (table.on(device) for table in tables)
            start, stop = tables[0].values.searchsorted([slab.start, slab.stop]).tolist()
            return [first[start:stop], *others]

        old, new = per_axis([a.old for a in self.axes]), per_axis([a.new for a in self.axes])
        groups = []
        for k in range(len(self.axes)):
            either = [torch.cat(both) for both in zip(old[k + 1 :], new[k + 1 :], strict=True)]
            groups.append([*old[:k], new[k], *either])
        return [group for group in groups if all(len(slots) for slots in group)]

    def _as_correction(self, values: Tensor, slab: range) -> Correction:
        tables = [axis.column_table(values.device).flatten().int() for axis in self.axes]
        tables[0] = tables[0][slab.start : slab.stop]
        columns = _flat_index(tables, [axis.columns for axis in self.axes])
        shape = [size for axis in self.axes for size in (axis.rows, axis.width)]
        shape[0] = len(slab) // shape[1]
        return Correction.from_band(columns.view(shape), values.view(*shape, *values.shape[-2:]))


def _spread(vectors: list[Tensor]) -> list[Tensor]:
    """Vector k along dimension k, so that they broadcast to their product."""
    return [v.view(-1, *[1] * (len(vectors) - k - 1)) for k, v in enumerate(vectors)]


def _flat_index(indices: list[Tensor], sizes: Sequence[int]) -> Tensor:
    """The flat index of each combination of one index per axis."""
    strided = [index * math.prod(sizes[k + 1 :]) for k, index in enumerate(indices)]
    return reduce(torch.add, _spread(strided))
