"""Files with one group, or one pair of arrays, for each sample: 0/f, 0/u, 1/f, 1/u, and so on."""

import re
from dataclasses import replace

import numpy as np

from gmgn_problems.errors import InputError, log
from gmgn_problems.readers import names
from gmgn_problems.readers.variables import Variable, Variables

# What comes before the sample's number, the number, and the array's name.
_PATTERNS = (
    re.compile(r"(?P<before>(.*/)?)[^/\d]*(?P<number>\d+)[^/\d]*/(?P<name>[^/]+)"),
    re.compile(r"(?P<before>(.*/)?)(?P<name>[a-zA-Z]+)[_/ ](?P<number>\d+)"),
)
LEAST_SAMPLES = 4


def stacked_groups(variables: Variables, least: int = LEAST_SAMPLES) -> Variables:
    """With each family of numbered arrays as one, in the order of their numbers."""
    families: dict[str, dict[int, str]] = {}
    for key in variables:
        if match := next(filter(None, (pattern.fullmatch(key) for pattern in _PATTERNS)), None):
            families.setdefault(match["before"] + match["name"], {})[int(match["number"])] = key
    families = {
        name: members
        for name, members in families.items()
        if len(members) >= least and name not in variables
    }
    _require_pairs(families)
    variables = dict(variables)
    for name, members in families.items():
        parts = [variables.pop(members[number]) for number in sorted(members)]
        is_place = names.is_geometry(name) or names.is_coordinate_title(names.bare(name))
        variables[name] = _shared(name, parts) if is_place else _stacked(name, parts)
        log.info("Read '%s' from %d arrays, '%s' first.", name, len(parts), parts[0].name)
    return variables


def _require_pairs(families: dict[str, dict[int, str]]) -> None:
    by_group: dict[str, list[dict[int, str]]] = {}
    for name, members in families.items():
        if names.role_of(name) in ("f", "u"):
            by_group.setdefault(name.rpartition("/")[0], []).append(members)
    for first, *others in by_group.values():
        for other in others:
            for number in first.keys() ^ other.keys():
                alone = (first | other)[number]
                raise InputError(f"'{alone}' has no partner. Give each sample both f and u.")


def _stacked(name: str, parts: list[Variable]) -> Variable:
    first = parts[0]
    shape = (len(parts), *(size for size in first.shape if size > 1))

    def fetch() -> np.ndarray:
        values = np.empty(shape)
        for k, part in enumerate(parts):
            if part.shape != first.shape:
                raise InputError(
                    f"'{part.name}' is shaped {part.shape}, but '{first.name}' {first.shape}. "
                    "Put all samples on one grid."
                )
            sample = part.load()
            values = values.astype(np.result_type(values, sample), copy=False)
            values[k] = sample.reshape(shape[1:])
        return values

    dims = [dim for dim, size in zip(first.dims, first.shape, strict=False) if size > 1]
    dims = dims or [f"axis {k + 1} of {name}" for k in range(len(shape) - 1)]
    return Variable(name, shape, fetch, ("sample", *dims), first.label)


def _shared(name: str, parts: list[Variable]) -> Variable:
    """Coordinates that every group repeats."""

    def fetch() -> np.ndarray:
        values = parts[0].load()
        for part in parts[1:]:
            if not np.array_equal(part.load(), values):
                raise InputError(
                    f"'{part.name}' differs from '{parts[0].name}'. Put all samples on one grid."
                )
        return values

    return replace(parts[0], name=name, fetch=fetch)
