"""A grid is one increasing vector of coordinates per axis."""

from collections.abc import Iterable
from typing import Any

import numpy as np

from gmgn_problems.errors import InputError

Axes = list[np.ndarray]


def shape_of(axes: Axes) -> tuple[int, ...]:
    return tuple(len(axis) for axis in axes)


def points_of(axes: Axes) -> np.ndarray:
    return np.stack(np.meshgrid(*axes, indexing="ij"), axis=-1).reshape(-1, len(axes))


def relative_sides(sides: np.ndarray) -> np.ndarray:
    """Sides that differ a hundredfold are in different units, and their ratio means nothing."""
    if sides.max() < 100 * sides.min():
        return sides / sides.max()
    return np.ones(len(sides))


def even_axes(spans: Iterable[Any], shape: Iterable[int]) -> Axes:
    """An even grid; each axis runs from the first to the last entry of its span."""
    return [np.linspace(span[0], span[-1], n) for span, n in zip(spans, shape, strict=True)]


def same_axes(first: Axes | None, second: Axes | None) -> bool:
    """Whether two grids have the same points, to a thousandth of a cell."""
    if first is None or second is None or shape_of(first) != shape_of(second):
        return False
    return all(
        np.abs(a - b).max() <= 1e-3 * np.diff(a).min() for a, b in zip(first, second, strict=True)
    )


def check_axis(axis: np.ndarray) -> None:
    if axis.ndim != 1 or len(axis) < 2:
        raise InputError("Each axis of a grid is a vector of at least 2 coordinates.")
    if not np.isfinite(axis).all():
        raise InputError("A coordinate is NaN or infinite. Give every point a finite position.")
    steps = np.diff(axis)
    if (steps == 0).any():
        repeated = axis[np.argmax(steps == 0)]
        raise InputError(f"The coordinate {repeated:g} is repeated. Drop or merge the duplicates.")
    if (steps < 0).any():
        raise InputError("Coordinates must increase along each axis. Sort them.")
