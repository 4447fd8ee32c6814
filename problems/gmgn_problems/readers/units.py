"""Bringing values to one unit, through pint. A value that states no unit is left as it is."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import cache, partial
from typing import Any

import numpy as np

from gmgn_problems.errors import InputError, log
from gmgn_problems.readers.variables import Variable

DEGREES = re.compile(r"degrees?_?(?:east|north|[EN])")


@cache
def _registry() -> Any:
    import pint  # slow to import, and needed only where units differ

    # The CF conventions write m-2 for m^-2, and degrees_east for degrees.
    spellings = partial(re.sub, r"(?<=[a-zA-Z])(-?\d)\b", r"^\1"), partial(DEGREES.sub, "degree")
    return pint.UnitRegistry(preprocessors=list(spellings))


def converted(values: Any, own: str, wanted: str, what: str) -> Any:
    if not own or not wanted or own == wanted:
        return values
    try:
        return _registry().Quantity(values, own).m_as(wanted)
    except Exception as error:  # pint's parser passes on those of Python's tokenizer
        if own.casefold() == wanted.casefold():
            return values
        raise InputError(
            f"{what} is in '{own}', which does not convert to the '{wanted}' that it goes with. "
            "Give both in one unit."
        ) from error


def in_unit(variable: Variable, unit: str) -> Variable:
    if not _is_converted(variable, unit):
        return variable
    return replace(
        variable,
        fetch=lambda: converted(variable.load(), variable.unit, unit, variable.name),
        label=variable.label | {"units": unit},
    )


def by_axis(given: Sequence[Variable], dim: int) -> list[Variable]:
    """The variable that holds each coordinate: one for each axis, or one for all."""
    return list(given) * dim if len(given) == 1 else list(given)


def in_units(columns: Any, given: Sequence[Variable], units: Sequence[str]) -> list[np.ndarray]:
    """A vector of coordinates for each axis, as read from the `given` variables."""
    columns = list(columns)
    axes = zip(range(len(columns)), by_axis(given, len(columns)), units, strict=False)
    for k, variable, unit in axes:
        if _is_converted(variable, unit):
            columns[k] = converted(columns[k], variable.unit, unit, variable.name)
    return columns


def points_in(points: np.ndarray, given: Sequence[Variable], units: Sequence[str]) -> np.ndarray:
    return np.column_stack(in_units(points.T, given, units))


def require_same(labels: Mapping[str, Any], trained: Mapping[str, Any]) -> None:
    """Of a whole dataset, against the labels of a model's training data."""
    for key in sorted(labels.keys() & trained.keys()):
        own, wanted = labels[key].get("units", ""), trained[key].get("units", "")
        if converted(1.0, own, wanted, key) != 1:
            raise InputError(f"{key} is in '{own}', but was in '{wanted}' in training. Convert it.")


def _is_converted(variable: Variable, unit: str) -> bool:
    if converted(1.0, variable.unit, unit, f"'{variable.name}'") == 1:
        return False
    log.info("'%s' is converted from %s to %s.", variable.name, variable.unit, unit)
    return True


def in_one_piece(variable: Variable) -> Variable:
    """Longitudes are cut where their widest gap is, so that the date line tears no region."""
    is_east = variable.unit.lower() in ("degrees_east", "degree_east", "degrees_e", "degree_e")
    if not (is_east or re.fullmatch(r"(.*/)?lon(gitude)?", variable.name.lower())):
        return variable

    def fetch() -> np.ndarray:
        values = variable.load_real()
        places = np.unique(values[np.isfinite(values)])
        gaps = np.diff(places)
        if len(gaps) and 0 < 2 * (360 - np.ptp(places)) < gaps.max() > 2 * np.median(gaps):
            return np.where(values <= places[gaps.argmax()], values + 360, values)
        return values

    return replace(variable, fetch=fetch)
