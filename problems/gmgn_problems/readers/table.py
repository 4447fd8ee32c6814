"""CSV files of numbers, as spreadsheets and scripts save them."""

import csv
import re
from pathlib import Path
from typing import NamedTuple

import numpy as np

from gmgn_problems.errors import InputError
from gmgn_problems.readers.text import decode

MISSING = {"", "nan", "na", "n/a", "#n/a", "null"}
COORDINATE_TITLES = {"x", "y", "t", "z", "s", "r", "position", "coordinate", "time"}
INDEX_TITLES = {"", "id", "index", "sample", "case", "run", "no", "#"}
NUMBER = re.compile(r"[+-]?(\d[\d.,]*|[.,]\d+)(e[+-]?\d+)?|[+-]?inf(inity)?")
# Excel's error values, such as #DIV/0!, start with # too.
COMMENT = re.compile(r"sep=|#(?!n/a|[a-z/0]+[!?])")


class Table(NamedTuple):
    """The numbers, the coordinates that a titled column gave to the rows, if any, and the
    names of the rows and of the columns, which may be empty."""

    values: np.ndarray
    row_coordinates: np.ndarray | None
    names: tuple[list[str], list[str]]


def _cleaned(cell: str) -> str:
    return cell.strip().strip("'").replace("\u2212", "-").lower()


def _is_number(cell: str) -> bool:
    return NUMBER.fullmatch(cell) is not None


def _rows(path: Path) -> list[tuple[int, list[str]]]:
    """(line number, cells) of each row that is not blank."""
    lines = decode(path).split("\n")
    # The delimiter is read from the end of the file, where no title can mislead.
    tail = [line for line in lines if re.search(r"\d", line) and line[0] != "#"][-2:]
    bare = [re.sub(r'"[^"]*"', "", line).strip(" ") for line in tail]
    delimiter = next((d for d in ";\t|," if bare and all(d in line for line in bare)), " ")
    if delimiter == "," and all(re.search(r"\d,\d+(e[+-]?\d+)? +[+-]?\d", line) for line in bare):
        delimiter = " "
    rows = []
    for number, line in enumerate(lines, 1):
        line = line.strip() if delimiter == " " else line
        cells = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True), [])
        if any(cell.strip() for cell in cells) and not COMMENT.match(line.lower()):
            rows.append((number, [_cleaned(cell) for cell in cells]))
    return rows


def read_table(path: Path) -> Table:
    try:
        rows = _rows(path)
    except csv.Error as error:
        raise InputError(f"{path} is not CSV text ({error}). Save it as CSV again.") from error
    # Titles and headers are the leading rows that hold text and, past a label, hardly a number.
    headings: list[list[str]] = [[]]
    while rows and _is_heading(rows[0][1]):
        headings.insert(0, rows.pop(0)[1])
    # The header has more distinct cells than a title or a row of units.
    header = max(headings, key=lambda cells: len(set(cells) - {""}))
    if not rows:
        raise InputError(f"{path} holds no rows of numbers. Give one sample per row.")
    width = len(rows[0][1])
    for number, cells in rows:
        if len(cells) != width:
            raise InputError(
                f"Line {number} of {path} has {len(cells)} values, but line {rows[0][0]} has "
                f"{width}. Give every row the same length, or copy the file again if it was cut."
            )
    # Spreadsheets leave empty columns at the sides, and scripts a label before each row.
    columns = list(range(width))
    for side in (0, -1):
        while not any(header[columns[side] :][:1]) and not any(
            row[columns[side]] for _, row in rows
        ):
            columns.pop(side)
    first = [cells[columns[0]] for _, cells in rows]
    title, labels = header[columns[0]] if len(header) == width else None, []
    if not any(_is_number(cell) or cell in MISSING for cell in first):
        columns, title, labels = columns[1:], None, first
    if columns and not any(
        _is_number(c[columns[-1]]) or c[columns[-1]] in MISSING for _, c in rows
    ):
        columns = columns[:-1]  # remarks
    values = _numbers(path, [(number, [cells[k] for k in columns]) for number, cells in rows])
    titles = [header[k] for k in columns] if len(header) == width else []
    if (k := _coordinate_column(titles, values)) is not None:
        return Table(np.delete(values, k, 1), values[:, k], ([], titles[:k] + titles[k + 1 :]))
    if title in INDEX_TITLES - {""}:
        return Table(values[:, 1:], None, (first, titles[1:]))
    values = _without_counters(values)
    return Table(values, None, (labels[-len(values) :], titles[-values.shape[1] :]))


def _is_heading(cells: list[str]) -> bool:
    text = [not _is_number(cell) for cell in cells if cell not in MISSING]
    return any(text) and (len(text) == 1 or sum(text) > len(text) / 2)


def _coordinate_column(titles: list[str], values: np.ndarray) -> int | None:
    """A column titled like "x (m)". Titles such as "x = 0", "x = 1" name the points instead."""
    words = [re.split(r"[ (\[]", title)[0] for title in titles]
    for k, word in enumerate(words):
        if word in COORDINATE_TITLES and words.count(word) == 1:
            steps = np.diff(values[:, k])
            if k == 0 or (len(steps) > 3 and ((steps > 0).all() or (steps < 0).all())):
                return k
    return None


def _without_counters(values: np.ndarray) -> np.ndarray:
    """Drop a first row and a first column that only count, as pandas writes them."""

    def counts(line: np.ndarray) -> bool:
        line = line[1:] if len(line) and np.isnan(line[0]) else line
        return len(line) > 3 and line[0] in (0, 1) and bool((np.diff(line) == 1).all())

    row, column = counts(values[0]), counts(values[:, 0])
    return values[int(row) :, int(column) :]


def _numbers(path: Path, rows: list[tuple[int, list[str]]]) -> np.ndarray:
    points = any("." in cell for _, cells in rows for cell in cells)
    for number, cells in rows:
        for cell in cells:
            if cell in MISSING:
                continue
            if not _is_number(cell):
                raise InputError(
                    f"Line {number} of {path} holds '{cell[:30]}', which is not a real number. "
                    "Correct it, or leave a missing reading empty."
                )
            if ("," in cell and points) or cell.count(",") + cell.count(".") > 1:
                raise InputError(
                    f"Line {number} of {path} holds '{cell}', but the decimal mark is unclear. "
                    "Save the file with one decimal mark and no thousands separators."
                )
    return np.array(
        [[np.nan if c in MISSING else float(c.replace(",", ".")) for c in row] for _, row in rows]
    )
