"""The pairs (x_i, y_j) near the diagonal that one level of MLMI corrects, on one axis.

Row i holds the columns start[i] <= j < stop[i], padded to one width; a *slot* is a flat index
into that rectangle. In several dimensions the band is the product of the axes' bands. A pair
is in the band when its points lie within m coarse cells of each other, or when the next finer
level interpolates from it. With linear interpolation, as in the paper, that must hold for the
whole cells around the two points.

Small letters x, y are a level's own points, and capitals X, Y those of the next coarser one.
"""

from collections.abc import Iterator
from functools import cached_property, reduce
from typing import NamedTuple

import numpy as np
import torch
from scipy import sparse
from torch import Tensor

from gmgn_plugin.native.eager import is_eager
from gmgn_plugin.operators.sums.grid.hierarchy import Step
from gmgn_plugin.operators.sums.grid.interpolation import DENSE_ENTRIES, along, weighted_gather
from gmgn_plugin.tables import Table
from gmgn_problems.spaces.lagrange import as_sparse

CPU = torch.device("cpu")


class Span(NamedTuple):
    """Per row, the columns start <= j < stop."""

    start: np.ndarray
    stop: np.ndarray

    @classmethod
    def full(cls, rows: int, columns: int) -> "Span":
        return cls(np.zeros(rows, int), np.full(rows, columns))

    @property
    def width(self) -> int:
        return max(1, int((self.stop - self.start).max()))

    def union(self, other: "Span") -> "Span":
        return Span(np.minimum(self.start, other.start), np.maximum(self.stop, other.stop))


class InterpolationTerm(NamedTuple):
    """One node's part in an interpolation: for each slot, the slot that it reads and a weight."""

    slots: Tensor
    weights: Tensor


def _near_diagonal(
    x: np.ndarray, y: np.ndarray, X: np.ndarray, Y: np.ndarray, m: int, order: int
) -> Span:
    coarse_rows = np.arange(len(X))
    nearest_column = np.interp(X, Y, np.arange(len(Y))).round().astype(int)
    # Around each X: m cells of whichever grid is coarser there.
    low = np.minimum(X.take(coarse_rows - m, mode="clip"), Y.take(nearest_column - m, mode="clip"))
    high = np.maximum(X.take(coarse_rows + m, mode="clip"), Y.take(nearest_column + m, mode="clip"))
    first = np.searchsorted(y, low)
    last = np.searchsorted(y, high, side="right") - 1
    # Around each x: what the X on its two sides have in common.
    left = np.searchsorted(X, x, side="right") - 1
    right = np.searchsorted(X, x)
    start = first[right]
    end = last[left]
    if m == 0:
        return Span(start, start)
    if order > 2:
        # A cubic stencil just outside the paper's band would still reach the diagonal.
        start = (first[left] + start) // 2
        end = (end + last[right] + 1) // 2
    return Span(start, np.maximum(start, end + 1))


class AxisBand:
    """One axis of one level. `needed` is what the finer level interpolates from, if any.

    G is interpolated first in y, which gives the *middle* band of rows X and columns y, then in x.
    """

    def __init__(self, step: Step, axis: int, needed: Span | None) -> None:
        x, X = step.outputs.fine[axis], step.outputs.coarse[axis]
        y, Y = step.sources.fine[axis], step.sources.coarse[axis]
        span = _near_diagonal(x, y, X, Y, step.correction_range, step.sources.order)
        if needed is not None and step.correction_range > 0:
            span = span.union(needed)
        self.span = span
        self._start = Table(span.start)
        self.x = x
        self.y = y
        self.rows = len(x)
        self.columns = len(y)
        self.width = span.width
        self.from_x = step.outputs.axes[axis]
        self.from_y = step.sources.axes[axis]

        middle = self._middle_span(len(X))
        self._middle_start = Table(middle.start)
        self._middle_width = middle.width
        # The pairs of the coarser level from which this band is interpolated.
        self.parents = self._parent_span(middle)

        # Old pairs are those of two coarse points: the coarser level already has their values.
        columns = span.start[:, None] + np.arange(self.width)
        in_band = columns < span.stop[:, None]
        is_old = np.isin(x, X)[:, None] & np.isin(y, Y).take(columns, mode="clip")
        self.old = Table(np.flatnonzero(in_band & is_old))
        self.new = Table(np.flatnonzero(in_band & ~is_old))

    def _middle_span(self, coarse_rows: int) -> Span:
        used = self.span.stop > self.span.start
        parent_rows = self.from_x.index.values.T[used]
        middle = Span(np.full(coarse_rows, self.columns - 1), np.zeros(coarse_rows, int))
        np.minimum.at(middle.start, parent_rows, self.span.start[used, None])
        np.maximum.at(middle.stop, parent_rows, self.span.stop[used, None])
        return middle

    def _parent_span(self, middle: Span) -> Span:
        lowest, highest = self.from_y.index.values.min(0), self.from_y.index.values.max(0)
        # A column on a coarse point has one parent, but its neighbours' stencils reach further.
        lowest_from_here = np.minimum.accumulate(lowest[::-1])[::-1]
        highest_up_to_here = np.maximum.accumulate(highest)
        one_column = middle.stop == middle.start + 1
        start = np.where(one_column, lowest[middle.start], lowest_from_here[middle.start])
        end = np.where(one_column, highest[middle.start], highest_up_to_here[middle.stop - 1])
        return Span(start, end + 1)

    def rest_on(self, coarse: Span) -> None:
        """Take the layout of the coarser level's values."""
        self._coarse_start = Table(coarse.start)
        self._coarse_width = coarse.width
        self._is_small = self.rows * self.width * len(coarse.start) * coarse.width <= DENSE_ENTRIES

    def pairs_at(self, slots: Tensor) -> tuple[Tensor, Tensor]:
        """Their rows and columns."""
        rows = slots // self.width
        return rows, self._start.on(slots.device)[rows] + slots % self.width

    def new_points(self) -> list[np.ndarray]:
        """The x and the y of the pairs that this level adds."""
        rows, columns = self.pairs_at(self.new.on(CPU))
        return [self.x[rows.numpy()], self.y[columns.numpy()]]

    def column_table(self, device: torch.device) -> Tensor:
        """(rows, width): the column of each slot."""
        return self._window(self._start.on(device), self.width)

    def _window(self, start: Tensor, width: int) -> Tensor:
        columns = start[:, None] + torch.arange(width, device=start.device)
        return columns.clamp(max=self.columns - 1)

    def _terms_in_y(self, device: torch.device) -> Iterator[InterpolationTerm]:
        """The middle band, from the coarser level's."""
        # Padding gathers arbitrary slots, kept in range by the clamps, and is never used.
        columns = self._window(self._middle_start.on(device), self._middle_width)
        coarse_start = self._coarse_start.on(device)[:, None]
        width = self._coarse_width
        first_slots = width * torch.arange(len(columns), device=device)[:, None]
        stencils = zip(self.from_y.index.on(device), self.from_y.weight.on(device), strict=True)
        for parent, weight in stencils:
            slots = first_slots + (parent[columns] - coarse_start).clamp(0, width - 1)
            yield InterpolationTerm(slots.flatten(), weight[columns].flatten())

    def _terms_in_x(self, device: torch.device) -> Iterator[InterpolationTerm]:
        """This band, from the middle one."""
        columns = self.column_table(device)
        middle_start = self._middle_start.on(device)
        width = self._middle_width
        stencils = zip(self.from_x.index.on(device), self.from_x.weight.on(device), strict=True)
        for parent, weight in stencils:
            along_row = (columns - middle_start[parent, None]).clamp(0, width - 1)
            slots = width * parent[:, None] + along_row
            yield InterpolationTerm(slots.flatten(), weight.repeat_interleave(self.width))

    def interpolate(self, values: Tensor, dim: int) -> Tensor:
        """P G P^T in this band's slots, from G in the coarser level's, along `dim`."""
        if self._is_small and is_eager(values):
            return along(self._dense_interpolation.like(values), values, dim)
        for terms in self._terms_in_y(values.device), self._terms_in_x(values.device):
            gathered = (
                weighted_gather(values, dim, term.slots, term.weights.to(values.dtype))
                for term in terms
            )
            values = reduce(torch.add, gathered)
        return values

    @cached_property
    def _dense_interpolation(self) -> Table:
        return Table(self.interpolation_matrix().toarray())

    def interpolation_matrix(self) -> sparse.csr_array:
        """`interpolate`, as a matrix."""

        def matrix(terms: Iterator[InterpolationTerm], width: int) -> sparse.csr_array:
            slots, weights = (np.stack(part, axis=1) for part in zip(*terms, strict=True))
            return as_sparse(slots, weights, len(self._middle_start) * width)

        in_x = matrix(self._terms_in_x(CPU), self._middle_width)
        return in_x @ matrix(self._terms_in_y(CPU), self._coarse_width)
