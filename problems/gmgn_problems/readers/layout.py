"""Which axes of f and u count samples, channels and space.

Every reading that fits the shapes and the coordinates is listed. If several do, the values
decide: neighbouring points are alike and neighbouring samples are not. If that is not clear
either, the error names the option that settles it.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from gmgn_problems.errors import InputError
from gmgn_problems.readers.options import ReadOptions
from gmgn_problems.readers.placement import Placed, file_order, place, roughness

# Without coordinates to say otherwise, an axis this short counts channels.
SHORT_AXIS, MAX_CHANNELS = 4, 16
SMOOTH = 0.3
Coordinates = list[np.ndarray]


class Reading(NamedTuple):
    f: Placed
    u: Placed
    sample_axis: int
    coordinates: int  # which of the candidate sets of coordinates


def _with_channels(values: np.ndarray, choice: str | None) -> Iterator[np.ndarray]:
    """The ways to see (sample, ...) as (sample, channel, *space), likeliest first."""
    ways = {"none": values[:, None]}
    if values.ndim > 2:
        ways |= {"first": values, "last": np.moveaxis(values, -1, 1)}
    if choice is not None:
        yield ways.get(choice, ways["none"])
        return
    channelled = [way for name, way in ways.items() if name != "none"]
    yield from (way for way in channelled if way.shape[1] <= SHORT_AXIS)
    yield ways["none"]
    yield from (way for way in channelled if SHORT_AXIS < way.shape[1] <= MAX_CHANNELS)


def placements(
    values: np.ndarray, coordinates: Coordinates, options: ReadOptions
) -> Iterator[Placed]:
    for way in _with_channels(values, options.channel_axis):
        if min(way.shape[2:]) > 1 and (placed := place(way, coordinates, options.grid_shape)):
            yield placed._replace(file_order=file_order(way, coordinates, options.grid_shape))


def _dim(placed: Placed) -> int:
    return placed.values.ndim - 2 if placed.points is None else placed.points.shape[1]


def _is_monotonic(values: np.ndarray) -> bool:
    return bool((np.diff(values) >= 0).all() or (np.diff(values) <= 0).all())


def _reading(
    f: np.ndarray,
    u: np.ndarray,
    axis: int,
    candidates: list[tuple[Coordinates, Coordinates]],
    options: ReadOptions,
) -> Reading | None:
    f, u = np.moveaxis(f, axis, 0), np.moveaxis(u, axis, 0)
    for index, (y, x) in enumerate(candidates):
        for source in placements(f, y, options):
            if source.points is not None and _is_monotonic(source.points[:, -1]):
                continue  # x and y are the lines of u and f, not the two axes of scattered points
            for response in placements(u, x, options):
                if _dim(source) == _dim(response):
                    return Reading(source, response, axis, index)
    return None


def runs_through_space(u: np.ndarray, axis: int, other: int) -> bool:
    """Whether u is smooth along `axis`, once the mean along `other` (an offset) is removed."""
    u = np.ma.masked_invalid(u)
    return roughness((u - u.mean(other, keepdims=True)).filled(np.nan), axis) < SMOOTH


def interpret(
    f: np.ndarray,
    u: np.ndarray,
    candidates: list[tuple[Coordinates, Coordinates]],
    options: ReadOptions,
) -> Reading:
    shapes = f"f is shaped {f.shape} and u {u.shape}"
    if min(f.ndim, u.ndim) < 2 or not f.size or not u.size:
        raise InputError(f"{shapes}, which leaves no samples. Give each as (samples, *grid).")
    located = any(y or x for y, x in candidates)
    # Samples are last but for the channels in GreenLearning's files of systems.
    last = [-1] + [1] * (
        max(f.ndim, u.ndim) == 3 and min(f.shape[-1], u.shape[-1]) <= SHORT_AXIS or f.ndim != u.ndim
    )
    axes = {None: [0, *last], "first": [0], "last": last}[options.sample_axis]
    paired = [axis for axis in axes if f.shape[axis] == u.shape[axis]]
    readings = [r for axis in paired if (r := _reading(f, u, axis, candidates, options))]
    if len(readings) > 1:
        # A short axis is a channel's, not a count of samples.
        readings = [r for r in readings if len(r.f.values) > SHORT_AXIS] or readings[:1]
    if readings and options.sample_axis is None:
        first, other = readings[0], readings[-1]
        if other.sample_axis != 0 and (len(readings) > 1 or not located):
            if not runs_through_space(u, 0, other.sample_axis):
                # With no evidence against it, the documented layout holds: samples first.
                readings = [first] if first.sample_axis == 0 else []
            elif first.sample_axis != 0 or not runs_through_space(u, other.sample_axis, 0):
                readings = [other]
            elif not runs_through_space(f, 0, other.sample_axis):
                readings = [first]
            elif not runs_through_space(f, other.sample_axis, 0):
                readings = [other]
            else:
                raise InputError(
                    f"{shapes}, and either end could count the samples. "
                    "Pass --sample-axis first or --sample-axis last."
                )
    if readings:
        return readings[0]
    if axes[0] not in paired:
        raise InputError(
            f"{shapes}: their numbers of samples differ. Give one u for each f or, if the "
            "samples are on another axis, pass --sample-axis and check the coordinates."
        )
    sizes = sorted({np.squeeze(c).shape for y, x in candidates for c in y + x})
    raise InputError(
        f"{shapes}, which does not fit {f'coordinates shaped {sizes}' if sizes else 'one grid'}. "
        "Check --x-name and --y-name, or pass --sample-axis, --channel-axis or --grid-shape."
    )
