"""Tables, as text or in workbooks: cells, then a frame with titles and labels, then arrays."""

from pathlib import Path

from gmgn_problems.errors import InputError, left_out
from gmgn_problems.readers.options import ReadOptions
from gmgn_problems.readers.roles import NOTES
from gmgn_problems.readers.tables.arrays import as_variables
from gmgn_problems.readers.tables.cells import Sheet, text_sheet, workbook_sheets
from gmgn_problems.readers.tables.frame import framed
from gmgn_problems.readers.tables.matrix import long_matrix, wide_matrix
from gmgn_problems.readers.variables import Variables

TEXT_SUFFIXES = (
    *(".csv", ".tsv", ".txt", ".dat", ".tab", ".asc", ".out", ".prn"),
    *(".raw", ".xy", ".rpt", ".lvm"),
)


def _variables(sheet: Sheet, name: str, options: ReadOptions, may_be_matrix: bool) -> Variables:
    if may_be_matrix and (found := wide_matrix(sheet)):
        return found
    frame = framed(sheet)
    if may_be_matrix and (found := long_matrix(frame)):
        return found
    return as_variables(frame, name, options.fields)


def read_text(path: Path, name: str, options: ReadOptions, is_whole: bool) -> Variables:
    """A table that holds one array gives it `name`. `is_whole` if it is all of a dataset."""
    return _variables(text_sheet(path, options.decimal), name, options, is_whole)


def read_workbook(
    path: Path, name: str, options: ReadOptions, is_whole: bool
) -> dict[str, Variables]:
    """By sheet. With several, each array is named after its sheet."""
    sheets = workbook_sheets(path, options.decimal)
    if len(sheets) == 1:
        return {name: _variables(sheets.popitem()[1], name, options, is_whole)}
    largest = max(len(sheet.values) for sheet in sheets.values())
    parts = {}
    for title, sheet in sheets.items():
        try:
            parts[title] = _variables(sheet, title, options, may_be_matrix=False)
        except InputError as error:
            if NOTES * len(sheet.values) > largest or title in options.places:
                raise
            left_out("%s, which is small, and no table: %s", sheet.name, error)
    return parts
