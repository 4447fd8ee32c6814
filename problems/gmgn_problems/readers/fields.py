"""From named arrays to fields with a stated layout. Training and predicting both come this way."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from gmgn_problems.dataset import FileOrder
from gmgn_problems.errors import InputError, guess, left_out, listing
from gmgn_problems.limits import require_field_within
from gmgn_problems.readers import coordinates, dimensions, layout, names, units
from gmgn_problems.readers.coordinates import Candidate
from gmgn_problems.readers.options import ReadOptions
from gmgn_problems.readers.placement import Placed
from gmgn_problems.readers.variables import Variable, Variables
from gmgn_problems.spaces import Geometry, Grid, Mesh, Sites


class Expected(NamedTuple):
    """What a trained model knows of its sources."""

    channels: int
    space: Grid | Mesh | Sites
    axis_names: list[str]  # as the training file had them, or none
    file_order: FileOrder | None
    is_plain_table: bool  # whether the training file was a table with no coordinates
    labels: Mapping[str, Mapping[str, str]] = {}  # the training data's
    has_memory: bool = False

    @property
    def units(self) -> list[str]:
        return [self.labels.get(f"x{k + 1}", {}).get("units", "") for k in range(self.space.dim)]


@dataclass(frozen=True)
class Layout:
    f: Variable
    u: Variable
    reading: layout.Reading
    coordinates: Candidate


class Fields(NamedTuple):
    """f and u, each (sample, channel, *space)."""

    f: np.ndarray
    u: np.ndarray
    geometry: Geometry
    samples_last: bool
    axis_labels: Sequence[dict[str, str]] = ()
    file_orders: Mapping[str, FileOrder] = {}


def require_within_limits(field: Variable, sample: str | None, options: ReadOptions) -> None:
    """Before it is loaded. Axes without names are taken as documented; short ones are spared."""
    sizes = dict(enumerate(field.shape))
    kinds = {k: "sample" if dim == sample else dim.lower() for k, dim in enumerate(field.dims)}
    axis = len(sizes) - 1 if options.sample_axis == "last" else 0
    axis = next((k for k, kind in kinds.items() if kind in names.SAMPLE_DIMS), axis)
    samples = sizes.pop(axis) if len(sizes) > 1 else 1
    channels = math.prod(sizes.pop(k, 1) for k in kinds if kinds[k] in names.CHANNEL_DIMS)
    points = [size for size in sizes.values() if size > layout.MAX_CHANNELS]
    require_field_within(f"'{field.name}', shaped {field.shape},", (samples, channels, *points))


def channel_labels(field: Variable) -> list[str]:
    axes = (k for k, dim in enumerate(field.dims) if dim.lower() in names.CHANNEL_DIMS)
    return next((field.entries[k] for k in axes if k in field.entries), [])


def find_layout(
    variables: Variables,
    f: Variable,
    u: Variable,
    options: ReadOptions,
    expected: Expected | None = None,
) -> Layout:
    """For sources alone, u is f itself, and `expected` stands in for its evidence."""
    rest = {key: v for key, v in variables.items() if v is not f and v is not u}
    like = expected.axis_names if expected else ()
    f, u, options = dimensions.ordered_pair(rest, f, u, options, like)
    sources = f.load()
    responses = sources if u is f else u.load()
    if responses.ndim == 1 < sources.ndim and u is not f:
        responses = responses[:, None] if options.sample_axis != "last" else responses[None]
    dim = expected.space.dim if expected else 1
    found = coordinates.candidates(rest, f, u, options)
    found = [coordinates.without_constant(rest, candidate, dim) for candidate in found]

    def interpret(candidates: list[Candidate], options: ReadOptions) -> layout.Reading:
        loaded = [
            layout.Located(*([rest[key].load_real() for key in keys] for keys in candidate))
            for candidate in candidates
        ]
        known = expected and layout.Known(
            expected.channels, expected.space.shape, expected.file_order
        )
        return layout.interpret(sources, responses, loaded, options, known)

    reading = interpret(found, options)
    chosen = found[reading.coordinates]
    for text in reading.guesses:
        guess("%s", text)
    options = replace(options, sample_axis="last" if reading.sample_axis else "first")
    if not any(chosen):
        y, x = (_by_length(rest, p.values) for p in (reading.f, reading.u))
        if y:
            guess("the coordinates are %s. --x-name settles this.", listing(dict.fromkeys(y + x)))
            chosen = Candidate(y, x)
            reading = interpret([chosen], options)
    if f.dims and "sample" not in f.dims and not options.pair_by:
        _require_one_order(f, u, reading.sample_axis)
    of_f, of_u = ([rest[key] for key in keys] for keys in chosen)
    own = [variable.unit for variable in units.by_axis(of_f, layout.dim_of(reading.f))]
    wanted = expected.units if expected else own
    source = _in_units(reading.f, of_f, wanted)
    response = source if expected else _in_units(reading.u, of_u, wanted)
    return Layout(f, u, reading._replace(f=source, u=response), chosen)


def _require_one_order(f: Variable, u: Variable, axis: int) -> None:
    """Of samples that only the values have shown to be such, too late to align them."""
    ours, theirs = (field.entries.get(axis % len(field.shape)) for field in (f, u))
    if ours and theirs and ours != theirs:
        raise InputError(
            f"The samples of f and u differ in '{f.dims[axis].removesuffix(' of f')}'. Call that "
            "dimension 'sample', to pair them by it; or pass --pair-by position."
        )


def _in_units(placed: Placed, given: list[Variable], wanted: list[str]) -> Placed:
    if placed.axes:
        return placed._replace(axes=units.in_units(placed.axes, given, wanted))
    if placed.points is not None and placed.points.size:
        return placed._replace(points=units.points_in(placed.points, given, wanted))
    return placed


def _by_length(variables: Variables, values: np.ndarray) -> list[str]:
    return coordinates.by_length(variables, values.shape[2:], len(values))


def report_unused(variables: Variables, used: set[str]) -> None:
    unused = [(key, v) for key, v in variables.items() if v.name not in used]
    if words := [f"'{key}' {v.shape}" for key, v in unused if not dimensions.is_an_index(v)]:
        left_out("%s.", listing(words))


def axis_names(found: Layout, dim: int) -> list[str]:
    """What the file calls f's axes, if anything."""
    for keys in dimensions.space_of(found.f), found.coordinates.sources:
        if len(keys) == dim and not keys[0].startswith(("point", "axis ")):
            return [key.rpartition("/")[2].removesuffix(" of f") for key in keys]
    return []
