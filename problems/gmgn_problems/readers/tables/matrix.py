"""A measured matrix in one table.

A wide table has the sensors' positions down its first column, and the loads' along its first row.
A long one has a row for each entry, with columns such as sensor_x, source_x and value.
"""

import re
import unicodedata

import numpy as np

from gmgn_problems.errors import InputError, guess, left_out
from gmgn_problems.readers import names
from gmgn_problems.readers.tables.cells import Sheet, as_number
from gmgn_problems.readers.tables.frame import Frame, counts, require_a_clear_mark
from gmgn_problems.readers.variables import Variables, holding, in_memory

# By letter: the words in a title that say whose position it is.
OWNERS = {
    "x": {"sensor", "sensors", "receiver", "response", "output", "monitor", "row"},
    "y": {"source", "sources", "load", "loads", "tap", "force", "actuator", "input", "column"},
}
AXES = {"x": 0, "y": 1, "z": 2, "1": 0, "2": 1, "3": 2}
VALUES = {"matrix", "g", "value", "response", "u"}


def _words(title: str) -> list[str]:
    return re.findall(
        r"[a-z]+|\d+", names.title_and_unit(unicodedata.normalize("NFKC", title))[0].lower()
    )


def _owner_and_axis(title: str) -> tuple[str, int] | None:
    """ "sensor y (m)" and "x2" are ("x", 1)."""
    words = _words(title)
    owners = [letter for letter, known in OWNERS.items() if known.intersection(words)]
    if owners:
        rest = [word for word in words if word not in OWNERS[owners[0]] | {"position", "pos"}]
    else:
        owners, rest = words[:1], words[1:]
    if len(owners) != 1 or owners[0] not in OWNERS or len(rest) > 1 or set(rest) - AXES.keys():
        return None
    return owners[0], AXES[rest[0]] if rest else 0


def long_matrix(frame: Frame) -> Variables | None:
    """None if the titles are not those of one."""
    titles = {k: title for k, title in enumerate(frame.titles) if k not in frame.texts}
    value = next((k for k, t in titles.items() if VALUES.issuperset(_words(t) or [""])), None)
    places = {k: found for k in titles if k != value and (found := _owner_and_axis(titles[k]))}
    owners = [owner for owner, _ in places.values()]
    # Columns x, y and u are a field in a plane.
    says_so = any(_words(titles[k]) == ["matrix"] for k in titles) or any(
        OWNERS["y"].intersection(_words(titles[k])) for k in places
    )
    is_balanced = owners.count("x") == owners.count("y") > 0
    if value is None or not (says_so and is_balanced) or len(set(places.values())) < len(places):
        return None
    for k in sorted(set(range(len(frame.titles))) - {value, *places}):
        left_out("column '%s' of %s.", frame.titles[k], frame.name)

    arrays = {}
    entries = []
    units = {}
    for letter in OWNERS:
        columns = sorted((k for k in places if places[k][0] == letter), key=places.__getitem__)
        arrays[letter], which = np.unique(frame.values[:, columns], axis=0, return_inverse=True)
        entries.append(which.ravel())
        units[letter] = names.title_and_unit(titles[columns[0]])[1]
    shape = len(arrays["x"]), len(arrays["y"])
    flat = np.ravel_multi_index(entries, shape)
    if len(np.unique(flat)) < len(flat):
        raise InputError(
            f"{frame.name} has several rows for one sensor and one load. Give each pair once: "
            "average repeats, and keep one table for each channel or frequency."
        )
    arrays["matrix"] = np.full(shape, np.nan)
    arrays["matrix"].flat[flat] = frame.values[:, value]
    units["matrix"] = names.title_and_unit(titles[value])[1]
    return {name: holding(name, values, unit=units[name]) for name, values in arrays.items()}


def wide_matrix(sheet: Sheet) -> Variables | None:
    """None unless positions run along both edges, from a corner that is no number."""
    rows = [row for row in range(len(sheet)) if not _is_a_note(sheet, row)]
    if len(rows) < 3 or np.isfinite(sheet.row(rows[0])[0]):
        return None
    header, *body = rows
    width = len(sheet.row(header))
    if any(len(sheet.row(row)) != width for row in body):
        return None
    values = np.array([sheet.row(row) for row in body])
    titles = [_position(sheet, header, column) for column in range(width)]
    columns = [k for k in range(1, width) if np.isfinite([titles[k], *values[:, k]]).any()]
    across = np.array(titles)[columns]
    down = np.array([_position(sheet, row, 0) for row in body])
    corner = _words(sheet.texts.get(header, {}).get(0, "").replace("/", " "))
    first = _owner_and_axis(corner[0]) if corner else None
    # A column of x beside numbered samples is one field.
    is_titled = first is not None and corner not in (["x"], ["y"])
    if is_titled and len(across) / 2 < np.isfinite(across).sum() < len(across):
        raise InputError(
            f"Line {sheet.lines[header]} of {sheet.name} lacks a position above some column of "
            "numbers. Give one, or remove that column."
        )
    if len(across) < 2 or not np.isfinite(across).all() or (counts(across) and not is_titled):
        return None
    if not (is_titled or np.isfinite(down).all()):
        return None
    require_a_clear_mark(sheet, np.array(body), values)
    for row, position in zip(body, down, strict=True):
        if not np.isfinite(position) or sheet.texts.get(row, {}).keys() - {0}:
            raise InputError(
                f"Line {sheet.lines[row]} of {sheet.name} is not a position and then numbers. "
                "Correct or remove it, and leave an entry that was not measured empty."
            )
    values = values[:, columns]
    if first is None:
        guess(
            "%s has a row for each sensor. 'sensor' or 'source' in its corner says what "
            "the rows are.",
            sheet.name,
        )
    elif first[0] == "y":
        values, down, across = values.T, across, down
    return in_memory(matrix=values, x=down, y=across)


def _is_a_note(sheet: Sheet, row: int) -> bool:
    return len(sheet.texts.get(row, {})) < 2 and bool(np.isnan(sheet.row(row)).all())


def _position(sheet: Sheet, row: int, column: int) -> float:
    """Such as 0.25 or "y = 0.25"; NaN for a name."""
    text = sheet.texts.get(row, {}).get(column)
    if text is None:
        return sheet.values[sheet.starts[row] + column]
    number = as_number(text.partition("=")[2])
    return np.nan if number is None else number
