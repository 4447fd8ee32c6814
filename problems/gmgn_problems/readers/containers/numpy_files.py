"""NumPy's .npy and .npz, and SciPy's sparse .npz."""

import zipfile
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import IO, Any

import numpy as np
from scipy import sparse

from gmgn_problems.errors import InputError
from gmgn_problems.readers.variables import Variable, Variables


def _variable(name: str, file: IO[bytes], fetch: Callable[[], Any]) -> Variable:
    old = np.lib.format.read_magic(file) == (1, 0)
    read = np.lib.format.read_array_header_1_0 if old else np.lib.format.read_array_header_2_0
    shape, _, dtype = read(file)
    if not dtype.hasobject:
        return Variable(name, shape, fetch)

    def refuse() -> None:
        raise InputError(
            f"'{name}' is pickled, as NumPy saves dicts, lists of unequal arrays and other Object "
            "arrays, and opening it could run code. Save each part as an array of its own: "
            "numpy.savez(file, f=..., u=..., x=...)."
        )

    return Variable(name, shape, refuse, label={"pickled": "yes"})


def read_npy(path: Path) -> Variables:
    with path.open("rb") as file:
        return {path.stem: _variable(path.stem, file, partial(np.load, path, allow_pickle=False))}


def read_npz(path: Path) -> Variables:
    def fetch(name: str) -> np.ndarray:
        with np.load(path, allow_pickle=False) as archive:
            return archive[name]

    with zipfile.ZipFile(path) as archive:
        names = [name.removesuffix(".npy") for name in archive.namelist() if name.endswith(".npy")]
        if {"format", "shape", "data"} <= set(names):
            shape = tuple(fetch("shape").tolist())
            return {path.stem: Variable(path.stem, shape, partial(sparse.load_npz, path))}
        return {n: _variable(n, archive.open(f"{n}.npy"), partial(fetch, n)) for n in names}
