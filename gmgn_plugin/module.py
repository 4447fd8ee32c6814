"""What all of our `physicsnemo.Module`s share: precision, and arguments that can be saved."""

from collections.abc import Mapping, Sequence
from contextlib import AbstractContextManager, nullcontext
from pathlib import Path
from typing import Any, Self

import physicsnemo
import torch
from physicsnemo.core import ModelMetaData

from gmgn_problems.atomic import staged
from gmgn_problems.errors import unknown
from gmgn_problems.spaces import Geometry

PRECISIONS = {"float32": torch.float32, "float64": torch.float64}


def plain(value: Any) -> Any:
    """Arrays, tensors and OmegaConf containers as the lists and dicts that JSON takes."""
    if isinstance(value, int | float):
        return value.item() if hasattr(value, "item") else value
    if hasattr(value, "points") and hasattr(value, "cells"):  # a mesh of PhysicsNeMo's
        return {"points": plain(value.points), "cells": plain(value.cells) or None}
    if hasattr(value, "tolist"):
        return value.tolist()
    if isinstance(value, Mapping):
        return {key: plain(item) for key, item in value.items()}
    if isinstance(value, Sequence) and not isinstance(value, str):
        return [plain(item) for item in value]
    return value


def geometry_from(**arguments: Any) -> Geometry:
    """From a constructor's arguments, which may be tensors or OmegaConf containers."""
    return Geometry.from_arguments(**with_mesh_unpacked(plain(arguments)))


def with_mesh_unpacked(arguments: dict[str, Any]) -> dict[str, Any]:
    """A whole mesh may be given as the points, or in place of a grid's shape."""
    for name in "grid_shape", "points":
        if isinstance(mesh := arguments.get(name), dict):
            return arguments | {name: None} | mesh
    return arguments


def full_precision(device: torch.device) -> AbstractContextManager[Any]:
    """Turn autocast off: half precision has three digits, and the errors here are 1e-4."""
    if device.type == "meta" or not torch.is_autocast_enabled(device.type):
        return nullcontext()
    return torch.autocast(device.type, enabled=False)


class Module(physicsnemo.Module):
    __model_checkpoint_version__ = "1"

    def __new__(cls, *args: Any, **kwargs: Any) -> Self:
        # PhysicsNeMo records the arguments here, and would only fail on them when saving.
        return super().__new__(cls, *plain(args), **plain(kwargs))

    def __init__(self, precision: str) -> None:
        super().__init__(meta=ModelMetaData(amp_cpu=True, amp_gpu=False))
        if precision not in PRECISIONS:
            raise unknown("precision", precision, PRECISIONS)
        self.to(PRECISIONS[precision])

    @property
    def dtype(self) -> torch.dtype:
        return self.device_buffer.dtype

    def _record(self, **arguments: Any) -> None:
        """Save these in place of the arguments given, so that no checkpoint needs a default."""
        self._args["__args__"].update(plain(arguments))

    def save(self, file_name: Path | str | None = None, *args: Any, **kwargs: Any) -> None:
        """Write a ``.mdlus`` file, which keeps the current precision."""
        self._record(precision="float64" if self.dtype == torch.float64 else "float32")
        if file_name is None or "://" in str(file_name) or Path(file_name).suffix != ".mdlus":
            super().save(file_name, *args, **kwargs)
            return
        with staged(Path(file_name)) as draft:  # so that a full disk leaves the old file whole
            super().save(draft, *args, **kwargs)

    def type(self, dst_type: Any) -> Self:
        """Unlike torch's own, it leaves tables of indices as integers."""
        return self.to(torch.empty(0).type(dst_type).dtype)
