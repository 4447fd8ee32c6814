"""From a frame to labelled arrays.

A wide table has a sample in each row, or in each column. A long one has a row for each point of
each sample, with columns such as sample, x, f and u.
"""

import re
from collections.abc import Collection
from contextlib import suppress
from dataclasses import replace

import numpy as np
import pandas as pd

from gmgn_problems.errors import InputError, guess, left_out
from gmgn_problems.limits import require_field_within
from gmgn_problems.readers import names, units
from gmgn_problems.readers.tables import columns as kinds
from gmgn_problems.readers.tables.cells import as_number
from gmgn_problems.readers.tables.columns import Column, not_used
from gmgn_problems.readers.tables.frame import SUMMARY, Frame, counts, is_monotonic
from gmgn_problems.readers.variables import Variable, Variables, as_text, holding

# A title that is a position, such as "0.25 mm" or "x = 0.25".
POSITION = re.compile(
    r"(?:(?P<name>[a-z]+)\s*[=:_ ]\s*)?(?P<number>[+-]?[\d.,]+(?:e[+-]?\d+)?)\s*[\[(]?"
    r"(?P<unit>[^\d\s\])]*)[\])]?",
    re.IGNORECASE,
)
PROBE = re.compile(r"Probe (\d+) \((\S+) (\S+) (\S+)\).*")  # as OpenFOAM lists them


def as_variables(frame: Frame, name: str, named: Collection[str]) -> Variables:
    if probes := _probes(frame, name):
        return probes
    coordinates, others = kinds.with_coordinates_apart(frame, kinds.columns_of(frame), named)
    if coordinates:
        points = frame.values[:, [column.position for column in coordinates]]
        point = pd.MultiIndex.from_arrays(list(points.T)).factorize()[0]
        first = np.unique(point, return_index=True)[1]
        values = [c.position for c in others if names.counted_by(c.title) != "point"]
        if (
            len(first) < len(point)
            and not frame.texts
            and _repeats(frame.values[:, values], first[point])
        ):
            left_out("%d row(s) of %s, which repeat others.", len(point) - len(first), frame.name)
            frame = replace(frame, values=frame.values[first])
        elif len(first) <= 0.6 * len(point):
            fields = _long(
                frame, point, kinds.without_uncertainties(frame, others, named), name, named
            )
            return _coordinate_variables(coordinates, points[first]) | fields
    return _wide(frame, coordinates, others, name, named)


def _repeats(values: np.ndarray, origins: np.ndarray) -> bool:
    return np.array_equal(values, values[origins], equal_nan=True)


def _coordinate_variables(columns: list[Column], points: np.ndarray) -> Variables:
    pairs = zip(columns, points.T, strict=True)
    return {c.title: holding(c.title, values, ("point",), c.unit) for c, values in pairs}


def _probes(frame: Frame, name: str) -> Variables:
    """With a row for each time, which is in the first column."""
    matches = (PROBE.fullmatch(" ".join(cells)) for cells in frame.headings)
    points = np.array(list({m[1]: m.groups()[1:] for m in matches if m}.values()), dtype=float)
    if not 0 < len(points) == frame.values.shape[1] - 1:
        return {}
    field = holding(name, frame.values[:, 1:], ("sample", "point"))
    field.entries[0] = list(map(as_text, frame.values[:, 0].tolist()))
    return _coordinate_variables([Column(0, letter, "") for letter in "xyz"], points) | {
        name: field
    }


def _wide(
    frame: Frame,
    coordinates: list[Column],
    columns: list[Column],
    name: str,
    named: Collection[str],
) -> Variables:
    labels = kinds.labels_of_rows(frame, columns)
    columns = [column for column in columns if column not in labels]
    remarks = [c for c in columns if c.position in frame.texts or SUMMARY.fullmatch(c.title)]
    not_used(frame, labels[1:] + remarks, "which holds no sample")
    columns = kinds.without_uncertainties(frame, [c for c in columns if c not in remarks], named)
    position = None if coordinates else _positions(columns)
    if labels and not (coordinates or position or labels[0].title):
        index = frame.values[:, labels[0].position]
        if (index % 1).any() and is_monotonic(np.sort(index)):  # pandas' index holds them
            coordinates = [labels.pop(0)._replace(title="x")]
    if labels and labels[0].position in frame.texts and not (coordinates or position):
        beside = _positions([Column(0, text, "") for text in labels[0].entries(frame)])
        if beside and (beside.unit or "=" in labels[0].entries(frame)[0]):
            frame.values[:, labels[0].position] = beside.load()
            coordinates = [labels.pop(0)._replace(title=beside.name, unit=beside.unit)]
    points = frame.values[:, [column.position for column in coordinates]]
    if not columns:
        if not coordinates:
            raise InputError(f"{frame.name} holds no rows of numbers. Give one sample per row.")
        unit = coordinates[0].unit
        points = np.column_stack(
            [
                units.converted(v, c.unit, unit, frame.name)
                for v, c in zip(points.T, coordinates, strict=True)
            ]
        )
        return {name: holding(name, points, unit=unit)}

    variables = _coordinate_variables(coordinates, points)
    rows = {0: labels[0].entries(frame)} if labels else {}
    for variable in variables.values():
        variable.entries = dict(rows)
    counted = names.counted_by(labels[0].title) if labels else None
    dims: tuple[str, ...] = ()
    if coordinates or (counted == "point" and not position):
        dims = ("point", "sample")
    elif position or counted == "sample":
        dims = ("sample", "point")
    for key, group in _fields(columns, name, named).items():
        field = replace(_block(frame, group, key), dims=dims, entries=dict(rows), is_table=True)
        if frame.titles and not position:
            field.entries[1] = [names.component_of(column.title)[0] for column in group]
        variables[key] = field if frame.titles else _without_counters(frame, field)
    return variables | ({position.name: position} if position else {})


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
    return holding(name, values, unit=_to_one_unit(values, [c.unit for c in columns], frame.name))


def _to_one_unit(values: np.ndarray, given: list[str], where: str) -> str:
    """In place, along the last axis. What follows a title in brackets may also be no unit."""
    distinct = list(dict.fromkeys(filter(None, given)))
    with suppress(InputError):
        others = {own: np.equal(given, own) for own in distinct[1:]}
        found = [
            units.converted(values[..., k], own, distinct[0], where) for own, k in others.items()
        ]
        for which, part in zip(others.values(), found, strict=True):
            values[..., which] = part
        return distinct[0] if distinct else ""
    guess("'%s' and '%s' in %s are no units, as they do not convert.", *distinct[:2], where)
    return ""


def _positions(columns: list[Column]) -> Variable | None:
    """The coordinates that the titles state, if they do."""
    found = [match for column in columns if (match := POSITION.fullmatch(column.title))]
    if len(found) < max(2, 0.8 * len(columns)) or len({match["name"] for match in found}) > 1:
        return None
    name = found[0]["name"]
    if name and not names.is_coordinate_title(name):
        return None
    values = np.array([as_number(match["number"]) for match in found], dtype=float)
    given = [match["unit"] or columns[0].unit for match in found]
    unit = _to_one_unit(values, given, "the titles")
    are_labels = counts(values) or not (is_monotonic(values) or (values % 1).any())
    if not is_monotonic(np.sort(values)) or (
        are_labels and not unit and "=" not in columns[0].title
    ):
        return None
    for column in columns:
        if not POSITION.fullmatch(column.title):
            raise InputError(
                f"The titles are positions, but column {column.position + 1} has '{column.title}'. "
                "Give it one, or remove it."
            )
    return holding(name or "x", values, ("point",), unit)


def _without_counters(frame: Frame, field: Variable) -> Variable:
    """A first row and a first column that count, in any order, are labels."""
    values = field.load()
    for axis in 0, 1:
        line = values.take(0, axis)
        if counts(np.sort(line[1:] if np.isnan(line[0]) else line)) and values.shape[axis] > 1:
            left_out("the first %s of %s, but as labels.", ("row", "column")[axis], frame.name)
            field = field.taken(axis, np.arange(1, field.shape[axis]))
            field.entries[1 - axis] = list(map(as_text, line[-field.shape[1 - axis] :].tolist()))
    return field


def _long(
    frame: Frame, point: np.ndarray, columns: list[Column], name: str, named: Collection[str]
) -> Variables:
    """`point` numbers each row's point."""
    keys = [
        c
        for c in columns
        if names.counted_by(c.title) in ("sample", "") or c.position in frame.texts
    ]
    keys = [c for c in keys if len(set(c.entries(frame))) <= len(point) // 2]
    keys.sort(key=lambda column: names.counted_by(column.title) != "sample")
    numeric = [c for c in columns if c.title and c not in keys and c.position not in frame.texts]
    channels = [c for c in numeric + keys if c.title.lower() in names.CHANNEL_DIMS]
    keys = [column for column in keys if column not in channels]
    numeric = [c for c in numeric if c not in channels and names.counted_by(c.title) != "point"]
    wholes = {column: names.component_of(column.title)[0] for column in numeric}
    fields = [
        c for c, whole in wholes.items() if names.role_of(whole) or names.is_named(whole, named)
    ]
    channel, channel_labels = _numbered(channels[0].entries(frame)) if channels else (0 * point, [])
    if not keys:  # any other column that has one value for each sample
        count = -(-len(point) // ((point.max() + 1) * (channel.max() + 1)))
        keys = [c for c in numeric if c not in fields and len(set(c.entries(frame))) == count]
    if not fields:
        others = [c for c in numeric if c not in keys[:1] and not names.condition_of(c.title)]
        fields = [column for column in others if wholes[column] == wholes[others[-1]]]
        if len(fields) < len(others):
            guess(
                "the values of %s are '%s'. --f-name and --u-name settle this.",
                frame.name,
                fields[0].title,
            )
    if keys:
        sample, sample_labels = _numbered(keys[0].entries(frame))
    else:
        guess(
            "a sample of %s ends where its points start again. A column 'sample' settles this.",
            frame.name,
        )
        sample = pd.Series(point).groupby([channel, point]).cumcount().to_numpy()
        sample_labels = []
    shape = (int(sample.max()) + 1, int(channel.max()) + 1, int(point.max()) + 1)
    require_field_within(frame.name, shape)
    flat = np.ravel_multi_index((sample, channel, point), shape)
    if not fields or len(np.unique(flat)) < len(flat):
        raise InputError(
            f"{frame.name} has several rows for one point of one sample, or no column of values. "
            "Title its columns sample, x (y, z), f and u, and give each point once."
        )
    is_one_field = len({wholes[column] for column in fields}) == 1
    parameters = [column for column in numeric if column.title.lower() == "mu"]
    variables = {}
    for column in fields + parameters:
        values = np.full(shape, np.nan)
        values.flat[flat] = frame.values[:, column.position]
        key = column.title
        if is_one_field and column in fields:
            key = f"{name}_{names.component_of(key)[1]}".removesuffix("_")
        field = holding(key, values, ("sample", "channel", "point"), column.unit)
        field.entries = {k: own for k, own in enumerate((sample_labels, channel_labels)) if own}
        variables[key] = field if channels else field.with_axes([0, 2])
    used = [*fields, *parameters, *keys[:1], *channels[:1]]
    not_used(frame, [c for c in columns if c not in used], "which is no field, coordinate or label")
    return variables


def _numbered(entries: list[str]) -> tuple[np.ndarray, list[str]]:
    """Each row's number among the labels: in the file's order, unless its rows are shuffled."""
    numbers, labels = pd.factorize(np.array(entries))
    steps = np.diff(numbers) % len(labels)
    if (steps <= 1).all():
        return numbers, labels.tolist()
    ordered = sorted(labels.tolist(), key=names.natural)
    return pd.Index(ordered).get_indexer(labels)[numbers], ordered
