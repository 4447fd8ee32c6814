"""From a frame to named arrays.

A wide table has a sample in each row, or in each column. A long one has a row for each point of
each sample, with columns such as sample, x, f and u.
"""

import re
from typing import NamedTuple

import numpy as np

from gmgn_problems.errors import InputError, log
from gmgn_problems.readers import names
from gmgn_problems.readers.tables.cells import as_number
from gmgn_problems.readers.tables.frame import SUMMARY, Frame, counts, is_monotonic
from gmgn_problems.readers.variables import Variable, Variables

# A title that is a position, such as "0.25 mm" or "x = 0.25".
POSITION = re.compile(
    r"(?:(?P<name>[a-z]+)\s*[=:_ ]\s*)?(?P<number>[+-]?[\d.,]+(?:e[+-]?\d+)?)\s*[\[(]?"
    r"(?P<unit>[^\d\s\])]*)[\])]?",
    re.IGNORECASE,
)


class Column(NamedTuple):
    position: int
    title: str
    label: dict[str, str]


def as_variables(frame: Frame, name: str) -> Variables:
    columns = _columns(frame)
    coordinates = _coordinate_columns(frame, columns)
    others = [column for column in columns if column not in coordinates]
    if coordinates and _points_repeat(frame, coordinates):
        return _long(frame, coordinates, others, name)
    return _wide(frame, coordinates, others, name)


def _columns(frame: Frame) -> list[Column]:
    """Less the empty ones that spreadsheets leave at the sides."""
    columns = []
    for k in range(frame.values.shape[1]):
        title, unit = names.title_and_unit(frame.titles[k] if frame.titles else "")
        unit = frame.units[k] if frame.units else unit
        columns.append(Column(k, title, {"units": unit} if unit else {}))

    def is_empty(column: Column) -> bool:
        has_text = column.title or column.position in frame.texts
        return not has_text and bool(np.isnan(frame.values[:, column.position]).all())

    for side in 0, -1:
        while is_empty(columns[side]):
            _not_used(frame, [columns.pop(side)], "which is empty")
    return columns


def _coordinate_columns(frame: Frame, columns: list[Column]) -> list[Column]:
    """Titled like "x (m)". They lead the table, or run one way."""
    titled = [c for c in columns if names.is_coordinate_title(c.title)]
    titled = [c for c in titled if c.position not in frame.texts]
    if len({column.title.lower() for column in titled}) < len(titled) or len(titled) > 3:
        return []  # the titles name points or samples
    leading = titled and columns.index(titled[0]) <= 1
    is_long = any(names.role_of(column.title) for column in columns)
    if leading or is_long or len(titled) > 1:
        return titled
    return [column for column in titled if is_monotonic(frame.values[:, column.position])]


def _points_repeat(frame: Frame, coordinates: list[Column]) -> bool:
    points = frame.values[:, [column.position for column in coordinates]]
    return len(np.unique(points, axis=0)) <= 0.6 * len(points)


def _entries(frame: Frame, column: Column) -> list[str]:
    if column.position in frame.texts:
        return frame.texts[column.position]
    return [f"{value:g}" for value in frame.values[:, column.position]]


def _not_used(frame: Frame, columns: list[Column], why: str) -> None:
    for column in columns:
        title = f"'{column.title}'" if column.title else column.position + 1
        log.info("Not used: column %s of %s, %s.", title, frame.name, why)


def _coordinate_variables(columns: list[Column], points: np.ndarray, dim: str) -> Variables:
    return {
        column.title: Variable(column.title, values.shape, values.view, (dim,), column.label)
        for column, values in zip(columns, points.T, strict=True)
    }


def _wide(frame: Frame, coordinates: list[Column], columns: list[Column], name: str) -> Variables:
    row_labels = []
    along_rows = _index(frame, columns)
    if along_rows is not None:
        index = frame.values[:, columns[0].position]
        columns = columns[1:]
        is_whole = bool((index == index.round()).all())
        if not (coordinates or along_rows.title or is_whole) and is_monotonic(index):
            coordinates = [] if _positions(columns) else [along_rows._replace(title="x")]
        if not coordinates:
            row_labels = _entries(frame, along_rows)
            _not_used(frame, [along_rows], "which labels the rows")
    remarks = [c for c in columns if c.position in frame.texts or SUMMARY.fullmatch(c.title)]
    _not_used(frame, remarks, "which holds no sample")
    columns = [column for column in columns if column not in remarks]

    variables: Variables = {}
    dims: tuple[str, ...] = ()
    if coordinates:
        points = frame.values[:, [column.position for column in coordinates]]
        variables = _coordinate_variables(coordinates, points, "point")
        dims = ("point", "sample")
        if not columns:  # a file of coordinates alone
            return {name: Variable(name, points.shape, points.view)}
    elif position := _positions(columns):
        variables = {position.name: position}
        dims = ("sample", "point")
    if not columns:
        raise InputError(f"{frame.name} holds no rows of numbers. Give one sample per row.")
    for key, group in (_by_role(columns) or {name: columns}).items():
        values = _block(frame, group)
        labels = row_labels
        if not frame.titles and not coordinates:
            values, labels = _without_counters(frame, values, row_labels)
        shared = group[0].label if all(c.label == group[0].label for c in group) else {}
        entries = labels, [names.without_role(column.title) for column in group if frame.titles]
        variables[key] = Variable(key, values.shape, values.view, dims, shared, entries)
    return variables


def _block(frame: Frame, columns: list[Column]) -> np.ndarray:
    """Without a copy where the columns adjoin."""
    first = columns[0].position
    last = columns[-1].position
    if last - first + 1 == len(columns):
        return frame.values[:, first : last + 1]
    return frame.values[:, [column.position for column in columns]]


def _index(frame: Frame, columns: list[Column]) -> Column | None:
    """The first column, if it labels the rows."""
    if not columns:
        return None
    first = columns[0]
    if first.position in frame.texts or names.is_sample_title(first.title):
        return first
    is_corner = frame.titles and not first.title and len(columns) > 1 and columns[1].title
    is_counter = frame.titles and counts(frame.values[:, first.position])
    if is_corner or is_counter or first.title.lower() == "unnamed: 0":
        return first
    return None


def _positions(columns: list[Column]) -> Variable | None:
    """The coordinates that the titles state, if they do."""
    matches = [POSITION.fullmatch(column.title) for column in columns]
    found = [match for match in matches if match]
    if len(found) < max(2, len(columns)) or len({(m["name"], m["unit"]) for m in found}) > 1:
        return None
    name = found[0]["name"]
    unit = found[0]["unit"] or columns[0].label.get("units")
    values = np.array([as_number(match["number"]) for match in found], dtype=float)
    if not is_monotonic(values) or (name and not names.is_coordinate_title(name)):
        return None
    if counts(values) and not unit and "=" not in columns[0].title:
        return None
    return Variable(name or "x", values.shape, values.view, ("point",), {"units": unit or ""})


def _by_role(columns: list[Column]) -> dict[str, list[Column]] | None:
    """A table with both: columns titled f1, f2, ... and u1, u2, ..."""
    groups: dict[str, list[Column]] = {"f": [], "u": []}
    for column in columns:
        role = names.role_of(re.split(r"[\d\W_]", column.title)[0])
        if role not in groups:
            return None
        groups[role].append(column)
    return groups if all(groups.values()) else None


def _without_counters(
    frame: Frame, values: np.ndarray, labels: list[str]
) -> tuple[np.ndarray, list[str]]:
    """Drop a first row and a first column that only count."""

    def only_counts(line: np.ndarray) -> bool:
        return counts(line[1:] if np.isnan(line[0]) else line)

    has_row = only_counts(values[0])
    has_column = only_counts(values[:, 0])
    if has_row:
        log.info("Not used: the first row of %s, which counts the columns.", frame.name)
        values, labels = values[1:], labels[1:]
    if has_column:
        log.info("Not used: the first column of %s, which counts the rows.", frame.name)
        values = values[:, 1:]
    return values, labels


def _long(frame: Frame, coordinates: list[Column], columns: list[Column], name: str) -> Variables:
    import pandas as pd  # slow to import

    keys = [c for c in columns if names.is_sample_title(c.title) or c.position in frame.texts]
    keys = [c for c in keys if len(set(_entries(frame, c))) <= len(frame.values) // 2]
    numeric = [c for c in columns if c.title and c not in keys and c.position not in frame.texts]
    fields = [c for c in numeric if names.role_of(c.title)] or numeric[-1:]
    channels = [c for c in numeric + keys if c.title.lower() in names.CHANNEL_DIMS]
    keys = [column for column in keys if column not in channels]
    points = frame.values[:, [column.position for column in coordinates]]
    point = pd.MultiIndex.from_arrays(list(points.T)).factorize()[0]
    distinct = points[np.unique(point, return_index=True)[1]]
    channel = pd.factorize(np.array(_entries(frame, channels[0])))[0] if channels else 0 * point
    if not keys:  # any other column that has one value for each sample
        count = -(-len(point) // (len(distinct) * (channel.max() + 1)))
        others = (column for column in numeric if column not in fields + channels)
        keys = [column for column in others if len(set(_entries(frame, column))) == count]
    if keys:
        sample, labels = pd.factorize(np.array(_entries(frame, keys[0])))
    else:
        log.info("Guess: a sample of %s ends where its points start again.", frame.name)
        sample = pd.Series(point).groupby([channel, point]).cumcount().to_numpy()
        labels = []
    shape = (int(sample.max()) + 1, int(channel.max()) + 1, len(distinct))
    flat = np.ravel_multi_index((sample, channel, point), shape)
    if not fields or len(np.unique(flat)) < len(flat):
        raise InputError(
            f"{frame.name} has several rows for one point of one sample, or no column of values. "
            "Title its columns sample, x (y, z), f and u, and give each point once."
        )
    variables = _coordinate_variables(coordinates, distinct, "point")
    for column in fields:
        values = np.full(shape, np.nan)
        values.flat[flat] = frame.values[:, column.position]
        key = column.title if len(fields) > 1 else name
        dims = ("sample", "channel", "point")
        variables[key] = Variable(key, shape, values.view, dims, column.label, (list(labels), []))
    unused = [column for column in columns if column not in [*fields, *keys[:1], *channels[:1]]]
    _not_used(frame, unused, "which is neither f, u, a coordinate nor the sample")
    return variables
