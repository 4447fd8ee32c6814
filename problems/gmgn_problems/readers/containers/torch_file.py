"""Tensors from `torch.save`, by torch's own loader of plain weights, which runs nothing."""

import pickle
from collections.abc import Iterator
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from gmgn_problems.errors import InputError
from gmgn_problems.readers.variables import Variable, Variables


def read(path: Path, name: str) -> Variables:
    import torch  # slow to import, and needed for nothing else here

    def as_array(item: Any) -> np.ndarray:
        if not isinstance(item, torch.Tensor):
            return np.array(item)
        tensor = item.detach().to_dense()
        return (
            (tensor.float() if tensor.dtype == torch.bfloat16 else tensor).numpy(force=True).copy()
        )

    try:
        content = torch.load(path, map_location="cpu", weights_only=True, mmap=True)
    except pickle.UnpicklingError as error:
        raise InputError(
            f"{path} holds more than plain tensors, and opening that could run code. Save a dict "
            "of tensors, or use numpy.savez."
        ) from error
    return {
        key or name: Variable(key or name, tuple(np.shape(item)), partial(as_array, item))
        for key, item in _leaves(content, "")
    }


def _leaves(content: Any, name: str) -> Iterator[tuple[str, Any]]:
    if not isinstance(content, dict | list | tuple):
        yield name, content
        return
    for key, item in content.items() if isinstance(content, dict) else enumerate(content):
        yield from _leaves(item, f"{name}/{key}".lstrip("/"))
