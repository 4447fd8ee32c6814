"""Compiles one of this folder's C++ files on first use, which takes about a second."""

import ctypes
import os
import shlex
import subprocess
import tempfile
from collections.abc import Callable
from functools import cache
from pathlib import Path

from gmgn_problems.errors import log

Routine = Callable[..., int]

# Tried in order: Apple's compiler has no OpenMP, and some have no -march=native.
_NATIVE = ["-march=native", "-mtune=generic", "-funroll-loops"]
_TUNINGS: list[list[str]] = [[*_NATIVE, "-fopenmp"], _NATIVE, []]
_say_once = cache(log.warning)


@cache
def build(source: str, pointers: int, integers: int, **macros: int) -> Routine | None:
    """The file's `run(pointers..., integers...)`, or None where no C++ compiler works."""
    command = [
        *shlex.split(os.environ.get("CXX") or "c++", posix=os.name == "posix"),
        *("-std=c++17", "-O3", "-ffp-contract=fast", "-fno-strict-aliasing", "-shared", "-fPIC"),
        *(f"-D{name}={value:d}" for name, value in macros.items()),
        str(Path(__file__).with_name(source)),
    ]
    with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as folder:
        library = str(Path(folder) / "routine.so")
        for tuning in _TUNINGS:
            try:
                subprocess.run([*command, *tuning, "-o", library], check=True, capture_output=True)
                routine = ctypes.CDLL(library).run
            except (OSError, subprocess.CalledProcessError):
                continue
            routine.argtypes = [ctypes.c_void_p] * pointers + [ctypes.c_longlong] * integers
            routine.restype = ctypes.c_int
            return routine
    _say_once("No working C++ compiler was found, so gmgn runs uncompiled, and slower.")
    return None
