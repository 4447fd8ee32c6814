"""Which variables say where f and u are.

The evidence, strongest first: the user's options; a dimension that a variable shares with the
field; a usual name; and last, a length that fits and values that run one way.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from gmgn_problems.errors import InputError
from gmgn_problems.readers import dimensions, names, roles
from gmgn_problems.readers.options import ReadOptions, as_names
from gmgn_problems.readers.tables.frame import counts, is_monotonic
from gmgn_problems.readers.variables import Variable, Variables


class Candidate(NamedTuple):
    """One reading of the coordinates, as keys of variables."""

    sources: list[str]
    outputs: list[str]


def candidates(
    variables: Variables, f: Variable, u: Variable, options: ReadOptions
) -> list[Candidate]:
    """Likeliest first."""
    if options.x_name or options.y_name:
        given = map(as_names, (options.y_name, options.x_name))
        y, x = ([roles.named(variables, key).name for key in keys] for keys in given)
        return [Candidate(y or x, x or y), Candidate(y, x)]
    others = {key: v for key, v in variables.items() if v is not f and v is not u}
    y, x = _of_dimensions(others, f), _of_dimensions(others, u)
    if not y:
        by_name = _by_name(others)
        if not x:
            return by_name
        return [Candidate(x, x), Candidate([], x), *by_name]
    if set(x) == set(y):
        x = y
    if not x:  # u at sensors, or on f's grid under other names
        along = [k for k, v in others.items() if u.dims and u.dims[-1] in v.dims]
        along = [key for key in along if not dimensions.is_an_index(others[key])]
        return [Candidate(y, along or y), *_by_name(others)]
    if len(y) == 1 or names.SAMPLE_DIMS.intersection(map(str.lower, f.dims)):
        return [Candidate(y, x)]
    # The samples may have a coordinate too.
    return [Candidate(y, x), Candidate(y[1:], x[1:]), Candidate(y[:-1], x[:-1])]


def without_constant(variables: Variables, candidate: Candidate, least: int) -> Candidate:
    """Solvers write x, y and z whatever the dimension. At least so many of them stay."""
    vectors = [variables[key] for key in candidate.sources if len(variables[key].shape) == 1]
    if not len(vectors) == len(candidate.sources) > least:
        return candidate
    flat = [k for k, vector in enumerate(vectors) if not np.ptp(vector.load_real())]
    flat = flat[::-1][: len(vectors) - least]

    def kept(keys: list[str]) -> list[str]:
        return [key for k, key in enumerate(keys) if k not in flat or np.ptp(variables[key].load())]

    return Candidate(*map(kept, candidate))


def vector_along(variables: Variables, field: Variable, dim: str) -> list[str]:
    """A dimension's own coordinate; or the points along it; or the one vector that runs one way."""
    group = field.name.rpartition("/")[0]
    own = [key for key in variables if key.rpartition("/")[2] == dim]
    own = [key for key in own if key.rpartition("/")[0] == group] or own
    along = [key for key, v in variables.items() if v.dims == (dim,) and key not in own]
    along = [key for key in along if not names.role_of(key) and variables[key].holds_numbers()]
    titled = [k for k in along if names.is_coordinate_title(names.bare(k).removesuffix(" of f"))]
    if own and (index := variables[own[0]]).holds_numbers():
        only_numbers = dimensions.is_an_index(index) or counts(index.load())
        if not (titled and only_numbers):
            return own[:1]
    if titled:
        if not _are_xyz(titled):
            return titled
        return sorted(titled, key=names.bare)
    monotonic = [key for key in along if is_monotonic(variables[key].load())]
    return _only_one(variables, [k for k in monotonic if not counts(variables[k].load())])


def _are_xyz(keys: list[str]) -> bool:
    return all(names.bare(key)[0] in "xyz" for key in keys)


def _of_dimensions(variables: Variables, field: Variable) -> list[str]:
    return [
        key for dim in dimensions.space_of(field) for key in vector_along(variables, field, dim)
    ]


def _by_name(variables: Variables) -> list[Candidate]:
    by_bare_name: dict[str, list[str]] = {}
    for key, variable in variables.items():
        if np.prod(variable.shape) > 1:
            by_bare_name.setdefault(names.bare(key), []).append(key)

    def present(wanted: Sequence[str]) -> list[str]:
        found = [by_bare_name[name] for name in wanted if name in by_bare_name]
        for first, *rest in found:
            if any(not np.array_equal(variables[first].load(), variables[k].load()) for k in rest):
                raise InputError(f"{first} and {rest[0]} clash. Use --x-name and --y-name.")
        return [keys[0] for keys in found]

    def per_axis(letter: str) -> list[str]:
        return present([f"{letter}{gap}{k}" for gap in ("", "_") for k in range(4)])

    sources = per_axis("y") or present(names.SOURCE_COORDINATES)[:1]
    outputs = per_axis("x") or present(names.OUTPUT_COORDINATES)[:1]
    shared = present(names.SHARED_COORDINATES)[:1]
    axes = present("xyz")
    found = []
    if len(axes) > 1:  # x and y may be the two axes of one grid
        found.append(Candidate(axes, axes))
    if sources or outputs or shared:
        found.append(Candidate(sources or shared or outputs, outputs or shared or sources))
    if outputs and not (sources or shared):  # u at sensors, and f on an even grid
        found.append(Candidate([], outputs))
    if len(axes) > 1:
        found.append(Candidate([], axes))
    return found or [Candidate([], [])]


def by_length(unused: Variables, shape: tuple[int, ...], samples: int) -> list[str]:
    """For a grid of this shape that has no coordinates so far: variables that look like them."""
    vectors: dict[int, list[str]] = {}
    for key, variable in unused.items():
        sizes = [size for size in variable.shape if size > 1]
        if names.role_of(key) or not sizes or not _could_be_coordinates(variable, shape):
            continue
        is_titled = names.is_coordinate_title(names.bare(key))
        lists_points = len(shape) == 1 and sorted(sizes) in ([2, *shape], [3, *shape])
        if lists_points and any(word in key.lower() for word in _WORDS_FOR_POINTS):
            return [key]
        if len(sizes) > 1 or not is_monotonic(values := variable.load().ravel()):
            continue
        if is_titled or not (counts(values) or sizes[0] == samples):
            vectors.setdefault(sizes[0], []).append(key)
    found: list[str] = []
    for size in shape:
        fitting = vectors.get(size, [])
        if not fitting:
            return []
        if len(fitting) == shape.count(size) > 1:
            found.append(next(key for key in fitting if key not in found))
        else:
            titled = [key for key in fitting if names.is_coordinate_title(names.bare(key))]
            found += _only_one(unused, titled or fitting)
    return found


_WORDS_FOR_POINTS = ("xy", "pos", "coord", "node", "vert", "point", "pts", "mesh", "grid", "loc")


def _only_one(variables: Variables, keys: list[str]) -> list[str]:
    for other in keys[1:]:
        if not np.array_equal(variables[keys[0]].load().ravel(), variables[other].load().ravel()):
            raise InputError(
                f"'{keys[0]}' and '{other}' could each be the coordinates, and would give "
                "different kernels. Choose with --x-name."
            )
    return keys[:1]


def _could_be_coordinates(variable: Variable, grid: tuple[int, ...]) -> bool:
    """Only a variable that is small enough is loaded."""
    try:
        return bool(np.prod(variable.shape) <= 3 * np.prod(grid)) and variable.holds_numbers()
    except InputError:  # it differs between the samples
        return False
