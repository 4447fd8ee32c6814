"""Finding the block of numbers in a sheet, and the titles and labels around it."""

import re
from dataclasses import dataclass

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from gmgn_problems.errors import InputError, guess, left_out
from gmgn_problems.readers import names
from gmgn_problems.readers.tables.cells import Sheet, as_number

SUMMARY = re.compile(
    r"(grand |sub)?(totals?|sum|mean|average|avg|median|min|max|minimum|maximum|std|stdev|sd|"
    r"std\.? ?dev\.?|standard deviation|variance|rms|count|summe|mittelwert|moyenne)\W*",
    re.IGNORECASE,
)
IN_THOUSANDS = re.compile(r"[+-]?\d{1,3}([.,'\s]\d{3})+([.,]\d+)?")


@dataclass
class Frame:
    name: str
    values: np.ndarray  # NaN in the columns of text
    titles: list[str]  # for each column, or none
    units: list[str]  # likewise, from a row of their own
    texts: dict[int, list[str]]  # the columns of text, by position
    headings: list[list[str]]  # the sheet's


def counts(line: np.ndarray) -> bool:
    return len(line) > 3 and line[0] in (0, 1) and bool((np.diff(line) == 1).all())


def is_monotonic(line: np.ndarray) -> bool:
    steps = np.diff(line)
    return len(line) > 1 and bool((steps > 0).all() or (steps < 0).all())


def framed(sheet: Sheet) -> Frame:
    rows = _body(sheet)
    starts = np.asarray(sheet.starts)
    widths = np.diff(starts)[rows]
    width = int(widths.min())
    for row in rows[widths > width]:  # a remark may follow a row's numbers
        if width < 2 or not np.isnan(sheet.row(row)[width:]).all():
            odd = np.argmax(widths != widths[0])
            raise InputError(
                f"Line {sheet.lines[rows[odd]]} of {sheet.name} has {widths[odd]} values, but line "
                f"{sheet.lines[rows[0]]} has {widths[0]}. Give every row the same length, or copy "
                "the file again if it was cut."
            )
        if len(sheet.row(row)) - 1 in sheet.texts.get(row, ()):
            left_out("the remark that ends line %d of %s.", sheet.lines[row], sheet.name)
    values = sliding_window_view(np.asarray(sheet.values), width)[starts[rows]]
    require_a_clear_mark(sheet, rows, values)
    texts = _text_columns(sheet, rows, values)
    if rows[-1] + 1 < len(sheet):
        left_out("the footer of %s, from line %d.", sheet.name, sheet.lines[rows[-1] + 1])
    return Frame(sheet.name, values, *_header(sheet, rows[0], width), texts, sheet.headings)


def _cells(sheet: Sheet, row: int) -> list[str]:
    texts = sheet.texts.get(row, {})
    numbers = ("" if np.isnan(value) else f"{value:.17g}" for value in sheet.row(row))
    return [texts.get(column, number) for column, number in enumerate(numbers)]


def _body(sheet: Sheet) -> np.ndarray:
    """The rows of numbers."""
    if np.isnan(sheet.values).all():
        raise InputError(f"{sheet.name} holds no rows of numbers. Give one sample per row.")
    filled = np.add.reduceat(~np.isnan(sheet.values), sheet.starts[:-1], dtype=int)
    fullest = filled.max()
    typical = int(np.flatnonzero(filled == fullest)[-1])
    width = len(sheet.row(typical))

    def misplaced(row: int) -> int:
        return len(sheet.texts.get(row, {}).keys() - sheet.texts.get(typical, {}).keys())

    def is_words(row: int) -> bool:
        """A title, a header or a note: text where the body has numbers, or text and few numbers."""
        if row not in sheet.texts or row == typical:
            return False
        is_uneven = len(sheet.row(row)) != width
        is_short = is_uneven or np.isnan(sheet.row(row)[width // 2 :]).all()
        few_numbers = filled[row] <= min(3, fullest // 2) and is_short
        return filled[row] == 0 or misplaced(row) + is_uneven > filled[row] or few_numbers

    # Above the last line of words, rows such as "Gain, 2, 2, 2" are settings.
    regular = next(row for row in range(len(sheet)) if not (is_words(row) or misplaced(row)))
    first = max((row + 1 for row in range(regular) if is_words(row)), default=0)
    stop = len(sheet)
    if first + 2 < stop and _is_header_of_numbers(sheet, first):
        first += 1
    while first < typical and is_words(first):  # pandas puts the index's name on a row below
        first += 1
    while stop - 1 > first and (is_words(stop - 1) or _is_summary(sheet, stop - 1)):
        stop -= 1
    above = [
        texts for row in range(first) if len(texts := sheet.texts.get(row, {})) >= width - 1 > 0
    ]
    inner = [row for row in sheet.texts if first <= row < stop and misplaced(row)]
    if not any(sheet.texts[row] in above for row in inner):
        return np.arange(first, stop)
    between = [row for row in inner if is_words(row) or 0 in sheet.texts[row]]
    left_out("%d line(s) around the repeated titles of %s.", len(between), sheet.name)
    return np.setdiff1d(np.arange(first, stop), between)


def _is_summary(sheet: Sheet, row: int) -> bool:
    label = next(iter(sheet.texts.get(row, {}).values()), "")
    return SUMMARY.fullmatch(label) is not None or label.split(" ")[0] == "At"  # Abaqus's "At Node"


def _is_header_of_numbers(sheet: Sheet, row: int) -> bool:
    """Counters or coordinates, beside a corner that is empty or unlike the cells below it."""
    values = sheet.row(row)
    corner = sheet.texts.get(row, {}).get(0)
    labelled_below = 0 in sheet.texts.get(row + 1, {}) or 0 in sheet.texts.get(row + 2, {})
    is_titled_later = corner is None and row in sheet.texts and row + 1 not in sheet.texts
    if is_titled_later and counts(values[~np.isnan(values)]):  # such as 0, 1, 2, ..., Total
        return True
    numbers = values[~np.isnan(values)]
    if not np.isnan(values[0]) or not is_monotonic(np.sort(numbers)):
        return False
    if corner is not None:
        if names.is_coordinate_title(corner) or names.counted_by(corner) is not None:
            return True
        return not labelled_below and is_monotonic(numbers) and not corner.startswith("#")
    if len(sheet.texts.get(row - 1, ())) == len(values):  # the titles are above it
        return False
    if labelled_below or counts(np.sort(values[1:])):
        return True
    # An empty corner could also be a missing reading, so the first column must be an index.
    index = np.asarray(sheet.values)[np.asarray(sheet.starts)[row + 1 : -1]]
    return is_monotonic(index) or bool((index == index.round()).all() and index.any())


def _header(sheet: Sheet, first: int, width: int) -> tuple[list[str], list[str]]:
    """The titles, which have the most distinct cells of the rows above, and any row of units."""
    above = [_cells(sheet, row) for row in range(first)]
    # R leaves out the corner above its row names.
    above = [["", *cells] if len(cells) == width - 1 > 2 else cells for cells in above]
    # LabVIEW titles a last column that most rows lack.
    above = [c[:-1] if len(c) > width and c[-1].lower() in ("", "comment") else c for c in above]
    fitting = [
        cells for cells in above if len(cells) == width and sum(map(bool, cells)) > width // 2
    ]
    if not fitting:
        headings = [cells for cells in sheet.headings if len(cells) == width]
        fitting = sorted(headings, key=lambda cells: len(set(cells)))[-1:]
        numbers = [as_number(cell) for cells in fitting for cell in cells]
        if numbers and None not in numbers and not is_monotonic(np.array(numbers)):
            fitting = []  # a sample that was commented out
    titles = max(fitting, key=lambda cells: len(set(cells) - {""}), default=[])
    below = fitting[fitting.index(titles) + 1 :] if titles else []
    if (
        titles and above and len(above[-1]) == width and not any(above[-1][1:])
    ):  # pandas' name of the index
        titles = [above[-1][0], *titles[1:]]
    if (unused := len(above) - min(len(fitting), 2)) > 0:
        left_out("%d line(s) above the table of %s.", unused, sheet.name)
    return titles, [unit.strip("()[] ") for unit in below[0]] if below else []


def _text_columns(sheet: Sheet, rows: np.ndarray, values: np.ndarray) -> dict[int, list[str]]:
    """Columns of labels or remarks. Text among numbers is a mistake."""
    columns: dict[int, dict[int, str]] = {}
    for row in np.intersect1d(rows, list(sheet.texts)).astype(int).tolist():
        for column, text in sheet.texts[row].items():
            if column < values.shape[1]:
                columns.setdefault(column, {})[row] = text
    for column, texts in columns.items():
        row, text = next(iter(texts.items()))
        starts = [re.match(r"[$€£(]?[+-]?(\d*[.,]\d|\d+ )", own) for own in texts.values()]
        has_digits = column > 0 and all(starts) and any(" " not in m[0] for m in starts if m)
        if has_digits or not np.isnan(values[:, column]).all():
            raise InputError(
                f"Line {sheet.lines[row]} of {sheet.name} holds '{text[:30].lower()}', "
                "which is not a real number. Correct it, or leave a missing reading empty."
            )
    return {k: [texts.get(row, "") for row in rows] for k, texts in columns.items()}


def require_a_clear_mark(sheet: Sheet, rows: np.ndarray, values: np.ndarray) -> None:
    for row in np.intersect1d(rows, list(sheet.texts)).astype(int).tolist():
        for text in filter(IN_THOUSANDS.fullmatch, sheet.texts[row].values()):
            raise _unclear_mark(sheet, row, text)
    uses = {
        m: [use for use in own if rows[0] <= use[0] <= rows[-1]] for m, own in sheet.marks.items()
    }
    if uses.get(".") and uses.get(","):
        raise _unclear_mark(sheet, *uses[","][0])
    for mark, by_column in sheet.grouping.items():
        if not uses.get(mark):
            continue
        numbers = np.count_nonzero(np.nan_to_num(values), axis=0)
        # A fixed number of decimals would leave no number in its column without the mark.
        if any(numbers[k] > count for k, count in by_column.items() if k < len(numbers)):
            raise _unclear_mark(sheet, *uses[mark][0])
        if mark == ",":
            guess(
                "'%s' in %s has a decimal comma. --decimal settles this.",
                uses[mark][0][1],
                sheet.name,
            )


def _unclear_mark(sheet: Sheet, row: int, cell: str) -> InputError:
    return InputError(
        f"Line {sheet.lines[row]} of {sheet.name} holds '{cell}', but the decimal mark is "
        "unclear, as the other may be between thousands. Pass --decimal . or --decimal ,"
    )
