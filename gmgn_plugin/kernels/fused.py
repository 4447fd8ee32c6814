"""Compiles fused.cpp for this processor and gives it to autograd."""

import ctypes
import os
import shlex
import subprocess
import tempfile
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any

import torch
from torch import Tensor
from torch.autograd.function import once_differentiable

from gmgn_problems.errors import log

Routine = Callable[..., None]

# Tried in order: Apple's compiler has no OpenMP, and some have no -march=native.
_NATIVE = ["-march=native", "-mtune=generic", "-funroll-loops"]
_TUNINGS = ([*_NATIVE, "-fopenmp"], _NATIVE, [])


@cache
def build(inputs: int, width: int, depth: int, outputs: int, rational: bool) -> Routine | None:
    """The compiled network of this shape, or None where no C++ compiler works."""
    shape = {"INPUTS": inputs, "WIDTH": width, "DEPTH": depth, "OUTPUTS": outputs}
    command = [
        *shlex.split(os.environ.get("CXX") or "c++"),
        *("-std=c++17", "-O3", "-ffp-contract=fast", "-fno-strict-aliasing", "-shared", "-fPIC"),
        *(f"-D{name}={size:d}" for name, size in (shape | {"RATIONAL": rational}).items()),
        str(Path(__file__).with_suffix(".cpp")),
    ]
    with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as folder:
        library = str(Path(folder) / "fused.so")
        for tuning in _TUNINGS:
            try:
                subprocess.run([*command, *tuning, "-o", library], check=True, capture_output=True)
                routine = ctypes.CDLL(library).run
            except (OSError, subprocess.CalledProcessError):
                continue
            routine.argtypes = [ctypes.c_void_p] * 4 + [ctypes.c_longlong] * 2 + [ctypes.c_int]
            routine.restype = None
            return routine
    _say_once("No working C++ compiler was found, so the network runs uncompiled and slower.")
    return None


_say_once = cache(log.warning)


class FusedNetwork(torch.autograd.Function):
    """(routine, flat parameters, inputs (features, points), outputs) -> (outputs, points)."""

    @staticmethod
    def forward(ctx: Any, routine: Routine, parameters: Tensor, inputs: Tensor, size: int) -> Tensor:
        inputs = inputs.contiguous()
        outputs = inputs.new_empty(size, inputs.shape[1])
        pointers = (tensor.data_ptr() for tensor in (parameters, inputs, outputs))
        routine(*pointers, None, 0, inputs.shape[1], torch.get_num_threads())
        ctx.routine = routine
        ctx.save_for_backward(parameters, inputs)
        return outputs

    @staticmethod
    @once_differentiable
    def backward(ctx: Any, upstream: Tensor) -> tuple[None, Tensor, None, None]:
        parameters, inputs = ctx.saved_tensors
        upstream = upstream.contiguous()
        gradients = parameters.new_zeros(torch.get_num_threads(), len(parameters))
        pointers = (tensor.data_ptr() for tensor in (parameters, inputs, upstream, gradients))
        ctx.routine(*pointers, len(parameters), inputs.shape[1], len(gradients))
        return None, gradients.sum(0), None, None
