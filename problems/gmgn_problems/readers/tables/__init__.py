"""Tables, as text or in workbooks: cells, then a frame with titles and labels, then arrays."""

from pathlib import Path

from gmgn_problems.readers.tables.arrays import as_variables
from gmgn_problems.readers.tables.cells import text_sheet, workbook_sheets
from gmgn_problems.readers.tables.frame import framed
from gmgn_problems.readers.variables import Variables

TEXT_SUFFIXES = (".csv", ".tsv", ".txt", ".dat", ".tab", ".asc", ".out", ".prn")


def read_text(path: Path, name: str) -> Variables:
    """A table that holds one array gives it `name`."""
    return as_variables(framed(text_sheet(path)), name)


def read_workbook(path: Path, name: str) -> list[Variables]:
    """For each sheet. With several, each array is named after its sheet."""
    sheets = workbook_sheets(path)
    return [
        as_variables(framed(sheet), title if len(sheets) > 1 else name)
        for title, sheet in sheets.items()
    ]
