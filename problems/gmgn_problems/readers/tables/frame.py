"""Finding the block of numbers in a sheet, and the titles and labels around it."""

import re
from dataclasses import dataclass

import numpy as np

from gmgn_problems.errors import InputError, log
from gmgn_problems.readers import names
from gmgn_problems.readers.tables.cells import Sheet, as_number

SUMMARY = re.compile(
    r"(grand |sub)?(totals?|sum|mean|average|avg|median|min|max|minimum|maximum|std|stdev|sd|"
    r"std\.? ?dev\.?|standard deviation|variance|rms|count|summe|mittelwert|moyenne)\W*",
    re.IGNORECASE,
)


@dataclass
class Frame:
    name: str
    values: np.ndarray  # NaN in the columns of text
    titles: list[str]  # for each column, or none
    units: list[str]  # likewise, from a row of their own
    texts: dict[int, list[str]]  # the columns of text, by position


def counts(line: np.ndarray) -> bool:
    return len(line) > 3 and line[0] in (0, 1) and bool((np.diff(line) == 1).all())


def is_monotonic(line: np.ndarray) -> bool:
    steps = np.diff(line)
    return len(line) > 1 and bool((steps > 0).all() or (steps < 0).all())


def framed(sheet: Sheet) -> Frame:
    first, stop = _body(sheet)
    widths = np.diff(sheet.starts)[first:stop]
    width = int(widths[0])
    for row in first + np.flatnonzero(widths != width)[:1]:
        raise InputError(
            f"Line {sheet.lines[row]} of {sheet.name} has {widths[row - first]} values, but line "
            f"{sheet.lines[first]} has {width}. Give every row the same length, or copy the file "
            "again if it was cut."
        )
    _require_one_decimal_mark(sheet, range(first, stop))
    values = np.frombuffer(sheet.values)[sheet.starts[first] : sheet.starts[stop]].reshape(
        -1, width
    )
    titles, units = _header(sheet, first, width)
    if stop < len(sheet):
        log.info("Not used: the footer of %s, from line %d.", sheet.name, sheet.lines[stop])
    return Frame(sheet.name, values, titles, units, _text_columns(sheet, first, values))


def _cells(sheet: Sheet, row: int) -> list[str]:
    texts = sheet.texts.get(row, {})
    numbers = ("" if np.isnan(value) else f"{value:.17g}" for value in sheet.row(row))
    return [texts.get(column, number) for column, number in enumerate(numbers)]


def _body(sheet: Sheet) -> tuple[int, int]:
    """The rows first <= r < stop."""
    filled = (
        np.add.reduceat(~np.isnan(sheet.values), sheet.starts[:-1], dtype=int) if sheet else [0]
    )
    fullest = max(filled)
    if not fullest:
        raise InputError(f"{sheet.name} holds no rows of numbers. Give one sample per row.")
    typical = int(np.argsort(filled, kind="stable")[len(sheet) * 3 // 4 - 1 :][-1])
    width = len(sheet.row(typical))
    text_columns = sheet.texts.get(typical, {}).keys()

    def is_words(row: int) -> bool:
        """A title, a header or a note: text where the body has numbers, or text and few numbers."""
        texts = sheet.texts.get(row, {})
        if not texts or row == typical:
            return False
        misplaced = len(texts.keys() - text_columns)
        is_short = len(sheet.row(row)) != width or np.isnan(sheet.row(row)[width // 2 :]).all()
        few_numbers = filled[row] <= min(3, fullest // 2) and is_short
        return filled[row] == 0 or misplaced > filled[row] or few_numbers

    first = 0
    stop = len(sheet)
    while is_words(first):
        first += 1
    if first + 2 < stop and _is_header_of_numbers(sheet, first):
        first += 1
        while first < typical and is_words(first):  # pandas puts the index's name on a row below
            first += 1
    while stop - 1 > first and (is_words(stop - 1) or _is_summary(sheet, stop - 1)):
        stop -= 1
    return first, stop


def _is_summary(sheet: Sheet, row: int) -> bool:
    label = next(iter(sheet.texts.get(row, {}).values()), "")
    return SUMMARY.fullmatch(label) is not None


def _is_header_of_numbers(sheet: Sheet, row: int) -> bool:
    """Counters or coordinates, beside a corner that is empty or unlike the cells below it."""
    values = sheet.row(row)
    corner = sheet.texts.get(row, {}).get(0)
    labelled_below = 0 in sheet.texts.get(row + 1, {}) or 0 in sheet.texts.get(row + 2, {})
    is_titled_later = corner is None and row in sheet.texts and row + 1 not in sheet.texts
    if is_titled_later and counts(values[~np.isnan(values)]):  # such as 0, 1, 2, ..., Total
        return True
    if not np.isnan(values[0]) or not is_monotonic(values[1:][~np.isnan(values[1:])]):
        return False
    if corner is not None:
        if labelled_below:
            return names.is_coordinate_title(corner) or names.is_sample_title(corner)
        return not corner.startswith("#")
    if labelled_below or counts(values[1:]):
        return True
    # An empty corner could also be a missing reading, so the first column must be an index.
    index = np.asarray(sheet.values)[np.asarray(sheet.starts)[row + 1 : -1]]
    return is_monotonic(index) or bool((index == index.round()).all() and index.any())


def _header(sheet: Sheet, first: int, width: int) -> tuple[list[str], list[str]]:
    """The titles, which have the most distinct cells of the rows above, and any row of units."""
    above = [_cells(sheet, row) for row in range(first)]
    # R leaves out the corner above its row names.
    above = [["", *cells] if len(cells) == width - 1 > 2 else cells for cells in above]
    fitting = [
        cells for cells in above if len(cells) == width and sum(map(bool, cells)) > width // 2
    ]
    if not fitting:
        fitting = [cells for cells in sheet.comments if len(cells) == width][-1:]
        numbers = [as_number(cell) for cells in fitting for cell in cells]
        if numbers and None not in numbers and not is_monotonic(np.array(numbers)):
            fitting = []  # a sample that was commented out
    titles = max(fitting, key=lambda cells: len(set(cells) - {""}), default=[])
    below = fitting[fitting.index(titles) + 1 :] if titles else []
    if titles and not titles[0] and above and not any(above[-1][1:]):
        titles = [above[-1][0], *titles[1:]]
    if (unused := len(above) - min(len(fitting), 2)) > 0:
        log.info("Not used: %d line(s) above the table of %s.", unused, sheet.name)
    return titles, [unit.strip("()[] ") for unit in below[0]] if below else []


def _text_columns(sheet: Sheet, first: int, values: np.ndarray) -> dict[int, list[str]]:
    """Columns of labels or remarks. Text among numbers is a mistake."""
    columns: dict[int, dict[int, str]] = {}
    for row, texts in sheet.texts.items():
        if first <= row < first + len(values):
            for column, text in texts.items():
                columns.setdefault(column, {})[row - first] = text
    for column, texts in columns.items():
        row, text = next(iter(texts.items()))
        is_date = re.fullmatch(r"\d\d?\.\d\d?\.\d{4}", text)
        if re.fullmatch(r"[+-]?\d+([.,' ]\d+){2,}", text) and not is_date:
            raise _unclear_mark(sheet, first + row, text)
        has_digits = column > 0 and all(
            re.match(r"[$€£(]?[+-]?\d*[.,]\d", t) for t in texts.values()
        )
        if has_digits or not np.isnan(values[:, column]).all():
            raise InputError(
                f"Line {sheet.lines[first + row]} of {sheet.name} holds '{text[:30].lower()}', "
                "which is not a real number. Correct it, or leave a missing reading empty."
            )
    return {k: [texts.get(row, "") for row in range(len(values))] for k, texts in columns.items()}


def _require_one_decimal_mark(sheet: Sheet, body: range) -> None:
    points, commas = ([u for u in sheet.marks.get(mark, []) if u[0] in body] for mark in ".,")
    if points and commas:
        raise _unclear_mark(sheet, *commas[0])


def _unclear_mark(sheet: Sheet, row: int, cell: str) -> InputError:
    return InputError(
        f"Line {sheet.lines[row]} of {sheet.name} holds '{cell}', but the decimal mark is "
        "unclear. Save the file with one decimal mark and no thousands separators."
    )
