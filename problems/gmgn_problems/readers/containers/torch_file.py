"""Plain tensors from `torch.save`, read without torch and without running anything.

The file is a zip of raw storages, and a pickle that says how each tensor views one. The pickle may
only name what rebuilds a tensor, and those names get the inert stand-ins below.
"""

import pickle
import zipfile
from collections import OrderedDict
from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from gmgn_problems.errors import InputError
from gmgn_problems.readers.variables import Variable, Variables

STORAGES = {
    "DoubleStorage": "f8",
    "FloatStorage": "f4",
    "HalfStorage": "f2",
    "LongStorage": "i8",
    "IntStorage": "i4",
    "ShortStorage": "i2",
    "CharStorage": "i1",
    "ByteStorage": "u1",
    "BoolStorage": "?",
    "ComplexFloatStorage": "c8",
    "ComplexDoubleStorage": "c16",
}


@dataclass(frozen=True)
class _View:
    storage: tuple[str, str]  # its dtype and its name in the zip
    offset: int
    shape: tuple[int, ...]
    strides: tuple[int, ...]


class _TensorsOnly(pickle.Unpickler):
    def find_class(self, module: str, name: str) -> Any:
        if module == "torch" and name in STORAGES:
            return STORAGES[name]
        if (module, name) == ("torch._utils", "_rebuild_tensor_v2"):
            return lambda *arguments: _View(*arguments[:4])
        if (module, name) == ("torch._utils", "_rebuild_parameter"):
            return lambda tensor, *_: tensor
        if (module, name) == ("collections", "OrderedDict"):
            return OrderedDict
        raise InputError(
            f"The file holds more than plain tensors ({module}.{name}), and opening that could "
            "run code. Save a dict of dense tensors, or use numpy.savez."
        )

    def persistent_load(self, pid: Any) -> tuple[str, str]:
        _, dtype, key, *_ = pid
        return dtype, key


def read(path: Path) -> Variables:
    with zipfile.ZipFile(path) as archive:
        index = next(name for name in archive.namelist() if name.endswith("/data.pkl"))
        content = _TensorsOnly(archive.open(index)).load()
        folder = index.removesuffix("data.pkl")
        marked = f"{folder}byteorder" in archive.namelist()
        order = ">" if marked and archive.read(f"{folder}byteorder") == b"big" else "<"

    def fetch(view: _View) -> np.ndarray:
        dtype, key = view.storage
        with zipfile.ZipFile(path) as archive:
            raw = archive.read(f"{folder}data/{key}")
        item = np.dtype(order + dtype)
        strides = [stride * item.itemsize for stride in view.strides]
        # This constructor refuses a view that reaches outside the buffer.
        return np.ndarray(view.shape, item, raw, view.offset * item.itemsize, strides)

    return {
        name or path.stem: Variable(name or path.stem, tuple(view.shape), partial(fetch, view))
        for name, view in _tensors(content, "")
    }


def _tensors(content: Any, name: str) -> Iterator[tuple[str, _View]]:
    if isinstance(content, _View):
        yield name, content
    elif isinstance(content, dict | list | tuple):
        for key, item in content.items() if isinstance(content, dict) else enumerate(content):
            yield from _tensors(item, f"{name}/{key}".lstrip("/"))
