"""Which axes of f and u count samples, channels and space. All guesses from shapes are made here.

Every reading that fits the shapes and the coordinates is listed. If several do, the values
decide: neighbouring points are alike and neighbouring samples are not. If that is not clear
either, the error names both readings and the option that settles it.
"""

from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from gmgn_problems.dataset import FileOrder
from gmgn_problems.errors import InputError
from gmgn_problems.readers.options import ReadOptions
from gmgn_problems.readers.placement import ROUGHNESS_LINES, Placed, file_order, place, roughness

# Without coordinates to say otherwise, an axis this short counts channels.
SHORT_AXIS = 4
MAX_CHANNELS = 16  # a longer one may still count them, up to this
SMOOTH = 0.3
Coordinates = list[np.ndarray]


class Located(NamedTuple):
    sources: Coordinates
    outputs: Coordinates


class Known(NamedTuple):
    """What a trained model says of its sources."""

    channels: int
    shape: tuple[int, ...]
    file_order: FileOrder | None


class Reading(NamedTuple):
    f: Placed
    u: Placed
    sample_axis: int
    coordinates: int  # which of the candidate sets of coordinates
    guesses: tuple[str, ...] = ()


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


def dim_of(placed: Placed) -> int:
    if placed.points is None:
        return placed.values.ndim - 2
    return placed.points.shape[1]


def _is_monotonic(values: np.ndarray) -> bool:
    return bool((np.diff(values) >= 0).all() or (np.diff(values) <= 0).all())


def _expected_placements(
    values: np.ndarray, coordinates: Coordinates, options: ReadOptions, known: Known
) -> Iterator[Placed]:
    order = known.file_order
    if order and not coordinates:
        # With no coordinates to say otherwise, the points are in the training file's order.
        for way in _with_channels(values, options.channel_axis):
            if way.shape[1:] == (known.channels, *order.shape):
                flat = way.reshape(*way.shape[:2], -1)[..., order.flat]
                yield Placed(flat.reshape(*way.shape[:2], *known.shape), file_order=order)
        return
    for placed in placements(values, coordinates, replace(options, grid_shape=known.shape)):
        fits = placed.values.shape[1] == known.channels and dim_of(placed) == len(known.shape)
        if fits and placed.points is None:
            yield placed


def _reading(
    f: np.ndarray,
    u: np.ndarray,
    axis: int,
    candidates: list[Located],
    options: ReadOptions,
    known: Known | None,
) -> Reading | None:
    f, u = np.moveaxis(f, axis, 0), np.moveaxis(u, axis, 0)
    for index, (y, x) in enumerate(candidates):
        if known is not None:
            for source in _expected_placements(f, y, options, known):
                return Reading(source, source, axis, index)
            continue
        for source in placements(f, y, options):
            if source.points is not None and _is_monotonic(source.points[:, -1]):
                continue  # x and y are the lines of u and f, not the two axes of scattered points
            if u.shape[1:] == (1,):  # one number for each source
                has_a_place = sum(part.size for part in x) == dim_of(source)
                points = np.array(x, float).reshape(1, -1) if has_a_place else np.zeros((0, 0))
                return Reading(source, Placed(u[:, None], points=points), axis, index)
            for response in placements(u, x, options):
                if dim_of(source) == dim_of(response):
                    return Reading(source, response, axis, index)
    return None


def runs_through_space(u: np.ndarray, axis: int, other: int) -> bool:
    """Whether u is smooth along `axis`, once the mean along `other` (an offset) is removed."""
    limits = [128 if k == other % u.ndim else 16 for k in range(u.ndim)]  # more only cost memory
    limits[axis] = 4 * ROUGHNESS_LINES
    u = np.ma.masked_invalid(u[tuple(slice(limit) for limit in limits)])
    return roughness((u - u.mean(other, keepdims=True)).filled(np.nan), axis) < SMOOTH


def interpret(
    f: np.ndarray,
    u: np.ndarray,
    candidates: list[Located],
    options: ReadOptions,
    known: Known | None = None,
) -> Reading:
    shapes = f"f is shaped {f.shape}" if known else f"f is shaped {f.shape} and u {u.shape}"
    if min(f.ndim, u.ndim) < 2 or not f.size or not u.size:
        raise InputError(f"{shapes}, which leaves no samples. Give each as (samples, *grid).")
    last = [-1]
    if max(f.ndim, u.ndim) == 3 and min(f.shape[-1], u.shape[-1]) <= SHORT_AXIS or f.ndim != u.ndim:
        last.append(1)  # samples are last but for the channels in GreenLearning's files of systems
    axes = {None: [0, *last], "first": [0], "last": last}[options.sample_axis]
    paired = [axis for axis in axes if f.shape[axis] == u.shape[axis]]
    readings = [r for axis in paired if (r := _reading(f, u, axis, candidates, options, known))]
    readings = _plausible(readings, known)
    if readings and options.sample_axis is None:
        located = any(y or x for y, x in candidates)
        readings = _by_smoothness(f, u, readings, located, known)
    if readings:
        return _with_guesses(readings[0], candidates, options)
    if known:
        grid = known.file_order.shape if known.file_order else known.shape
        sizes = [known.channels, *grid] if known.channels > 1 else grid
        raise InputError(
            f"{shapes}. Give it as (samples, {', '.join(map(str, sizes))}), or on another grid "
            "with its coordinates."
        )
    if axes[0] not in paired:
        raise InputError(
            f"{shapes}: their numbers of samples differ. Give one u for each f or, if the "
            "samples are on another axis, pass --sample-axis and check the coordinates."
        )
    given = sorted({np.squeeze(c).shape for y, x in candidates for c in y + x})
    raise InputError(
        f"{shapes}, which does not fit {f'coordinates shaped {given}' if given else 'one grid'}. "
        "Check --x-name and --y-name, or pass --sample-axis, --channel-axis or --grid-shape."
    )


def _plausible(readings: list[Reading], known: Known | None) -> list[Reading]:
    """A short axis counts channels, or else samples, sooner than points."""
    if len(readings) < 2:
        return readings
    readings = [r for r in readings if min(r.f.values.shape[2:]) > SHORT_AXIS] or readings
    if known is not None:
        return readings
    return [r for r in readings if len(r.f.values) > SHORT_AXIS] or readings[:1]


def _by_smoothness(
    f: np.ndarray, u: np.ndarray, readings: list[Reading], located: bool, known: Known | None
) -> list[Reading]:
    first = readings[0]
    other = readings[-1]
    axis = other.sample_axis
    if axis == 0 or (len(readings) == 1 and (located or known)):
        return [first]
    on_its_grid = [r for r in readings if known and r.f.values.shape[2:] == known.shape]
    if not runs_through_space(u, 0, axis):
        # With no evidence against it, the documented layout holds: samples first.
        chosen = first if first.sample_axis == 0 else None
    elif first.sample_axis != 0 or not runs_through_space(u, axis, 0):
        chosen = other
    elif known is not None:
        chosen = (on_its_grid or readings)[0]
    elif not runs_through_space(f, 0, axis):
        chosen = first
    elif not runs_through_space(f, axis, 0):
        chosen = other
    else:
        raise InputError(
            f"f is shaped {f.shape} and u {u.shape}, which could be {len(first.f.values)} samples "
            f"on the first axis or {len(other.f.values)} on the last. Pass --sample-axis first or "
            "--sample-axis last."
        )
    if chosen is None:
        return []
    where = "last" if chosen.sample_axis else "first"
    guess = f"the samples are on the {where} axis. --sample-axis settles this."
    return [chosen._replace(guesses=(guess,))]


def _with_guesses(reading: Reading, candidates: list[Located], options: ReadOptions) -> Reading:
    guesses = list(reading.guesses)
    values = reading.f.values
    channels = max(values.shape[1], reading.u.values.shape[1])
    if channels > 1 and options.channel_axis is None:
        guesses.append(
            f"an axis of {channels} counts channels. --channel-axis settles this; if it is space "
            "or time, give its coordinates too."
        )
    vectors = [np.squeeze(c) for c in candidates[reading.coordinates].sources]
    is_square = len(set(values.shape[2:])) < values.ndim - 2
    by_position = not (options.x_name or options.y_name or options.sample_axis)
    if (
        is_square
        and by_position
        and len(vectors) > 1
        and all(v.shape in [(n,) for n in values.shape] for v in vectors)
    ):
        guesses.append(
            "the grid's axes come in the order of their coordinates' names, not as meshgrid lays "
            "them out. --x-name y x settles this."
        )
    return reading._replace(guesses=tuple(guesses))
