"""What all of our `physicsnemo.Module`s share: precision, and arguments that can be saved."""

import dataclasses
import json
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import AbstractContextManager, ExitStack, contextmanager, nullcontext, suppress
from pathlib import Path
from typing import Any, Self
from unittest.mock import patch

import fsspec
import physicsnemo
import torch
from physicsnemo.core import ModelMetaData
from physicsnemo.core import module as core_module
from physicsnemo.core.version_check import get_physicsnemo_pkg_info

from gmgn_problems.atomic import staged
from gmgn_problems.errors import log, unknown
from gmgn_problems.spaces import Geometry

PRECISIONS = {"float32": torch.float32, "float64": torch.float64}
# Coordinates need double precision, which Apple's GPUs lack.
WITHOUT_DOUBLE = ("mps",)


def plain(value: Any) -> Any:
    """Arrays, tensors, dataclasses and OmegaConf containers as JSON's lists and dicts."""
    if type(value) in (int, float, str):  # by far the most, and so first
        return value
    if isinstance(value, int | float):
        return value.item() if hasattr(value, "item") else value
    if type(value) is list:
        return list(map(plain, value))
    if dataclasses.is_dataclass(value) and not hasattr(value, "cells"):
        return {f.name: plain(getattr(value, f.name)) for f in dataclasses.fields(value)}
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
    """Turn autocast and TF32 off: both have three digits, and the errors here are 1e-4."""
    has_tf32 = device.type == "cuda" and not torch.compiler.is_compiling()
    if has_tf32 and torch.backends.cuda.matmul.fp32_precision == "tf32":
        return _without_tf32(device)
    if device.type == "meta" or not torch.is_autocast_enabled(device.type):
        return nullcontext()
    return torch.autocast(device.type, enabled=False)


@contextmanager
def _without_tf32(device: torch.device) -> Iterator[None]:
    """Torch has an old and a new setting for it, and refuses to work if the two disagree."""
    on_cuda, on_the_cpu = torch.backends.cuda.matmul, torch.backends.mkldnn.matmul  # type: ignore[attr-defined]
    with ExitStack() as stack:
        for backend in on_cuda, on_the_cpu:
            stack.callback(setattr, backend, "fp32_precision", backend.fp32_precision)
        with suppress(RuntimeError):  # raised where the caller has used the new one alone
            stack.callback(torch.set_float32_matmul_precision, torch.get_float32_matmul_precision())
        torch.set_float32_matmul_precision("highest")  # which sets both
        stack.enter_context(full_precision(device))
        yield


def saved_arguments(file_name: Path | str) -> tuple[str, str, dict[str, Any]]:
    """The name of the class in a ``.mdlus`` file, its format's version, and its arguments."""
    with fsspec.open(str(file_name)) as file:
        kind = "zip" if file.read(2) == b"PK" else "tar"
        file.seek(0)
        archive = fsspec.filesystem(kind, fo=file, skip_instance_cache=True)
        description = json.loads(archive.cat_file("args.json"))
        version = json.loads(archive.cat_file("metadata.json"))["mdlus_file_version"]
    return description["__name__"], version, description["__args__"]


def _provenance() -> dict[str, str | None]:
    """PhysicsNeMo's own fails where there is no git, and in a repository with no commit."""
    try:
        return get_physicsnemo_pkg_info()
    except Exception:  # whatever git's trouble is, it must not cost a trained model
        return {"version": physicsnemo.__version__, "git_hash": None}


class Module(physicsnemo.Module):
    __model_checkpoint_version__ = "1"
    needs_double = True  # for coordinates
    __call__: Callable[..., Any]  # PhysicsNeMo's class has no types

    def __new__(cls, *args: Any, **kwargs: Any) -> Self:
        # PhysicsNeMo records the arguments here, and would only fail on them when saving.
        return super().__new__(cls, *plain(args), **plain(kwargs))

    def __init__(self, precision: str) -> None:
        super().__init__(meta=ModelMetaData(amp_cpu=True, amp_gpu=False))
        if precision not in PRECISIONS:
            raise unknown("precision", precision, PRECISIONS)
        self.to(PRECISIONS[precision])

    def _apply(self, fn: Callable[[torch.Tensor], torch.Tensor], *args: Any, **kwargs: Any) -> Self:
        """Behind `to`, also a parent's. Asked to a device without float64, it stays on the CPU."""
        asked = fn(torch.empty(0, dtype=torch.float32, device=self.device))
        if asked.device.type not in WITHOUT_DOUBLE or not self.needs_double:
            return super()._apply(fn, *args, **kwargs)
        log.warning(
            "%s has no double precision, so the model computes on the CPU, and gives its results "
            "where its inputs are. Its frozen operator can be moved there.",
            asked.device.type,
        )
        return self.cpu()

    @property
    def dtype(self) -> torch.dtype:
        return self.device_buffer.dtype

    def _current_arguments(self) -> dict[str, Any]:
        """Those of the constructor's arguments that it filled in, or that have changed since."""
        return {"precision": "float64" if self.dtype == torch.float64 else "float32"}

    @property
    def _args(self) -> dict[str, Any]:
        """What PhysicsNeMo saves. A parent module reads it without calling `save`."""
        arguments = self._given["__args__"] | plain(self._current_arguments())
        return self._given | {"__args__": arguments}

    @_args.setter
    def _args(self, given: dict[str, Any]) -> None:
        self._given = given

    def save(self, file_name: Path | str | None = None, *args: Any, **kwargs: Any) -> None:
        """Write a ``.mdlus`` file, which keeps the current precision."""
        with ExitStack() as stack:
            stack.enter_context(patch.object(core_module, "get_physicsnemo_pkg_info", _provenance))
            if str(file_name).endswith(".mdlus") and "://" not in str(file_name):
                # So that a full disk leaves the old file whole.
                file_name = stack.enter_context(staged(Path(str(file_name))))
            super().save(file_name, *args, **kwargs)

    def type(self, dst_type: Any) -> Self:
        """Unlike torch's own, it leaves tables of indices as integers."""
        return self.to(torch.empty(0).type(dst_type).dtype)
