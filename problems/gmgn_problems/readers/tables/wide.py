"""A table with a sample in each row, or in each column."""

import re
from collections.abc import Collection
from dataclasses import replace

import numpy as np

from gmgn_problems.errors import InputError, guess, log
from gmgn_problems.readers import names, units
from gmgn_problems.readers.tables.cells import as_number
from gmgn_problems.readers.tables.columns import (
    Column,
    coordinate_variables,
    labels_of_rows,
    not_used,
    without_uncertainties,
)
from gmgn_problems.readers.tables.frame import SUMMARY, Frame, counts, is_monotonic
from gmgn_problems.readers.variables import Variable, Variables, as_text, holding

# A title that is a position, such as "0.25 mm" or "x = 0.25".
POSITION = re.compile(
    r"(?:(?P<name>[a-z]+)\s*[=:_ ]\s*)?(?P<number>[+-]?[\d.,]+(?:e[+-]?\d+)?)\s*[\[(]?"
    r"(?P<unit>[^\d\s\])]*)[\])]?",
    re.IGNORECASE,
)
MOSTLY = 0.8  # if this share of the titles are positions, the others are mistakes
PROBE = re.compile(r"Probe (\d+) \((\S+) (\S+) (\S+)\).*")


def read_probes(frame: Frame, name: str) -> Variables:
    """OpenFOAM lists their points in comments, and then gives a row for each time."""
    matches = (PROBE.fullmatch(" ".join(cells)) for cells in frame.headings)
    points = np.array(list({m[1]: m.groups()[1:] for m in matches if m}.values()), dtype=float)
    if not 0 < len(points) == frame.values.shape[1] - 1:
        return {}
    field = holding(name, frame.values[:, 1:], ("sample", "point"))
    field.entries[0] = Column(0, "time", "").entries(frame)
    axes = [Column(0, letter, "") for letter in "xyz"]
    return coordinate_variables(axes, points) | {name: field}


def read_wide(
    frame: Frame, axes: list[Column], columns: list[Column], name: str, named: Collection[str]
) -> Variables:
    """`axes` hold coordinates, and `columns` are the others."""
    labels = labels_of_rows(frame, columns)
    columns = [column for column in columns if column not in labels]
    remarks = [c for c in columns if c.position in frame.texts or SUMMARY.fullmatch(c.title)]
    not_used(frame, labels[1:] + remarks, "which holds no sample")
    columns = without_uncertainties(frame, [c for c in columns if c not in remarks], named)
    points = frame.values[:, [column.position for column in axes]]
    if not (columns or axes):
        raise InputError(f"{frame.name} holds no rows of numbers. Give one sample per row.")
    if not columns:  # a file of coordinates alone
        return {name: holding(name, points, unit=_to_one_unit(points, [c.unit for c in axes]))}

    variables = coordinate_variables(axes, points)
    across = None if axes else _positions(columns)
    if labels and not (axes or across) and (down := _positions_down(frame, labels[0])):
        variables = {down.name: down}
        labels = []
    rows = {0: labels[0].entries(frame)} if labels else {}
    for variable in variables.values():
        variable.entries = dict(rows)
    counted = names.counted_by(labels[0].title) if labels else None
    dims: tuple[str, ...] = ()
    if variables or (counted == "point" and not across):
        dims = ("point", "sample")
    elif across or counted == "sample":
        dims = ("sample", "point")
    for key, group in _fields(columns, name, named).items():
        field = replace(_block(frame, group, key), dims=dims, entries=dict(rows), is_table=True)
        if frame.titles and not across:
            field.entries[1] = [column.whole for column in group]
        variables[key] = field if frame.titles else _without_counters(frame, field)
    return variables | ({across.name: across} if across else {})


def _fields(columns: list[Column], name: str, named: Collection[str]) -> dict[str, list[Column]]:
    """The titles may tell f from u, one quantity from another, or a vector's components."""
    groups: dict[str, list[Column]] = {}
    for column in columns:
        groups.setdefault(column.quantity.lower(), []).append(column)
    wholes, components = zip(*map(names.component_of, groups), strict=True)
    if len(set(wholes)) == 1 < len(groups) and all(components):
        return {f"{name}_{k}": group for k, group in zip(components, groups.values(), strict=True)}
    has_both = {"f", "u"} <= set(map(names.role_of, wholes))
    has_named = any(names.is_named(whole, named) for whole in wholes)
    if len(groups) > 1 and (has_both or has_named or all("@" in c.title for c in columns)):
        return {group[0].quantity: group for group in groups.values()}
    return {name: columns}


def _block(frame: Frame, columns: list[Column], name: str) -> Variable:
    """In the first column's unit. Without a copy where the columns adjoin."""
    positions = [column.position for column in columns]
    values = frame.values[:, positions[0] : positions[-1] + 1]
    if values.shape[1] != len(columns):
        values = frame.values[:, positions]
    return holding(name, values, unit=_to_one_unit(values, [column.unit for column in columns]))


def _to_one_unit(values: np.ndarray, given: list[str]) -> str:
    """In place, along the last axis. What follows a title in brackets may also be no unit."""
    first, *others = dict.fromkeys(filter(None, given)) or [""]
    for own in others:
        try:
            units.converted(1.0, own, first, "")
        except InputError:
            guess("'%s' and '%s' in the titles are no units, as they do not convert.", first, own)
            return ""
    for own in others:
        which = np.equal(given, own)
        values[..., which] = units.converted(values[..., which], own, first, "")
    return first


def _positions(columns: list[Column]) -> Variable | None:
    """The coordinates that the titles state, if they do."""
    found = {column: match for column in columns if (match := POSITION.fullmatch(column.title))}
    titles = {match["name"] for match in found.values()}
    if len(found) < max(2, MOSTLY * len(columns)) or len(titles) > 1:
        return None
    name = titles.pop() or "x"
    if not names.is_coordinate_title(name):
        return None
    values = np.array([as_number(match["number"]) for match in found.values()], dtype=float)
    unit = _to_one_unit(values, [match["unit"] or column.unit for column, match in found.items()])
    says_so = unit or "=" in columns[0].title
    only_number = counts(values) or not (is_monotonic(values) or (values % 1).any())
    if not is_monotonic(np.sort(values)) or (only_number and not says_so):
        return None
    for column in sorted(set(columns) - found.keys()):
        raise InputError(
            f"Among positions, number {column.position + 1} is '{column.title}'. Correct it."
        )
    return holding(name, values, ("point",), unit)


def _positions_down(frame: Frame, first: Column) -> Variable | None:
    """From pandas' index, which has no title; or from cells such as "0.25 mm", under one."""
    if first.position in frame.texts:
        cells = [Column(k, text, first.unit) for k, text in enumerate(first.entries(frame))]
        return _positions(cells) if names.is_coordinate_title(first.title) else None
    index = frame.values[:, first.position]
    if not first.title and (index % 1).any() and is_monotonic(np.sort(index)):
        return holding("x", index, ("point",))
    return None


def _without_counters(frame: Frame, field: Variable) -> Variable:
    """A first row and a first column that count, in any order, are labels."""
    values = field.load()
    for axis, kind in enumerate(("row", "column")):
        line = values.take(0, axis)
        if counts(np.sort(line[1:] if np.isnan(line[0]) else line)) and values.shape[axis] > 1:
            log.info("The first %s of %s only counts, and so is taken as labels.", kind, frame.name)
            field = field.taken(axis, np.arange(1, field.shape[axis]))
            field.entries[1 - axis] = list(map(as_text, line[-field.shape[1 - axis] :].tolist()))
    return field
