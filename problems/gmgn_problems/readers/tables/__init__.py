"""Tables, as text or in workbooks: cells, then a frame with titles and labels, then arrays."""

from pathlib import Path

from gmgn_problems.readers.tables.arrays import as_variables
from gmgn_problems.readers.tables.cells import Sheet, text_sheet, workbook_sheets
from gmgn_problems.readers.tables.frame import framed
from gmgn_problems.readers.tables.matrix import long_matrix, wide_matrix
from gmgn_problems.readers.variables import Variables

TEXT_SUFFIXES = (".csv", ".tsv", ".txt", ".dat", ".tab", ".asc", ".out", ".prn")


def _variables(sheet: Sheet, name: str, may_be_matrix: bool) -> Variables:
    if may_be_matrix and (found := wide_matrix(sheet)):
        return found
    frame = framed(sheet)
    if may_be_matrix and (found := long_matrix(frame)):
        return found
    return as_variables(frame, name)


def read_text(path: Path, name: str, is_whole: bool) -> Variables:
    """A table that holds one array gives it `name`. `is_whole` if it is all of a dataset."""
    return _variables(text_sheet(path), name, is_whole)


def read_workbook(path: Path, name: str, is_whole: bool) -> list[Variables]:
    """For each sheet. With several, each array is named after its sheet."""
    sheets = workbook_sheets(path)
    if len(sheets) == 1:
        return [_variables(sheet, name, is_whole) for sheet in sheets.values()]
    return [as_variables(framed(sheet), title) for title, sheet in sheets.items()]
