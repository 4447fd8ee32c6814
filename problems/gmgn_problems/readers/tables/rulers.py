"""Coordinates that a table has in its first row or column, with no title to say so."""

from dataclasses import replace

import numpy as np

from gmgn_problems.errors import InputError, guess
from gmgn_problems.readers.tables.frame import is_monotonic
from gmgn_problems.readers.variables import Variables, holding

LEAST_LABELS = 8  # fewer whole numbers may be chance


def without_rulers(fields: Variables, ends: np.ndarray | None = None) -> Variables:
    """They run over one range in each table. For a single table, that range is `ends`."""
    arrays = [field.load() for field in fields.values()]
    if any(array.ndim != 2 for array in arrays):
        return fields
    for axis, kind in enumerate(("row", "column")):
        lines = [array.take(0, axis) for array in arrays]
        if min(array.shape[axis] for array in arrays) < 2 or min(map(len, lines)) < 5:
            continue
        if _span_one_range(lines, ends) or _are_alike(arrays, axis):
            guess("the first %s holds the coordinates. Titles settle this.", kind)
            variables = {}
            for letter, (key, field), line in zip("yx", fields.items(), lines, strict=False):
                dims = ("sample", f"point of {key}")[:: -1 if axis else 1]
                rest = field.taken(axis, np.arange(1, field.shape[axis]))
                variables[key] = replace(rest, dims=dims)
                variables[letter] = holding(letter, line, (f"point of {key}",))
            return variables
    for field, array in zip(fields.values(), arrays, strict=True):
        is_whole = array == array.round()
        is_distinct = len(set(array[:, 0])) == len(array) >= LEAST_LABELS
        if is_distinct and is_whole[:, 0].all() and is_whole.mean() < 0.5:
            raise InputError(
                f"The first column of '{field.name}' has whole numbers, unlike the others, and may "
                "label the rows. Title it 'sample' or 'x', or put such a column before it."
            )
    return fields


def _span_one_range(lines: list[np.ndarray], ends: np.ndarray | None) -> bool:
    if not all(map(is_monotonic, lines)):
        return False
    ranges = [np.sort(line[[0, -1]]) for line in lines] + ([] if ends is None else [ends])
    step = max(np.abs(np.diff(line)).max() for line in lines)
    return bool(np.abs(ranges[0] - ranges[-1]).max() <= step)


def _are_alike(arrays: list[np.ndarray], axis: int) -> bool:
    """Whether both tables start with the same distinct fractions, in any order, and then differ."""
    first, second = ([set(array.take(k, axis)) for array in arrays] for k in (0, 1))
    is_distinct = len(first[0]) == arrays[0].shape[1 - axis] and any(
        value % 1 for value in first[0]
    )
    return is_distinct and first[0] == first[-1] and second[0] != second[-1]
