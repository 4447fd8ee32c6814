"""Making one field of many arrays: of its samples, its channels, or its real and imaginary part."""

import re
from collections.abc import Callable, Collection, Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from gmgn_problems.errors import InputError, log
from gmgn_problems.limits import require_within
from gmgn_problems.readers import align, names, units
from gmgn_problems.readers.variables import Variable, Variables

Members = Sequence[tuple[str, Variable]]  # with their labels
Named = Collection[str]  # the variables that the user has named

LEAST_SAMPLES = 4  # fewer numbered arrays may as well be axes, such as x1 and x2
_IN_A_GROUP = re.compile(r"(?P<before>(.*/)?)[^/\d]*\d+[^/\d]*/(?P<name>[^/]+)")
_NUMBERED = re.compile(
    r"(?P<before>(.*/)?)(?P<name>[a-zA-Z_]+?)(?P<gap>[_/ ]?)\d+(?P<after>_[xyz])?"
)
_PART = re.compile(r"(?<![a-z])(?:(?P<real>re|real)|im|imag|imaginary)(?![a-z])", re.IGNORECASE)


def concatenated(name: str, parts: Sequence[Variable], axis: int) -> Variable:
    """In the first one's unit, and with the other axes in the order of its labels."""
    first = parts[0]
    reference = replace(first, entries={k: e for k, e in first.entries.items() if k != axis})
    parts = [units.in_unit(align.matched(reference, part)[1], first.unit) for part in parts]
    before, after = first.shape[:axis], first.shape[axis + 1 :]

    def fetch() -> np.ndarray:
        for part in parts:
            if (part.shape[:axis], part.shape[axis + 1 :]) != (before, after):
                raise InputError(
                    f"'{part.name}' is shaped {part.shape}, but '{first.name}' {first.shape}. "
                    "Give all samples the same points."
                )
        return np.concatenate([part.stored() for part in parts], axis)

    shape = (*before, sum(part.shape[axis] for part in parts), *after)
    whole = replace(reference, name=name, shape=shape, fetch=fetch)
    if all(axis in part.entries for part in parts):
        whole.entries[axis] = [entry for part in parts for entry in part.entries[axis]]
    return whole


def combined(name: str, members: Members, named: Named) -> Variable:
    """A sample from each member; or, of coordinates, the one value that all repeat."""
    first = members[0][1]
    is_on_a_mesh = bool({"node", "cell"}.intersection(first.dims))
    is_a_place = names.is_coordinate_title(names.bare(name)) and not is_on_a_mesh
    if (names.is_geometry(name) or is_a_place) and not names.is_named(name, named):
        return replace(first, name=name, fetch=partial(_shared, members))
    require_within("samples", len(members), f"'{name}'")
    log.info("Read '%s' from %d arrays, '%s' first.", name, len(members), members[0][0])
    return concatenated(name, [_as_samples(*member) for member in members], 0)


def _as_samples(label: str, part: Variable) -> Variable:
    """With a first axis for them."""
    sample = part.dims.index("sample") if "sample" in part.dims else None
    others = [k for k, size in enumerate(part.shape) if size > 1 and k != sample]
    samples = part.with_axes([sample, *others], "sample")
    dims = samples.dims or ("sample", *(f"axis {k + 1}" for k in range(len(others))))
    labels = [label]
    if samples.shape[0] > 1:
        labels = [f"{label} {own}" for own in samples.entries.get(0, range(samples.shape[0]))]
    return replace(samples, dims=dims, entries=samples.entries | {0: labels})


def _shared(members: Members) -> np.ndarray:
    (first_label, first), *rest = members
    values = first.load()
    for label, part in rest:
        if not np.array_equal(units.in_unit(part, first.unit).load(), values, equal_nan=True):
            raise InputError(
                f"'{first.name}' in {label} differs from that in {first_label}. Give all samples "
                "the same points, in the same order."
            )
    return values


def with_fields_joined(variables: Variables, named: Named, least: int = LEAST_SAMPLES) -> Variables:
    """`least` numbered arrays are samples. An array that the user has named stays as it is."""

    def is_a_field(name: str) -> bool:
        words = re.findall("[a-zA-Z]+", name)
        return names.is_named(name, named) or any(names.role_of(w) or w == "g" for w in words)

    def sample_of(key: str) -> tuple[str, str] | None:
        if match := _IN_A_GROUP.fullmatch(key):
            return match["before"] + match["name"], key.rpartition("/")[0]
        match = _NUMBERED.fullmatch(key)
        if not match or _has_samples(variables[key]):
            return None
        if match["gap"] or is_a_field(match["name"]) or is_a_field(match["name"].rstrip("xyz")):
            return match["before"] + match["name"] + (match["after"] or ""), key
        return None

    def channel_of(key: str) -> tuple[str, str] | None:
        has_samples = _has_samples(variables[key])
        whole, channel = names.component_of(key, may_be_numbered=has_samples)
        return (whole, channel) if channel and (has_samples or is_a_field(whole)) else None

    def part_of(key: str) -> tuple[str, str] | None:
        if not (match := _PART.search(key)):
            return None
        before, after = key[: match.start()], key[match.end() :]
        whole = (before + after.lstrip("_ .") if after.strip(")") else before).strip("_ ./()")
        return (whole, "1" if match["real"] else "i") if is_a_field(whole) else None

    variables = _regrouped(variables, part_of, _complex, 2, named)
    variables = _regrouped(variables, sample_of, partial(combined, named=named), least, named)
    return _regrouped(variables, channel_of, _channels, 2, named)


def _has_samples(variable: Variable) -> bool:
    return any(dim.lower() in names.SAMPLE_DIMS for dim in variable.dims)


def _regrouped(
    variables: Variables,
    family_of: Callable[[str], tuple[str, str] | None],
    join: Callable[[str, Members], Variable],
    least: int,
    named: Named,
) -> Variables:
    """`family_of` gives the name of the whole that a variable is a part of, and its label there."""
    families: dict[str, dict[str, str]] = {}
    for key in variables:
        if (found := family_of(key)) and key not in named:
            families.setdefault(found[0], {})[found[1]] = key
    variables = dict(variables)
    for name, keys in families.items():
        if len(keys) >= least and name not in variables:
            labels = sorted(keys, key=names.natural)
            variables[name] = join(name, [(label, variables.pop(keys[label])) for label in labels])
    return variables


def _complex(name: str, members: Members) -> Variable:
    both = _channels(name, members)
    axis = min(1, len(members[0][1].shape))
    real = members[0][1]
    return replace(real, name=name, fetch=lambda: np.moveaxis(both.load(), axis, -1) @ [1, 1j])


def _channels(name: str, members: Members) -> Variable:
    """On a second axis."""
    first = members[0][1]
    axis = min(1, len(first.shape))
    parts = []
    for label, part in members:
        order: list[int | None] = list(range(len(part.shape)))
        if first.dims and sorted(first.dims) == sorted(part.dims):
            order = [part.dims.index(dim) for dim in first.dims]
        part = part.with_axes([*order[:axis], None, *order[axis:]], "channel")
        parts.append(replace(part, entries=part.entries | {axis: [label]}))
    return concatenated(name, parts, axis)
