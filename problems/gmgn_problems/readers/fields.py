"""From named arrays to fields with a stated layout. Training and predicting both come this way."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from gmgn_problems.dataset import FileOrder
from gmgn_problems.errors import log
from gmgn_problems.readers import coordinates, dimensions, layout
from gmgn_problems.readers.coordinates import Candidate
from gmgn_problems.readers.options import ReadOptions
from gmgn_problems.readers.variables import Variable, Variables
from gmgn_problems.spaces import Geometry, Grid, Mesh, Sites


class Expected(NamedTuple):
    """What a trained model knows of its sources."""

    channels: int
    space: Grid | Mesh | Sites
    axis_names: list[str]  # as the training file had them, or none
    file_order: FileOrder | None
    is_plain_table: bool  # whether the training file was a table with no coordinates


@dataclass(frozen=True)
class Layout:
    f: Variable
    u: Variable
    reading: layout.Reading
    coordinates: Candidate
    options: ReadOptions  # with all that has been settled


class Fields(NamedTuple):
    """f and u of all splits, each (sample, channel, *space)."""

    f: np.ndarray
    u: np.ndarray
    geometry: Geometry
    counts: list[int]  # of the samples in each of the file's splits
    samples_last: bool
    axis_labels: Sequence[dict[str, str]] = ()
    file_orders: Mapping[str, FileOrder] = {}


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
    found = coordinates.candidates(rest, f, u, options)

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
    for guess in reading.guesses:
        log.info("Guess: %s", guess)
    options = replace(options, sample_axis="last" if reading.sample_axis else "first")
    if not any(chosen):
        y, x = (_by_length(rest, p.values) for p in (reading.f, reading.u))
        if y:
            names = ", ".join(dict.fromkeys(y + x))
            log.info("Guess: the coordinates are %s. --x-name settles this.", names)
            chosen = Candidate(y, x)
            reading = interpret([chosen], options)
    return Layout(f, u, reading, chosen, options)


def _by_length(variables: Variables, values: np.ndarray) -> list[str]:
    return coordinates.by_length(variables, values.shape[2:], len(values))


def report_unused(variables: Variables, used: set[str]) -> None:
    unused = [f"'{key}' {v.shape}" for key, v in variables.items() if v.name not in used]
    if unused:
        more = f" and {len(unused) - 12} more" if len(unused) > 12 else ""
        log.info("Not used: %s%s.", ", ".join(unused[:12]), more)


def axis_names(found: Layout, dim: int) -> list[str]:
    """What the file calls f's axes, if anything."""
    for names in dimensions.space_of(found.f), found.coordinates.sources:
        if len(names) == dim and not names[0].startswith(("point", "axis ")):
            return [name.rpartition("/")[2].removesuffix(" of f") for name in names]
    return []
