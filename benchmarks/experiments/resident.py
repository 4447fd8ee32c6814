"""Peak resident memory. Apart from records.py, as Windows lacks `resource`."""

import resource
import sys
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context
from typing import Any


def peak_bytes(usage: resource.struct_rusage | None = None) -> int:
    """Of a child that has ended with this `usage`, or else of this process so far."""
    usage = usage or resource.getrusage(resource.RUSAGE_SELF)
    return usage.ru_maxrss * (1 if sys.platform == "darwin" else 1024)


def in_a_new_process(job: Callable[[], dict[str, Any]]) -> dict[str, Any]:
    """So that the peak of its memory is its own."""
    with ProcessPoolExecutor(1, get_context("spawn")) as pool:
        return pool.submit(job).result()
