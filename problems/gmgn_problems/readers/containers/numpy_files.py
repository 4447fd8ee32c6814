"""NumPy's .npy and .npz, and SciPy's sparse .npz."""

from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import IO, Any

import numpy as np
from scipy import sparse

from gmgn_problems.readers.variables import NotNumbers, Variable, Variables


def _variable(name: str, file: IO[bytes], fetch: Callable[[], Any]) -> Variable:
    old = np.lib.format.read_magic(file) == (1, 0)
    read = np.lib.format.read_array_header_1_0 if old else np.lib.format.read_array_header_2_0
    shape, _, dtype = read(file)
    if not dtype.hasobject:
        return Variable(name, shape, fetch)

    def refuse() -> None:
        raise NotNumbers(
            f"'{name}' is pickled, as NumPy saves dicts, lists of unequal arrays and other Object "
            "arrays, and opening it could run code. Save each part as an array of its own: "
            "numpy.savez(file, f=..., u=..., x=...)."
        )

    return Variable(name, shape, refuse, label={"pickled": "yes"})


def read_npy(path: Path, name: str) -> Variables:
    with path.open("rb") as file:
        return {name: _variable(name, file, partial(np.load, path, allow_pickle=False))}


def read_npz(path: Path, name: str) -> Variables:
    archive = np.load(path, allow_pickle=False)  # it closes with the last of its variables
    if {"format", "shape", "data"} <= set(archive.files):
        return {
            name: Variable(name, tuple(archive["shape"].tolist()), partial(sparse.load_npz, path))
        }
    keys = [key.removesuffix(".npy") for key in archive.zip.namelist() if key.endswith(".npy")]
    return {k: _variable(k, archive.zip.open(f"{k}.npy"), partial(archive.get, k)) for k in keys}
