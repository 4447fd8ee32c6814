"""What the benchmarks and their measurements share."""

import math
import os
from collections.abc import Callable
from importlib import import_module
from importlib.metadata import version
from typing import Any

QUICK = bool(os.environ.get("GMGN_BENCH_QUICK"))
MODELS, DIMENSIONS = ["gmgn", "gl_aug", "gl"], ["1d", "2d"]
LARGE_GRIDS = ["4097", "65x65", "129x129"]
SMALL_GRIDS = ["65", "257", "513", "1025", "17x17", "33x33"]
GROWING_GRIDS = ["1025", "4097", "16385", "33x33", "129x129", "257x257"]
# A problem, and its points per axis or per unit of length.
TRAINED_CASES = [
    *("poisson1d 4097", "poisson2d 65", "darcy2d 65", "poisson2d 129", "darcy2d 129"),
    *("poisson3d 33", "plate2d 75"),
]
# By problem: the points per axis of one of those cases, and of one with a tenth of its points.
TENFOLD_TRAINED = {"poisson1d": (4097, 410), "darcy2d": (129, 41), "poisson3d": (33, 15)}
OTHER_PHYSICS = [
    *("slab2d", "coated2d", "fractional2d", "clamped2d"),
    *("elastic2d", "stokes2d", "drift2d", "materials2d"),
]
WITH_MEMORY = ["heat1d", "string1d"]
LAUNCHED = ["step poisson2d", "step plate2d", "product", "transposed product"]
TREE_COSTS = ["freezing", "product", "memory", "step", "step_memory"]

# Measured values, by the quantity's name and then the case's parameters.
Values = dict[tuple[str, ...], float]


class Skipped(Values):
    def __missing__(self, key: object) -> float:
        return math.nan


def measuring(module: str) -> Any:
    """A module of measure/, or None if the commit is of release 0.1.0 and lacks what it needs."""
    try:
        return import_module(f"{__package__}.measure.{module}")
    except ImportError:
        if version("greenmgnet") != "0.1.0":
            raise
        return None


def measured(module: str, function: str) -> Values:
    found = measuring(module)
    return getattr(found, function)() if found else Skipped()


def attributes(**values: object) -> Callable[[Any], Any]:
    """Sets what asv reads from a function, such as its `unit` or `timeout`."""

    def decorate(function: Any) -> Any:
        function.__dict__.update(values)
        return function

    return decorate
