"""Closed forms of G, as functions from (axes, flat indices of some x) to (rows, *grid)."""

from collections.abc import Callable

import numpy as np

from gmgn_problems.axes import Axes, points_of, shape_of

KernelRows = Callable[[Axes, np.ndarray], np.ndarray]


def from_formula(formula: Callable[[np.ndarray, np.ndarray], np.ndarray]) -> KernelRows:
    """`formula` takes x and y, shaped (..., dim), which broadcast."""

    def rows_of(axes: Axes, rows: np.ndarray) -> np.ndarray:
        points = points_of(axes)
        with np.errstate(divide="ignore", invalid="ignore"):  # on the diagonal
            return formula(points[rows, None], points).reshape(len(rows), *shape_of(axes))

    return rows_of
