"""The pairs (x_i, y_j) near the diagonal that one level of MLMI corrects, on one axis.

Row i holds the columns start[i] <= j < stop[i], padded to one width; a *slot* is a flat index
into that rectangle. In several dimensions the band is the product of the axes' bands. A pair
is in the band when its points lie within m coarse cells of each other, or when the next finer
level interpolates from it. With linear interpolation, as in the paper, that must hold for the
whole cells around the two points.
"""

from collections.abc import Iterator
from functools import reduce
from typing import NamedTuple

import numpy as np
import torch
from scipy import sparse
from torch import Tensor, nn

from gmgn_plugin.operators.interpolation import Interpolation, as_sparse, stencil, weighted_sum
from gmgn_plugin.tables import Exact, register_indices

# One term of an interpolation: for each slot, the slot that it reads and its weight.
Tap = tuple[Tensor, Tensor]


class Correction(NamedTuple):
    """C_l with the same number of entries in each row. Channels vary fastest in both indices."""

    columns: Tensor
    values: Tensor

    @classmethod
    def from_band(cls, columns: Tensor, values: Tensor) -> "Correction":
        """`columns` has the dimensions (rows, width) for each axis; `values` adds (out, in)."""
        (outs, ins), axes = values.shape[-2:], values.ndim - 2
        if outs * ins > 1:
            channels = torch.arange(ins, dtype=columns.dtype, device=columns.device)
            columns = columns[..., None, None] * ins + channels.expand(outs, ins)
        order = (*range(0, axes + 1, 2), *range(1, axes + 2, 2))
        rows = values.shape[::2].numel()
        tables = columns.view(values.shape), values
        return cls(*(table.permute(order).reshape(rows, -1) for table in tables))


class Span(NamedTuple):
    """Per row, the columns start <= j < stop."""

    start: np.ndarray
    stop: np.ndarray

    @property
    def width(self) -> int:
        return max(1, int((self.stop - self.start).max()))

    def union(self, other: "Span") -> "Span":
        return Span(np.minimum(self.start, other.start), np.maximum(self.stop, other.stop))


def _near_diagonal(
    x: np.ndarray, y: np.ndarray, X: np.ndarray, Y: np.ndarray, m: int, order: int
) -> Span:
    """The band of the fine points x, y, whose coarse points are X, Y."""
    rows, nearest = np.arange(len(X)), np.interp(X, Y, np.arange(len(Y))).round().astype(int)
    # m cells of whichever grid is coarser there.
    low = np.minimum(X[np.maximum(rows - m, 0)], Y[np.maximum(nearest - m, 0)])
    high = np.maximum(X[np.minimum(rows + m, len(X) - 1)], Y[np.minimum(nearest + m, len(Y) - 1)])
    first, last = np.searchsorted(y, low), np.searchsorted(y, high, side="right") - 1
    left, right = np.searchsorted(X, x, side="right") - 1, np.searchsorted(X, x)
    start, end = first[right], last[left]
    if m == 0:
        return Span(start, start)
    if order > 2:
        # A cubic stencil just outside the paper's band would still reach the diagonal.
        start, end = (first[left] + start) // 2, (end + last[right] + 1) // 2
    return Span(start, np.maximum(start, end + 1))


class AxisBand(nn.Module):
    """One axis of one level. `needed` is what the finer level interpolates from, if any."""

    start: Tensor
    middle_start: Tensor
    coarse_start: Tensor
    old: Tensor
    new: Tensor

    def __init__(
        self,
        fine: tuple[np.ndarray, np.ndarray],
        coarse: tuple[np.ndarray, np.ndarray],
        correction_range: int,
        order: int,
        needed: Span | None,
    ) -> None:
        super().__init__()
        (x, y), (X, Y) = fine, coarse
        span = _near_diagonal(x, y, X, Y, correction_range, order)
        self.span = span = span.union(needed) if needed and correction_range else span
        self.x, self.y = Exact(x), Exact(y)
        self.rows, self.columns, self.width = len(x), len(y), span.width
        self.from_x, self.from_y = Interpolation(X, x, order), Interpolation(Y, y, order)

        # Interpolating in y gives the "middle" band, of coarse rows and fine columns.
        used = span.stop > span.start
        middle = Span(np.full(len(X), len(y) - 1), np.zeros(len(X), int))
        parents = stencil(X, x, order)[0][used]
        np.minimum.at(middle.start, parents, span.start[used, None])
        np.maximum.at(middle.stop, parents, span.stop[used, None])
        parents = stencil(Y, y, order)[0]
        first = np.minimum.accumulate(parents.min(1)[::-1])[::-1]
        last = np.maximum.accumulate(parents.max(1))
        single = middle.stop == middle.start + 1
        self.parents = Span(
            np.where(single, parents.min(1)[middle.start], first[middle.start]),
            np.where(single, parents.max(1)[middle.start], last[middle.stop - 1]) + 1,
        )
        self.middle_width = middle.width

        # Old pairs are those of two coarse points: the coarser level already has their values.
        columns = span.start[:, None] + np.arange(self.width)
        valid = columns < span.stop[:, None]
        old = np.isin(x, X)[:, None] & np.isin(y, Y).take(columns, mode="clip")
        register_indices(
            self,
            start=span.start,
            middle_start=middle.start,
            old=np.flatnonzero(valid & old),
            new=np.flatnonzero(valid & ~old),
        )

    def rest_on(self, coarse: Span) -> None:
        """Take the layout of the coarser level's values."""
        register_indices(self, coarse_start=coarse.start)
        self.coarse_width = coarse.width

    def pairs(self, slots: Tensor) -> tuple[Tensor, Tensor]:
        rows = slots // self.width
        return self.x.get()[rows], self.y.get()[self.start[rows] + slots % self.width]

    def column_table(self) -> Tensor:
        return self._window(self.start, self.width)

    def _window(self, start: Tensor, width: int) -> Tensor:
        return (start[:, None] + torch.arange(width, device=start.device)).clamp(
            max=self.columns - 1
        )

    def _in_y(self) -> Iterator[Tap]:
        """The terms of the middle band, from the coarser level's."""
        # Padding gathers arbitrary slots, kept in range by the clamps, and is never used.
        columns, width = self._window(self.middle_start, self.middle_width), self.coarse_width
        row_slots = width * torch.arange(len(columns), device=columns.device)[:, None]
        for index, weight in zip(self.from_y.index, self.from_y.weight.get(), strict=True):
            slots = row_slots + (index[columns] - self.coarse_start[:, None]).clamp(0, width - 1)
            yield slots.flatten(), weight[columns].flatten()

    def _in_x(self) -> Iterator[Tap]:
        """The terms of this band, from the middle one."""
        columns, width = self.column_table(), self.middle_width
        for rows, weight in zip(self.from_x.index, self.from_x.weight.get(), strict=True):
            along = (columns - self.middle_start[rows, None]).clamp(0, width - 1)
            yield (width * rows[:, None] + along).flatten(), weight.repeat_interleave(self.width)

    def refine(self, values: Tensor, dim: int) -> Tensor:
        """P G P^T in this band's slots, from G in the coarser level's, along `dim`."""
        for taps in self._in_y(), self._in_x():
            terms = (weighted_sum(values, dim, s, w.to(values.dtype)) for s, w in taps)
            values = reduce(torch.add, terms)
        return values

    def refinement(self) -> sparse.csr_array:
        """`refine` as a matrix."""

        def matrix(taps: Iterator[Tap], width: int) -> sparse.csr_array:
            slots, weights = (np.stack(part, axis=1) for part in zip(*taps, strict=True))
            return as_sparse(slots, weights, len(self.middle_start) * width)

        return matrix(self._in_x(), self.middle_width) @ matrix(self._in_y(), self.coarse_width)
