"""Tables, as text or in workbooks: cells, then a frame with titles and labels, then arrays."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd

from gmgn_problems.errors import InputError, left_out
from gmgn_problems.readers import names
from gmgn_problems.readers.options import ReadOptions, as_names
from gmgn_problems.readers.roles import NOTES
from gmgn_problems.readers.tables.cells import Sheet, text_sheet, workbook_sheets
from gmgn_problems.readers.tables.columns import (
    columns_of,
    coordinate_variables,
    with_coordinates_apart,
)
from gmgn_problems.readers.tables.frame import Frame, framed
from gmgn_problems.readers.tables.long import read_long
from gmgn_problems.readers.tables.matrix import long_matrix, wide_matrix
from gmgn_problems.readers.tables.wide import read_probes, read_wide
from gmgn_problems.readers.variables import Variables

TEXT_SUFFIXES = (
    *(".csv", ".tsv", ".txt", ".dat", ".tab", ".asc", ".out", ".prn"),
    *(".raw", ".xy", ".rpt", ".lvm"),
)
LONG = 0.6  # a table is, if it has at most so many distinct points a row


def _variables(sheet: Sheet, name: str, options: ReadOptions, may_be_matrix: bool) -> Variables:
    if may_be_matrix and (found := wide_matrix(sheet)):
        return found
    frame = framed(sheet)
    if may_be_matrix and (found := long_matrix(frame)):
        return found
    return read_probes(frame, name) or _wide_or_long(frame, name, options)


def _wide_or_long(frame: Frame, name: str, options: ReadOptions) -> Variables:
    named = options.fields
    columns = columns_of(frame)
    times = [c for c in columns if names.is_named(c.title, as_names(options.time))][:1]
    axes, others = with_coordinates_apart(frame, [c for c in columns if c not in times], named)
    if axes:
        points = frame.values[:, [column.position for column in axes]]
        point = pd.MultiIndex.from_arrays(list(points.T)).factorize()[0]
        first = np.unique(point, return_index=True)[1]
        values = frame.values[
            :, [c.position for c in others if names.counted_by(c.title) != "point"]
        ]
        repeats = len(point) - len(first)
        if repeats and not frame.texts and np.array_equal(values, values[first[point]], True):
            left_out("%d row(s) of %s, which repeat others.", repeats, frame.name)
            frame = replace(frame, values=frame.values[first])
        elif len(first) <= LONG * len(point):
            fields = read_long(frame, point, others, name, named, times)
            return coordinate_variables(axes, points[first]) | fields
    others = [column._replace(title="sample") for column in times] + others
    return read_wide(frame, axes, others, name, named)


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
