"""Closed forms of G, as functions from (axes, flat indices of some x) to (rows, *grid)."""

from collections.abc import Callable
from functools import reduce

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


def laplace_in_a_cube(axes: Axes, rows: np.ndarray) -> np.ndarray:
    """G is the integral over all times of the heat kernel, which is a product over the axes.

    In the logarithm of the time, the trapezoid rule converges exponentially.
    """
    step = 0.3
    times = np.exp(np.arange(2 * np.log(axes[0][1] - axes[0][0]) - 5, 0.7, step))
    images = 2 * np.arange(-7, 8)[:, None, None]

    def heat(x: float, y: np.ndarray) -> np.ndarray:
        """(times, points), on [0, 1] with zero at both ends."""
        source, image = (np.exp(-((y - s + images) ** 2) / (4 * times[:, None])) for s in (x, -x))
        return (source - image).sum(0) / np.sqrt(4 * np.pi * times[:, None])

    def row(x: np.ndarray) -> np.ndarray:
        *first, last = (heat(coordinate, axis) for coordinate, axis in zip(x, axes, strict=True))
        product = reduce(lambda a, b: (a[:, :, None] * b[:, None]).reshape(len(times), -1), first)
        return ((step * times[:, None] * product).T @ last).reshape(shape_of(axes))

    return np.stack([row(x) for x in points_of(axes)[rows]])
