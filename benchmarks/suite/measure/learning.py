"""Short runs of the default recipe on Poisson's equation."""

import math
import time
from functools import cache
from itertools import product
from typing import Any

import xarray as xr

from gmgn_plugin import train
from gmgn_problems import generate
from gmgn_problems.catalog import PROBLEMS

from ..common import DIMENSIONS, MODELS, OTHER_PHYSICS, QUICK, WITH_MEMORY, Skipped, Values
from .cases import paper_grid

GL_ERROR = {"1d": 6.4e-4, "2d": 8.67e-3}  # as published
SHORT, LONGER = (5, 5) if QUICK else (400, 900)


@cache
def _data(dimension: str) -> xr.DataTree:
    return generate(f"poisson{dimension}", grid=paper_grid(dimension)[0])


def _run(model: str, dimension: str, steps: int) -> dict[str, Any]:
    settings = [f"model={model}", f"training.steps={steps}"]
    return train(_data(dimension), overrides=settings, progress=False)[1]


def short_runs() -> Values:
    small = generate("poisson1d", grid=33, train=10, test=2)
    train(small, overrides=["training.steps=1"], progress=False)  # no timed run pays for imports
    values: Values = {}
    for model, dimension in product(MODELS, DIMENSIONS):
        history = _run(model, dimension, SHORT)
        for error in ("solution_error", "kernel_error"):
            values[error, model, dimension] = history[error] or math.nan
        if history["solution_error"] > GL_ERROR[dimension] and LONGER > SHORT:
            history = _run(model, dimension, LONGER)
        reached = history["solution_error"] <= GL_ERROR[dimension]
        values["time", model, dimension] = history["train_seconds"] if reached else math.nan
    return values


def other_physics() -> Values:
    """An earlier release lacks these problems."""
    values = Skipped()
    for problem in OTHER_PHYSICS[: 1 if QUICK else None]:
        if problem not in PROBLEMS:
            continue
        data = generate(problem, grid=29, train=50, test=5, length_scale=0.3)
        for model in "gmgn", "gl":
            settings = [f"model={model}", f"training.steps={5 if QUICK else 100}"]
            history = train(data, overrides=settings, progress=False)[1]
            for error in "solution_error", "kernel_error":
                values[error, problem, model] = history[error]
    return values


def with_memory() -> Values:
    """An earlier release lacks these problems."""
    values = Skipped()
    for problem in filter(PROBLEMS.__contains__, WITH_MEMORY[: 1 if QUICK else None]):
        data = generate(problem, grid=33 if QUICK else None, train=14, test=4, noise=0.01)
        start = time.perf_counter()
        history = train(data, progress=False)[1]
        values["time", problem] = time.perf_counter() - start
        values["rivals_error", problem] = min(history["rivals"].values())
        for error in "solution_error", "kernel_error":
            values[error, problem] = history[error]
    return values
