"""NetCDF, with its packing, fill values and valid ranges as netCDF4 decodes them."""

from collections.abc import Iterator
from functools import partial
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from gmgn_problems.readers.containers.packing import decoded
from gmgn_problems.readers.variables import Variable, Variables, label_of


def _opened(path: Path) -> Any:
    import netCDF4  # slow to import

    # From a path, the classic formats would read zeros past the end of a file that was cut.
    content = None if h5py.is_hdf5(path) else np.memmap(path, mode="r")
    return netCDF4.Dataset(path, memory=content)  # type: ignore[arg-type]


def _fetch(path: Path, key: str) -> np.ndarray:
    with _opened(path) as file:
        item = file[key]
        item.set_auto_chartostring(False)
        if item.dtype == "S1":
            return np.ma.filled(item[...], b"").view(f"S{item.shape[-1]}")[..., 0]
        # A coordinate has no gaps; and every byte is a value, unless an attribute says otherwise.
        is_a_plain_byte = np.dtype(item.dtype).itemsize == 1 and not item.ncattrs()
        item.set_auto_mask(item.dimensions != (item.name,) and not is_a_plain_byte)
        values = item[...]
    values = values.astype(float).filled(np.nan) if np.ma.is_masked(values) else values
    return decoded(
        np.ma.getdata(values), {}
    )  # a file that was saved again has the default fill too


def _walk(group: Any) -> Iterator[tuple[str, Any]]:
    for name, item in group.variables.items():
        yield f"{group.path}/{name}".strip("/"), item
    for inner in group.groups.values():
        yield from _walk(inner)


def read(path: Path) -> Variables:
    variables = {}
    with _opened(path) as file:
        for key, item in _walk(file):
            axes = slice(-1 if item.dtype == "S1" else None)  # the last one counts letters
            fetch = partial(_fetch, path, key)
            label = label_of(vars(item))
            variables[key] = Variable(key, item.shape[axes], fetch, item.dimensions[axes], label)
    return variables
