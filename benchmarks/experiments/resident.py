"""A process's peak memory and time. Apart from records.py, as Windows lacks `resource`."""

import os
import resource
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context
from pathlib import Path
from typing import Any, NamedTuple


class Ended(NamedTuple):
    seconds: float
    peak_bytes: int
    printed: str


def peak_bytes(usage: resource.struct_rusage | None = None) -> int:
    """Of a child that has ended with this `usage`, or else of this process so far."""
    usage = usage or resource.getrusage(resource.RUSAGE_SELF)
    return usage.ru_maxrss * (1 if sys.platform == "darwin" else 1024)


def timed_python(*arguments: str | Path, **variables: str) -> Ended:
    """In an empty working folder, with these further variables in its environment."""
    command = [sys.executable, *arguments]
    with tempfile.TemporaryDirectory() as empty, tempfile.TemporaryFile("w+") as printed:
        start = time.monotonic()
        process = subprocess.Popen(command, cwd=empty, env=os.environ | variables, stdout=printed)
        _, status, usage = os.wait4(process.pid, 0)
        seconds = time.monotonic() - start
        if status:
            raise SystemExit(f"{command} failed")
        printed.seek(0)
        return Ended(seconds, peak_bytes(usage), printed.read())


def in_a_new_process(job: Callable[[], dict[str, Any]]) -> dict[str, Any]:
    """So that the peak of its memory is its own."""
    with ProcessPoolExecutor(1, get_context("spawn")) as pool:
        return pool.submit(job).result()
