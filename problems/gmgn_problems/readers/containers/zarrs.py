"""zarr: other people's stores, and our own."""

import json
import os
from pathlib import Path
from typing import Any

import xarray as xr
import zarr

from gmgn_problems.dataset import Dataset
from gmgn_problems.errors import InputError
from gmgn_problems.progress import phase
from gmgn_problems.readers.containers.packing import decoded
from gmgn_problems.readers.variables import Variable, Variables, label_of, reading
from gmgn_problems.store import VERSION_KEY, is_zarr, read_store

DECODING = "mask_and_scale", "decode_times", "decode_timedelta", "create_default_indexes"


def read(path: Path, name: str) -> Variables:
    _refuse_pickles(path)
    root = zarr.open(path, mode="r")
    if isinstance(root, zarr.Array):
        return {name: _variable(name, root, dict(root.attrs))}
    arrays = {key: a for key, a in root.members(max_depth=None) if isinstance(a, zarr.Array)}
    if not all(
        "_ARRAY_DIMENSIONS" in a.attrs or getattr(a.metadata, "dimension_names", None) or not a.ndim
        for a in arrays.values()
    ):
        return {key: _variable(key, array, dict(array.attrs)) for key, array in arrays.items()}
    variables = {}
    options: dict[str, Any] = dict.fromkeys(DECODING, False)
    for group, dataset in xr.open_groups(
        path, engine="zarr", consolidated=False, **options
    ).items():
        for own, array in dataset.variables.items():
            key = f"{group}/{own}".strip("/")
            attributes = dict(array.attrs)
            if attributes.get("_FillValue") == 0 and "scale_factor" not in attributes:
                del attributes["_FillValue"]  # zarr's own default, which marks nothing as missing
            variables[key] = _variable(key, array, attributes, tuple(map(str, array.dims)))
    return variables


def _variable(name: str, array: Any, attributes: dict[Any, Any], dims: Any = ()) -> Variable:
    label = label_of(attributes)
    return Variable(name, array.shape, lambda: decoded(array[...], attributes), dims, label)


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


def is_store(path: Path) -> bool:
    """Whether this is one of our own datasets."""
    if not is_zarr(path):
        return False
    with reading(str(path)):
        _refuse_pickles(path)
        return VERSION_KEY in zarr.open(path, mode="r").attrs


def open_store(path: Path) -> Dataset:
    with reading(str(path)), phase(f"reading {path}"):
        return read_store(path)
