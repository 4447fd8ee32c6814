"""A matrix in multilevel form:

    A_l = P_l A_(l+1) R_l + C_l,

with sparse P, R and C on each level, and a dense coarsest A. Channels vary fastest in every index.
"""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse
from scipy.linalg import block_diag
from torch import Tensor

CHUNK_ENTRIES = 2**21


class Level(NamedTuple):
    """R, C and P: sparse arrays, or anything else that `cycle` can multiply by."""

    restriction: Any
    correction: Any
    prolongation: Any


def cycle(levels: Sequence[Level], coarsest: Any, sources: Any, transpose: bool = False) -> Any:
    """A times `sources` (columns, batch): down the levels, and up again.

    The matrices need only `@`, and `.T` for the product with A's transpose.
    """
    if transpose:
        levels = [Level(*map(_transposed, reversed(level))) for level in levels]
        coarsest = coarsest.T
    restricted = [sources]
    for level in levels:
        restricted.append(level.restriction @ restricted[-1])
    u = coarsest @ restricted.pop()
    for level in reversed(levels):
        u = level.prolongation @ u + level.correction @ restricted.pop()
    return u


def _transposed(matrix: Any) -> Any:
    return matrix.t() if isinstance(matrix, Tensor) else matrix.T  # sparse tensors have no .T


def as_levels(matrices: Sequence[Any]) -> list[Level]:
    """From R, C and P of each level in turn, the order in which a frozen operator stores them."""
    size = len(Level._fields)
    return [Level(*matrices[start : start + size]) for start in range(0, len(matrices), size)]


def stacked(parts: Iterable[sparse.csr_array], most_entries: int) -> sparse.csr_array:
    """Like `sparse.vstack`, but it holds one part at a time, as the whole may be very large."""
    index_type = np.int32 if most_entries < 2**31 else np.int64
    columns = np.empty(most_entries, index_type)
    starts = [np.zeros(1, index_type)]
    for part in parts:
        if len(starts) == 1:
            values = np.empty(most_entries, part.dtype)
        filled = slice(starts[-1][-1], starts[-1][-1] + part.nnz)
        values[filled] = part.data
        columns[filled] = part.indices
        starts.append(filled.start + part.indptr[1:].astype(index_type))
    rows = np.concatenate(starts)
    used = slice(filled.stop)
    return sparse.csr_array((values[used], columns[used], rows), (len(rows) - 1, part.shape[1]))


def _scaled_plus(
    matrix: sparse.csr_array, left: np.ndarray, right: np.ndarray, term: sparse.csr_array
) -> sparse.csr_array:
    """diag(left) matrix diag(right) + term."""
    most = matrix.nnz + term.nnz
    rows = matrix.shape[0]
    step = max(1, rows * CHUNK_ENTRIES // (most + 1))

    def some_rows(some: slice) -> sparse.csr_array:
        part = matrix[some]
        values = part.data * right[part.indices] * np.repeat(left[some], np.diff(part.indptr))
        return sparse.csr_array((values, part.indices, part.indptr), part.shape) + term[some]

    return stacked((some_rows(slice(k, k + step)) for k in range(0, rows, step)), most)


class Orders(NamedTuple):
    """Row or column k of the finest level is entry order[k] of the whole matrix."""

    outputs: np.ndarray
    sources: np.ndarray


@dataclass(frozen=True)
class Factors:
    levels: list[Level]  # finest first
    coarsest: np.ndarray
    orders: Orders | None = None

    @property
    def shape(self) -> tuple[int, ...]:
        return (self.levels[0].correction if self.levels else self.coarsest).shape

    def matrices(self) -> Iterator[sparse.csr_array]:
        return (matrix for level in self._all_levels() for matrix in level)

    def _all_levels(self) -> list[Level]:
        """With the reordering as one more, which corrects nothing."""
        if self.orders is None or all((np.diff(order) == 1).all() for order in self.orders):
            return self.levels
        rows, columns = (
            sparse.eye_array(len(order), dtype=self.coarsest.dtype, format="csr")[order]
            for order in self.orders
        )
        nothing = sparse.csr_array(self.shape, dtype=self.coarsest.dtype)
        return [Level(columns, nothing, rows.T.tocsr()), *self.levels]

    def rows(self, index: np.ndarray) -> np.ndarray:
        """Some rows of the whole matrix."""
        picks = sparse.eye_array(self.shape[0], dtype=self.coarsest.dtype, format="csc")[:, index]
        return cycle(self._all_levels(), self.coarsest, picks, transpose=True).T

    def is_finite(self) -> bool:
        entries = [self.coarsest, *(matrix.data for matrix in self.matrices())]
        return all(np.isfinite(values).all() for values in entries)

    def scaled_plus(self, left: np.ndarray, right: np.ndarray, term: sparse.csr_array) -> "Factors":
        """diag(left) A diag(right) + term, which changes the finest level alone."""
        dtype = self.coarsest.dtype
        left, right = left.astype(dtype), right.astype(dtype)
        if self.orders is not None:
            outputs, sources = self.orders
            left = left[outputs]
            right = right[sources]
            term = term[outputs][:, sources]
        if not self.levels:
            matrix = self.coarsest * right
            entries = term.tocoo()
            matrix *= left[:, None]
            np.add.at(matrix, entries.coords, entries.data)
            return Factors([], matrix, self.orders)
        finest, *coarser = self.levels
        rows, columns = sparse.diags_array(left), sparse.diags_array(right)
        finest = Level(
            finest.restriction @ columns,
            _scaled_plus(finest.correction, left, right, term.astype(dtype)),
            rows @ finest.prolongation,
        )
        return Factors([finest, *coarser], self.coarsest, self.orders)

    def plus_product(self, left: np.ndarray, right: np.ndarray) -> "Factors":
        """A + left right^T. Its few moments pass down the levels, and up again, unchanged."""
        dtype = self.coarsest.dtype
        left, right = left.astype(dtype), right.astype(dtype)
        if self.orders is not None:
            left = left[self.orders.outputs]
            right = right[self.orders.sources]
        if not self.levels:
            return Factors([], self.coarsest + left @ right.T, self.orders)
        finest, *coarser = self.levels
        levels = [
            Level(
                sparse.vstack([finest.restriction, sparse.csr_array(right.T)], format="csr"),
                finest.correction,
                sparse.hstack([finest.prolongation, sparse.csr_array(left)], format="csr"),
            )
        ]
        same = sparse.eye_array(left.shape[1], dtype=dtype, format="csr")
        passing = Level(same, sparse.csr_array(same.shape, dtype=dtype), same)
        for level in coarser:
            blocks = zip(level, passing, strict=True)
            levels.append(Level(*(sparse.block_diag(pair, format="csr") for pair in blocks)))
        return Factors(levels, block_diag(self.coarsest, same.toarray()), self.orders)

    def multiplied_out(self) -> "Factors":
        return Factors([], self.rows(np.arange(self.shape[0])).astype(self.coarsest.dtype))
