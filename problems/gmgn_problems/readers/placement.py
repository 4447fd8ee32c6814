"""Matching a field's spatial axes with its coordinates."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from gmgn_problems.axes import Axes
from gmgn_problems.dataset import FileOrder
from gmgn_problems.errors import InputError

ROUGHNESS_LINES = 600  # per axis; more would only cost time
ROUNDING = 1e-3  # of a cell, in coordinates that were computed or printed


class Placed(NamedTuple):
    """Values (sample, channel, *space), on `axes`, at `points`, or with no coordinates at all."""

    values: np.ndarray
    axes: Axes | None = None
    points: np.ndarray | None = None
    file_order: FileOrder | None = None


def roughness(values: np.ndarray, axis: int, lag: int = 1) -> float:
    """About 1 where entries `lag` apart along `axis` are unrelated, and near 0 where smooth."""
    values = np.moveaxis(values, axis, 0)
    lines = ROUGHNESS_LINES if values.ndim < 3 else 32
    values = values[(slice(None), *[slice(lines)] * (values.ndim - 1))]
    if len(values) <= lag:
        return 1.0
    values = np.ma.masked_invalid(values)
    variance = np.ma.mean(abs(values - values.mean(0)) ** 2)
    if not variance:
        return 1.0
    return float(np.ma.mean(abs(values[lag:] - values[:-lag]) ** 2) / (2 * variance))


def place(
    values: np.ndarray, coordinates: list[np.ndarray], shape: Sequence[int] | None
) -> Placed | None:
    """Put values (sample, channel, *space) on the coordinates, or None if they do not fit."""
    space = values.shape[2:]
    if shape is not None and len(shape) > 1 and space == (math.prod(shape),):
        vectors = not coordinates or all(np.squeeze(c).shape[0] != space[0] for c in coordinates)
        values = _unflattened(values, shape) if vectors else values
        space = values.shape[2:]
    if not coordinates:
        return Placed(values) if len(space) <= 3 else None
    arrays = [np.squeeze(c) for c in coordinates]
    if len(arrays) == 1 and arrays[0].ndim > 1:  # one array that stacks the components
        stacked = arrays[0]
        layouts = [stacked.T, np.moveaxis(stacked, -1, 0), stacked][stacked.ndim > 2 :]
        options = (place(values, list(c), None) for c in layouts if len(c) <= 3)
        return next((option for option in options if option), None)
    if all(a.ndim == 1 for a in arrays):
        lengths = tuple(map(len, arrays))
        if len(arrays) == 1 and set(space) == set(lengths) and len(space) <= 3:
            return Placed(values, arrays * len(space))
        if lengths == space:
            return Placed(values, arrays)
        if lengths[::-1] == space:  # as meshgrid lays a field out
            return Placed(values.transpose(0, 1, *range(len(space) + 1, 1, -1)), arrays)
        if len(arrays) > 1 and space == (math.prod(lengths),):
            return Placed(_unflattened(values, lengths), arrays)
    if all(a.shape == space for a in arrays) or (
        len(space) == 1 and all(a.size == space[0] for a in arrays) and arrays[0].ndim > 1
    ):
        flat = values.reshape(*values.shape[:2], -1)
        if arrays[0].shape != space:  # flattened fields beside a mesh
            flat = _unflattened(values, arrays[0].shape).reshape(flat.shape)
        return _from_points(flat, np.stack([a.ravel() for a in arrays], axis=1))
    return None


def file_order(
    values: np.ndarray, coordinates: list[np.ndarray], shape: Sequence[int] | None
) -> FileOrder | None:
    """What `place` and `ascending` do to the points, seen on one more sample that numbers them."""
    space = values.shape[2:]
    numbered = np.concatenate(
        [values[np.arange(8) % len(values), :1], np.arange(math.prod(space)).reshape(1, 1, *space)]
    )
    placed = place(numbered, coordinates, shape)
    assert placed is not None
    index = ascending(placed).values[-1, 0].real.astype(int)
    unchanged = index.shape == space and (np.diff(index.ravel()) == 1).all()
    return None if unchanged else FileOrder(space, index.ravel())


def fills_a_grid(points: np.ndarray) -> bool:
    return _from_points(np.zeros((1, 1, len(points))), points).points is None


def _from_points(values: np.ndarray, points: np.ndarray) -> Placed:
    """A grid if the points, in whatever order, fill one."""
    for tolerance in 0, ROUNDING:
        axes, indices = zip(
            *(_distinct(component, tolerance) for component in points.T), strict=True
        )
        shape = tuple(axis.size for axis in axes)
        if math.prod(shape) == len(points) and min(shape) > 1:
            flat = np.asarray(np.ravel_multi_index(indices, shape))
            if len(np.unique(flat)) == len(points):
                if (np.diff(flat) != 1).any():
                    values = values[:, :, np.argsort(flat)]
                return Placed(values.reshape(*values.shape[:2], *shape), list(axes))
    return Placed(values, points=points)


def _distinct(component: np.ndarray, tolerance: float) -> tuple[np.ndarray, np.ndarray]:
    """The values that differ by more than this share of the largest gap, and which each one is."""
    values, which = np.unique(component, return_inverse=True)
    gaps = np.diff(values)
    starts = np.concatenate([[True], ~(gaps <= tolerance * gaps.max(initial=0))])
    return values[starts], (starts.cumsum() - 1)[which]


def _unflattened(values: np.ndarray, shape: Sequence[int]) -> np.ndarray:
    """Row by row as NumPy flattens, unless MATLAB's column by column is clearly smoother."""
    by_rows = values.reshape(*values.shape[:2], *shape)
    by_columns = values.reshape(*values.shape[:2], *shape[::-1])
    by_columns = by_columns.transpose(0, 1, *range(len(shape) + 1, 1, -1))
    rows, columns = (
        sum(roughness(v[:8], axis) for axis in range(2, v.ndim)) for v in (by_rows, by_columns)
    )
    return by_columns if columns < 0.7 * rows else by_rows


def hidden_grid(f: np.ndarray, u: np.ndarray) -> tuple[int, ...] | None:
    """The shape of 2D or 3D fields that were flattened, if their values give them away.

    Points one row apart are then neighbours, more alike than points half a row apart.
    """
    size = f.shape[2]
    if f.ndim != 3 or u.shape[2:] != (size,):
        return None
    scores = {
        row: roughness(f[:8], 2, row) / (roughness(f[:8], 2, row // 2) or 1)
        for row in range(5, size // 5 + 1)
        if size % row == 0
        and all(roughness(v[:8], 2, row) < 0.5 * roughness(v[:8], 2, row // 2) for v in (f, u))
    }
    for dim in (3, 2):
        side = round(size ** (1 / dim))
        if side**dim == size and side in scores:
            return (side,) * dim
    if scores:
        row = min(scores, key=scores.__getitem__)
        raise InputError(
            f"The {size} points look like a flattened grid. Pass --grid-shape {size // row} {row} "
            f"(or its true shape), or --grid-shape {size} if they lie on a line."
        )
    return None


def ascending(placed: Placed) -> Placed:
    """Sorts the values in place, since they may fill much of the memory."""
    values = placed.values
    axes = []
    for k, axis in enumerate(placed.axes or []):
        order = np.argsort(axis)
        axes.append(axis[order])
        if (np.diff(order) < 0).any():
            for sample in values:
                sample[...] = sample.take(order, 1 + k)
    return placed._replace(values=values, axes=axes or None)
