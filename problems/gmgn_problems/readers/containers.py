"""The arrays in a file, by name. Nothing is evaluated or unpickled, or loaded before its size
has been checked."""

import json
import math
import os
import warnings
import zipfile
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path
from typing import IO, Any

import h5py
import numpy as np
import scipy.io
import xarray as xr
import zarr

from gmgn_problems.dataset import Dataset
from gmgn_problems.errors import InputError, require_memory
from gmgn_problems.store import VERSION_KEY, is_zarr, read_store

FORMATS = ".mat, .npz, .npy, .h5, .nc, .zarr or .csv"


@dataclass
class Variable:
    """An array, not loaded yet. `dims` name its axes, and `entries` a table's rows and columns."""

    name: str
    shape: tuple[int, ...]
    fetch: Callable[[], Any]
    dims: tuple[str, ...] = ()
    label: dict[str, str] = field(default_factory=dict)
    entries: tuple[list[str], ...] = ()

    def load(self) -> np.ndarray:
        job = f"Reading '{self.name}', which is declared as {self.shape},"
        require_memory(32 * math.prod(self.shape), job, "Export a part of it.")
        with _reading(f"'{self.name}'"):
            values = np.asarray(self.fetch())
        if values.dtype.kind == "c" or len(values.dtype.names or ()) == 2:
            raise InputError(
                f"'{self.name}' is complex. Give its real and imaginary parts as two channels."
            )
        if values.dtype.kind not in "biuf":
            raise InputError(f"'{self.name}' holds {values.dtype} values. Save it as real numbers.")
        return values.astype(np.float64)


Variables = dict[str, Variable]


@contextmanager
def _reading(what: str) -> Iterator[None]:
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            yield
    except InputError:
        raise
    except Exception as error:  # each library has exceptions of its own for damaged files
        reason = " ".join(str(error).split())[:120] or type(error).__name__
        raise InputError(
            f"Cannot read {what}: {reason}. It may be cut short or damaged; copy or save it again."
        ) from error


def open_variables(path: Path) -> Variables:
    """The file's kind is told by its first bytes, whatever its suffix."""
    if not path.exists():
        raise InputError(f"There is no file {path}. Check the path.")
    with _reading(str(path)):
        if is_zarr(path) or (path / ".zarray").exists():
            return _zarr(path)
        start = b""
        if path.is_file():
            with path.open("rb") as file:
                start = file.read(10)
        for magic, reader in _READERS.items():
            if start.startswith(magic):
                return reader(path)
        if path.is_file() and h5py.is_hdf5(path):
            return _hdf5(path)
    raise InputError(f"{path} is empty or not in a format that gmgn reads. Give {FORMATS}.")


def _npy_shape(file: IO[bytes]) -> tuple[int, ...]:
    old = np.lib.format.read_magic(file) == (1, 0)
    read = np.lib.format.read_array_header_1_0 if old else np.lib.format.read_array_header_2_0
    return read(file)[0]


def _npy(path: Path) -> Variables:
    with path.open("rb") as file:
        shape = _npy_shape(file)
    return {path.stem: Variable(path.stem, shape, partial(np.load, path, allow_pickle=False))}


def _npz(path: Path) -> Variables:
    def fetch(name: str) -> np.ndarray:
        with np.load(path, allow_pickle=False) as archive:
            return archive[name]

    with zipfile.ZipFile(path) as archive:
        names = [name[:-4] for name in archive.namelist() if name.endswith(".npy")]
        if not names:
            raise InputError(f"{path} is a zip file but not an .npz. Give {FORMATS}.")
        shapes = {name: _npy_shape(archive.open(f"{name}.npy")) for name in names}
    return {name: Variable(name, shape, partial(fetch, name)) for name, shape in shapes.items()}


def _matlab(path: Path) -> Variables:
    if h5py.is_hdf5(path):  # v7.3 is HDF5, with each array's axes in reverse
        return _hdf5(path, reverse=True)

    def fetch(name: str, member: str | None = None) -> np.ndarray:
        values = scipy.io.loadmat(path, variable_names=[name])[name]
        return values if member is None else values[member].item()

    variables = {}
    for name, shape, kind in scipy.io.whosmat(path):
        if kind == "struct" and shape == (1, 1):
            struct = fetch(name)
            for member in struct.dtype.names or ():
                key, size = f"{name}/{member}", np.shape(struct[member].item())
                variables[key] = Variable(key, size, partial(fetch, name, member))
        else:
            variables[name] = Variable(name, shape, partial(fetch, name))
    return variables


def _label(attributes: Any) -> dict[str, str]:
    values = {key: attributes[key] for key in ("long_name", "units") if key in attributes}
    return {
        k: v.decode(errors="replace") if isinstance(v, bytes) else str(v) for k, v in values.items()
    }


def _hdf5(path: Path, reverse: bool = False) -> Variables:
    def fetch(name: str) -> np.ndarray:
        with h5py.File(path, "r") as file:
            return file[name][()].T if reverse else file[name][()]

    variables, named_axes = {}, []

    def visit(name: str, item: Any) -> None:
        if isinstance(item, h5py.Dataset) and not name.startswith("#"):
            if item.external or item.is_virtual:
                raise InputError(f"'{name}' keeps its values in other files. Save a plain copy.")
            shape = (item.shape or ())[:: -1 if reverse else 1]
            variables[name] = Variable(name, shape, partial(fetch, name), label=_label(item.attrs))
            named_axes.append("_Netcdf4Dimid" in item.attrs)

    with h5py.File(path, "r") as file:
        file.visititems(visit)
        netcdf = "_NCProperties" in file.attrs or any(named_axes)
    return _labelled(path, engine="h5netcdf") if netcdf else variables


def _zarr(path: Path) -> Variables:
    _refuse_pickles(path)
    root = zarr.open(path, mode="r")
    if isinstance(root, zarr.Array):
        return {path.stem: Variable(path.stem, root.shape, partial(root.__getitem__, ...))}
    arrays = {n: a for n, a in root.members(max_depth=None) if isinstance(a, zarr.Array)}
    if all(
        "_ARRAY_DIMENSIONS" in a.attrs or getattr(a.metadata, "dimension_names", None) or not a.ndim
        for a in arrays.values()
    ):
        return _labelled(path, engine="zarr", consolidated=False)
    return {
        name: Variable(
            name, array.shape, partial(array.__getitem__, ...), label=_label(array.attrs)
        )
        for name, array in arrays.items()
    }


def _refuse_pickles(path: Path) -> None:
    """A zarr array names its own codecs, and one of those unpickles."""

    def names_pickle(item: Any) -> bool:
        if isinstance(item, dict):
            codec = str(item.get("id", item.get("name"))).endswith("pickle")
            return codec or any(map(names_pickle, item.values()))
        return isinstance(item, list) and any(map(names_pickle, item))

    for folder, _, files in os.walk(path, followlinks=True):
        for name in {".zarray", ".zmetadata", "zarr.json"}.intersection(files):
            if names_pickle(json.loads(Path(folder, name).read_bytes())):
                raise InputError(
                    f"{folder} holds pickled data, which is unsafe. Save plain numbers."
                )


def _labelled(path: Path, **options: Any) -> Variables:
    """Through xarray, which knows the axes' names and undoes packing and fill values."""
    options |= {"decode_times": False, "decode_timedelta": False, "create_default_indexes": False}

    def fetch(group: str, name: str) -> np.ndarray:
        with xr.open_dataset(path, group=group or None, **options) as dataset:
            return dataset[name].values

    variables = {}
    for group, dataset in xr.open_groups(path, **options).items():
        with dataset:
            for name, array in dataset.variables.items():
                key, dims = f"{group}/{name}".strip("/"), tuple(map(str, array.dims))
                load = partial(fetch, group.strip("/"), str(name))
                variables[key] = Variable(key, array.shape, load, dims, _label(array.attrs))
    return variables


def _classic_netcdf(path: Path) -> Variables:
    with xr.open_dataset(path, engine="scipy", decode_times=False, decode_timedelta=False) as file:
        require_memory(file.nbytes, f"Reading {path}", "Export a part of it.")
        return {
            str(name): Variable(
                str(name), a.shape, a.load().to_numpy, tuple(map(str, a.dims)), _label(a.attrs)
            )
            for name, a in file.variables.items()
        }


def is_store(path: Path) -> bool:
    """Whether this is one of our own datasets."""
    if not is_zarr(path):
        return False
    with _reading(str(path)):
        _refuse_pickles(path)
        return VERSION_KEY in zarr.open(path, mode="r").attrs


def open_store(path: Path) -> Dataset:
    with _reading(str(path)):
        return read_store(path)


_READERS = {b"\x93NUMPY": _npy, b"PK": _npz, b"MATLAB": _matlab, b"CDF": _classic_netcdf}
