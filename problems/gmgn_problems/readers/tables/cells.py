"""From a text file or a worksheet to rows of cells, without yet asking what they mean.

Text is read a line at a time, and only cells that are not numbers are kept as text.
"""

import csv
import re
import unicodedata
from array import array
from collections.abc import Iterator
from dataclasses import dataclass, field
from itertools import islice
from pathlib import Path

import numpy as np

from gmgn_problems.errors import InputError, log
from gmgn_problems.readers.text import lines_of
from gmgn_problems.readers.variables import reading

MISSING = {"", "nan", "-nan", "na", "n/a", "#n/a", "null", "none", "<na>"}
# Fortran writes D for E, and leaves the letter out of a three-digit exponent.
NUMBER = re.compile(
    r"(?P<digits>[+-]?(?:\d[\d.,]*|[.,]\d+))(?:[edq](?P<power>[+-]?\d+)|(?P<bare>[+-]\d{3}))?"
)
ACCOUNTANTS_NEGATIVE = re.compile(r"\((\d*[.,]\d+)\)|(\d*[.,]?\d+)-")
# Excel's error values, such as #DIV/0!, start with # too.
COMMENT = re.compile(r"\s*\"?(?:#(?!n/a|[a-z/0]+[!?]|[,;\t])|%|//|!)+", re.IGNORECASE)
SNIFFED_LINES = 200


@dataclass
class Sheet:
    """Row r has the numbers values[starts[r]:starts[r + 1]], which are NaN at its `texts`."""

    name: str
    values: array = field(default_factory=lambda: array("d"))
    starts: array = field(default_factory=lambda: array("q", [0]))
    lines: array = field(default_factory=lambda: array("q"))
    texts: dict[int, dict[int, str]] = field(default_factory=dict)
    # The comments above the first row, as cells. One may be the header.
    comments: list[list[str]] = field(default_factory=list)
    # By decimal mark: a row that uses it, and the cell.
    marks: dict[str, list[tuple[int, str]]] = field(default_factory=dict)

    def __len__(self) -> int:
        return len(self.lines)

    def row(self, index: int) -> np.ndarray:
        return np.array(self.values[self.starts[index] : self.starts[index + 1]])

    def add(self, line: int, cells: list[str]) -> None:
        joined = "".join(cells)
        try:
            if "_" in joined:  # which Python's numbers may contain
                raise ValueError
            self.values.extend(list(map(float, cells)))
            if "." in joined:
                self._note_mark(".", next(cell for cell in cells if "." in cell))
        except ValueError:
            if not joined.strip():
                return
            self.values.extend([self._number(column, cell) for column, cell in enumerate(cells)])
        self.starts.append(len(self.values))
        self.lines.append(line)

    def _number(self, column: int, cell: str) -> float:
        cell = cell.strip().strip("'").strip()
        number = as_number(cell)
        if number is None:
            self.texts.setdefault(len(self), {})[column] = cell
            return np.nan
        for mark in ".,":
            if mark in cell:
                self._note_mark(mark, cell)
        return number

    def _note_mark(self, mark: str, cell: str) -> None:
        uses = self.marks.setdefault(mark, [])
        if len(uses) < SNIFFED_LINES and (not uses or uses[-1][0] != len(self)):
            uses.append((len(self), cell))


def as_number(cell: str) -> float | None:
    """NaN for a missing value, and None for text."""
    cell = unicodedata.normalize("NFKC", cell).strip().lower().replace("\u2212", "-")
    if negative := ACCOUNTANTS_NEGATIVE.fullmatch(cell):
        cell = f"-{negative[1] or negative[2]}"
    if cell in MISSING:
        return np.nan
    if cell.lstrip("+-") in ("inf", "infinity"):
        return float(cell)
    match = NUMBER.fullmatch(cell)
    if match is None:
        return None
    digits = match["digits"].replace(",", ".")
    if digits.count(".") > 1 or (match["bare"] and "." not in digits):
        return None
    return float(f"{digits}e{match['power'] or match['bare'] or 0}")


def _delimiter(path: Path) -> str:
    """From the two fullest of the first lines that hold numbers, so that no title misleads."""
    lines = [line for line in islice(lines_of(path), SNIFFED_LINES) if not COMMENT.match(line)]
    fullest = sorted(lines, key=lambda line: sum(map(str.isdigit, line[:10_000])))[-2:]
    bare = [re.sub(r'"[^"]*"', "", line).strip(" ") for line in fullest if re.search(r"\d", line)]
    delimiter = next((d for d in ";\t|," if bare and all(d in line for line in bare)), " ")
    decimal_commas = all(re.search(r"\d,\d+([eE][+-]?\d+)? +[+-]?\d", line) for line in bare)
    if delimiter == "," and decimal_commas:
        return " "
    return delimiter


def _split(line: str, delimiter: str) -> list[str]:
    if delimiter == " ":
        # In Fortran's fixed columns, a minus sign may fill the only gap.
        line = re.sub(r"([eEdD][+-]\d\d\d?)(?=-[\d.])", r"\1 ", line.strip())
        if '"' not in line:
            return line.split()
    elif '"' not in line:
        return line.split(delimiter)
    return next(csv.reader([line], delimiter=delimiter, skipinitialspace=True), [])


def _comment_cells(text: str, delimiter: str) -> Iterator[list[str]]:
    yield [cell.strip() for cell in _split(text, delimiter)]
    if delimiter == " ":  # titles with spaces in them stand further apart
        yield re.split(r"\s{2,}|\t", text.strip())


def text_sheet(path: Path) -> Sheet:
    sheet = Sheet(str(path))
    delimiter = _delimiter(path)
    skipped = []
    try:
        for number, line in enumerate(lines_of(path), 1):
            if comment := COMMENT.match(line):
                if len(sheet):
                    skipped.append(number)
                else:
                    sheet.comments += _comment_cells(line[comment.end() :], delimiter)
            elif line.strip() and not line.lower().lstrip('"').startswith("sep="):
                sheet.add(number, _split(line, delimiter))
    except csv.Error as error:
        raise InputError(f"{path} is not CSV text ({error}). Save it as CSV again.") from error
    if skipped:
        log.info(
            "Not used: %d comment line(s) of %s, from line %d.", len(skipped), path, skipped[0]
        )
    return sheet


def workbook_sheets(path: Path) -> dict[str, Sheet]:
    """Those with any number. Formulas give the values that were saved with them."""
    import pandas as pd  # slow to import

    with reading(str(path)):
        frames = pd.read_excel(path, None, header=None, na_filter=False, engine="openpyxl")
    sheets = {}
    for title, frame in frames.items():
        sheet = Sheet(f"sheet '{title}' of {path}")
        for number, cells in enumerate(frame.itertuples(index=False), 1):
            sheet.add(number, [str(cell) for cell in cells])
        if np.isfinite(sheet.values).sum() > len(sheet.texts):
            sheets[str(title)] = sheet
        else:
            log.info("Not used: %s, which holds no table of numbers.", sheet.name)
    if not sheets:
        raise InputError(f"{path} holds no rows of numbers. Give one sample per row.")
    return sheets
