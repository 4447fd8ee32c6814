"""zarr: other people's stores, and our own."""

import json
import os
from pathlib import Path
from typing import Any

import zarr

from gmgn_problems.dataset import Dataset
from gmgn_problems.errors import InputError
from gmgn_problems.readers.containers import labelled
from gmgn_problems.readers.containers.packing import decoded
from gmgn_problems.readers.variables import Variable, Variables, label_of, reading
from gmgn_problems.store import VERSION_KEY, is_zarr, read_store


def read(path: Path) -> Variables:
    _refuse_pickles(path)
    root = zarr.open(path, mode="r")
    if isinstance(root, zarr.Array):
        return {path.stem: _variable(path.stem, root)}
    arrays = {n: a for n, a in root.members(max_depth=None) if isinstance(a, zarr.Array)}
    if all(
        "_ARRAY_DIMENSIONS" in a.attrs or getattr(a.metadata, "dimension_names", None) or not a.ndim
        for a in arrays.values()
    ):
        return labelled.read(path, "zarr", consolidated=False)
    return {name: _variable(name, array) for name, array in arrays.items()}


def _variable(name: str, array: Any) -> Variable:
    attributes = dict(array.attrs)
    return Variable(
        name, array.shape, lambda: decoded(array[...], attributes), (), label_of(attributes)
    )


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
    with reading(str(path)):
        return read_store(path)
