"""From a text file or a worksheet to rows of cells, without yet asking what they mean."""

import csv
import re
import unicodedata
import zipfile
from array import array
from collections import Counter
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from gmgn_problems.errors import InputError, left_out, listing
from gmgn_problems.limits import require_within
from gmgn_problems.readers.text import decode

MISSING = {"", "nan", "-nan", "na", "n/a", "#n/a", "null", "none", "<na>"}
# Fortran writes D for E, and leaves the letter out of a three-digit exponent.
NUMBER = re.compile(
    r"(?P<digits>[+-]?(?:\d[\d.,]*|[.,]\d+))(?:[edq](?P<power>[+-]?\d+)|(?P<bare>[+-]\d{3}))?"
)
ACCOUNTANTS_NEGATIVE = re.compile(r"\((\d*[.,]\d+)\)|(\d*[.,]?\d+)-")
# Excel's error values, such as #DIV/0!, start with # too.
COMMENT = re.compile(r"\s*\"?(?:#(?!n/a|[a-z/0]+[!?]|[,;\t])|%|//|!)+", re.IGNORECASE)
GROUPED = re.compile(r"[+-]?[1-9]\d{0,2}[.,]\d{3}")  # its mark may group thousands
SNIFFED_LINES = 200
# By delimiter: where else titles may end, as those with a space or a comma in them do. COMSOL's
# are like "T (K) @ a=1, b=2".
TITLE_ENDS = {
    " ": (r"\s+(?![\s(\[])", r"\s{2,}|\t", r"\s{2,}|\s(?=[^\s(]+(?: \(\S*\))? @)"),
    ",": (r",(?! )",),
}
STRAY = 1000  # what follows so many empty rows or columns of a sheet is no part of its table
BYTES_A_CELL = 40  # of a workbook, unpacked


@dataclass
class Sheet:
    """Row r has the numbers values[starts[r]:starts[r + 1]], which are NaN at its `texts`."""

    name: str
    decimal: str | None = None  # the mark, if the user has given it
    values: array = field(default_factory=lambda: array("d"))
    starts: array = field(default_factory=lambda: array("q", [0]))
    lines: array = field(default_factory=lambda: array("q"))
    texts: dict[int, dict[int, str]] = field(default_factory=dict)
    # Comments and words at the top, split in each way that could make them the titles.
    headings: list[list[str]] = field(default_factory=list)
    # By decimal mark: some rows that use it, with the cell.
    marks: dict[str, list[tuple[int, str]]] = field(default_factory=dict)
    # For each mark that might so far group thousands: its uses in each column.
    grouping: dict[str, Counter[int]] = field(default_factory=lambda: {m: Counter() for m in ".,"})

    def __len__(self) -> int:
        return len(self.lines)

    def row(self, index: int) -> np.ndarray:
        return np.array(self.values[self.starts[index] : self.starts[index + 1]])

    def add(self, line: int, cells: list[str]) -> None:
        joined = "".join(cells)
        if not joined.strip():
            return
        try:
            if "_" in joined or self.decimal == ",":  # Python's numbers may contain the first
                raise ValueError
            self.values.extend(list(map(float, cells)))
        except ValueError:
            self.values.extend([self._number(column, cell) for column, cell in enumerate(cells)])
        for mark in ".,":
            if mark in joined and not self.decimal:
                self._note(mark, cells)
        self.starts.append(len(self.values))
        self.lines.append(line)

    def _number(self, column: int, cell: str) -> float:
        cell = cell.strip().strip("'").strip()
        ungrouped = (
            re.sub(rf"(?<=\d)(?!\{self.decimal})[.,'\s](?=\d{{3}}(?!\d))", "", cell)
            if self.decimal
            else cell
        )
        if (number := as_number(ungrouped)) is None:
            self.texts.setdefault(len(self), {})[column] = cell
            return np.nan
        return number

    def _note(self, mark: str, cells: list[str]) -> None:
        uses = self.marks.setdefault(mark, [])
        for column, cell in enumerate(cells):
            if mark not in cell or column in self.texts.get(len(self), ()):
                continue
            if len(uses) < SNIFFED_LINES and (not uses or uses[-1][0] != len(self)):
                uses.append((len(self), cell.strip()))
            if mark not in self.grouping or not GROUPED.fullmatch(cell.strip()):
                self.grouping.pop(mark, None)
                return
            self.grouping[mark][column] += 1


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


def _delimiter(lines: list[str]) -> str:
    """From the two fullest of the first lines that hold numbers, so that no title misleads."""
    lines = [line for line in lines[:SNIFFED_LINES] if not COMMENT.match(line)]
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


def text_sheet(path: Path, decimal: str | None) -> Sheet:
    size = path.stat().st_size
    require_within("bytes", size, str(path))
    with path.open("rb") as file:
        start = file.read(2**16)
    numbers = len(re.findall(rb"[\w.+-]+", start.replace(b"\0", b"")))
    require_within("cells", numbers * size / max(len(start), 1), f"By its first lines, {path}")

    sheet = Sheet(str(path), decimal)
    lines = [line.strip("\ufeff\x1a") for line in decode(path).splitlines()]
    delimiter = _delimiter(lines)
    skipped = []
    for number, line in enumerate(lines, 1):
        comment = COMMENT.match(line)
        if comment and len(sheet) > len(sheet.texts):
            skipped.append(number)
            continue
        row = len(sheet)
        if not comment and line.strip() and not line.lower().lstrip('"').startswith("sep="):
            sheet.add(number, _split(line, delimiter))
        words = len(sheet.texts.get(row, ())) if row < SNIFFED_LINES else 0
        if comment or (words and 2 * words >= len(sheet.row(row)) > 2):
            text = line[comment.end() if comment else 0 :].strip(" ")
            ways = [re.split(end, text) for end in TITLE_ENDS.get(delimiter, ())]
            ways += [_split(text, delimiter)] if comment else []
            sheet.headings += [[cell.strip() for cell in cells] for cells in ways]
    if skipped:
        left_out("%d comment line(s) of %s, from line %d.", len(skipped), path, skipped[0])
    return sheet


def workbook_sheets(path: Path, decimal: str | None) -> dict[str, Sheet]:
    """Those with any number. Formulas give the values that were saved with them."""
    import openpyxl  # slow to import
    from openpyxl.cell.cell import ERROR_CODES

    with zipfile.ZipFile(path) as archive:
        size = max(member.file_size for member in archive.infolist())
    require_within("cells", size / BYTES_A_CELL, f"By its unpacked size, {path}")
    sheets = {}
    with path.open("rb") as file:
        for page in openpyxl.load_workbook(file, read_only=True, data_only=True).worksheets:
            page.reset_dimensions()  # or else one stray cell pads every row
            rows = {
                line: {k: v for k, v in enumerate(cells) if v is not None and v not in ERROR_CODES}
                for line, cells in enumerate(page.iter_rows(values_only=True), 1)
                if cells
            }
            sheet = _workbook_sheet(f"sheet '{page.title}' of {path}", rows, decimal)
            if np.isfinite(sheet.values).sum() > len(sheet.texts):
                sheets[page.title] = sheet
            else:
                left_out("%s, which holds no table of numbers.", sheet.name)
    if not sheets:
        raise InputError(f"{path} holds no rows of numbers. Give one sample per row.")
    return sheets


def _workbook_sheet(name: str, rows: dict[int, dict[int, object]], decimal: str | None) -> Sheet:
    from openpyxl.utils import get_column_letter

    def reach(filled: list[int]) -> int:
        gaps = np.flatnonzero(np.diff(filled) > STRAY)
        return filled[gaps[0] if len(gaps) else -1] + 1 if filled else 0

    height = reach([line for line, cells in rows.items() if cells])
    width = reach(sorted(set().union(*rows.values())))
    require_within("cells", len(rows) * width, name)
    sheet = Sheet(name, decimal, grouping={",": Counter()})
    strays = []
    for line, cells in rows.items():
        strays += [
            f"{get_column_letter(k + 1)}{line}" for k in cells if line >= height or k >= width
        ]
        if line < height:  # a number has no mark of its own, so it takes the given one
            spelt = {
                k: repr(v).replace(".", decimal or ".")
                for k, v in cells.items()
                if type(v) is float
            }
            sheet.add(line, [spelt.get(k) or str(cells.get(k, "")) for k in range(width)])
    if strays:
        left_out("cell %s of %s, far from its table.", listing(strays, 4), name)
    return sheet
