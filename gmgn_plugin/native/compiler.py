"""Compiles one of this folder's C++ files on first use, and keeps it in the user's cache."""

import ctypes
import hashlib
import os
import shlex
import subprocess
import tempfile
from collections.abc import Callable
from functools import cache
from itertools import product
from pathlib import Path

from platformdirs import user_cache_path

from gmgn_problems.atomic import staged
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
    ]
    file = Path(__file__).with_name(source)
    # A container's home folder may be read-only.
    with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as scratch:
        for folder, tuning in product((user_cache_path("gmgn"), Path(scratch)), _TUNINGS):
            try:
                routine = ctypes.CDLL(str(_library(folder, [*command, *tuning], file))).run
            except (OSError, subprocess.CalledProcessError):
                continue
            routine.argtypes = [ctypes.c_void_p] * pointers + [ctypes.c_longlong] * integers
            routine.restype = ctypes.c_int
            return routine
    _say_once("No working C++ compiler was found, so gmgn runs uncompiled, and slower.")
    return None


def _library(folder: Path, command: list[str], source: Path) -> Path:
    """Named after all that it depends on, as unlike machines may share one home folder."""
    # The compiler's own macros have its version, and the processor's instructions.
    listing = [*command, "-E", "-dM", "-x", "c++", os.devnull]
    macros = subprocess.run(listing, check=True, capture_output=True).stdout
    identity = [shlex.join(command).encode(), source.read_bytes(), *sorted(macros.splitlines())]
    library = folder / f"{source.stem}-{hashlib.sha256(b''.join(identity)).hexdigest()[:24]}.so"
    if not library.exists():
        with staged(library) as draft:
            subprocess.run([*command, source, "-o", draft], check=True, capture_output=True)
    return library
