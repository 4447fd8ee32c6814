"""MATLAB's files of versions 4 to 7.3. A struct's fields are named "struct/field"."""

import struct
from collections.abc import Iterator
from functools import partial
from pathlib import Path
from typing import Any

import h5py
import numpy as np
import scipy.io
from scipy import sparse

from gmgn_problems.readers.containers import hdf5
from gmgn_problems.readers.variables import Variable, Variables


def is_version_4(start: bytes) -> bool:
    """It has no signature, but starts with a type, a shape, a flag and a name."""
    if len(start) < 22:
        return False
    for order, thousands in ("<", 0), (">", 1):
        kind, rows, columns, imaginary, name_length = struct.unpack(f"{order}5i", start[:20])
        if 0 <= kind - 1000 * thousands <= 52 and min(rows, columns) >= 0 and imaginary in (0, 1):
            return 1 < name_length <= 64 and start[20:21].isalpha()
    return False


def read(path: Path) -> Variables:
    if h5py.is_hdf5(path):
        return hdf5.read(path, from_matlab=True)

    def fetch(name: str) -> Any:
        return scipy.io.loadmat(path, variable_names=[name])[name]

    variables: list[Variable] = []
    try:
        listing = scipy.io.whosmat(path)
    except TypeError:  # it cannot list objects, such as strings and tables
        listing = []
        for name, values in scipy.io.loadmat(path).items():
            if not name.startswith("__"):
                variables += _loaded(name, values)
    for name, shape, kind in listing:
        if kind in ("struct", "cell"):
            variables += _loaded(name, fetch(name))
        else:
            variables.append(Variable(name, shape, partial(fetch, name)))
    return {variable.name: variable for variable in variables}


def _loaded(name: str, values: Any) -> Iterator[Variable]:
    """Arrays of structs or cells hold one sample each, if their shapes agree."""
    if sparse.issparse(values):
        yield Variable(name, values.shape, values.toarray)
    elif isinstance(values, np.ndarray) and values.dtype.names and values.size:
        for member in values.dtype.names:
            inner = values[member]
            yield from _loaded(f"{name}/{member}", inner.item() if inner.size == 1 else inner)
    elif isinstance(values, np.ndarray):
        cells = list(map(np.asarray, values.flat)) if values.dtype == object else []
        if any(cell.dtype.names for cell in cells):
            for number, cell in enumerate(cells):
                yield from _loaded(f"{name}/{number}", cell)
            return
        if len({(cell.shape, cell.dtype.kind in "biufc") for cell in cells}) == 1:
            values = np.stack([cell.squeeze() for cell in cells])
        yield Variable(name, values.shape, values.view)
