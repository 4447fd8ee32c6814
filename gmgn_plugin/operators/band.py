"""The pairs (x_i, y_j) near the diagonal that one level of MLMI corrects, on one axis.

Row i holds the columns start[i] <= j < stop[i], padded to one width; a *slot* is a flat index
into that rectangle. In several dimensions the band is the product of the axes' bands. A pair
is in the band when its points lie within m coarse cells of each other, or when the next finer
level interpolates from it. With linear interpolation, as in the paper, that must hold for the
whole cells around the two points.
"""

from functools import reduce
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor, nn

from gmgn_plugin.operators.interpolation import Interpolation, stencil, weighted_sum
from gmgn_plugin.tables import Exact, register_indices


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

    def refine(self, values: Tensor, dim: int) -> Tensor:
        """P G P^T in this band's slots, from G in the coarser level's, along `dim`."""

        def gather(source: Tensor, slots: Tensor, weight: Tensor) -> Tensor:
            return weighted_sum(source, dim, slots.flatten(), weight.expand_as(slots).flatten())

        # Padding gathers arbitrary slots, kept in range by the clamps, and is never used.
        columns, width = self._window(self.middle_start, self.middle_width), self.coarse_width
        row_slots = width * torch.arange(len(columns), device=columns.device)[:, None]
        terms = (
            gather(
                values,
                row_slots + (index[columns] - self.coarse_start[:, None]).clamp(0, width - 1),
                weight[columns],
            )
            for index, weight in zip(
                self.from_y.index, self.from_y.weight.get(values.dtype), strict=True
            )
        )
        middle = reduce(torch.add, terms)
        columns, width = self.column_table(), self.middle_width
        terms = (
            gather(
                middle,
                width * rows + (columns - self.middle_start[rows]).clamp(0, width - 1),
                weight,
            )
            for rows, weight in zip(
                self.from_x.index[..., None],
                self.from_x.weight.get(values.dtype)[..., None],
                strict=True,
            )
        )
        return reduce(torch.add, terms)
