"""The default models on ever larger grids."""

import math
from collections.abc import Callable
from functools import partial
from typing import Any

from gmgn_plugin import GreenLearning, GreenMGNet

from ..common import GROWING_GRIDS, QUICK, Values, measuring
from .cases import shape_of, sources
from .meters import device, ratio, seconds, weighed

# Pairs of points up to which GL is measured. Freezing it asks the network for every one.
GL_LIMITS = {"construction": 1e9, "step": 1e9, "inference": 4097**2}
STEPS = measuring("steps")
TENFOLD = {"1d": ("16385", "1639"), "2d": ("257x257", "81x81")}

# By model, grid and stage: what that stage returned, which the next one starts from.
Made = dict[tuple[str, str, str], Any]


def _job(model: str, grid: str, stage: str, made: Made) -> Callable[[], Any]:
    def result_of(earlier: str) -> Any:
        return made.get((model, grid, earlier)) or _job(model, grid, earlier, made)()

    if stage == "step":
        return STEPS.poisson_stepper(model, shape_of(grid), samples=20)
    if stage == "construction":
        model_class = GreenMGNet if model == "gmgn" else GreenLearning
        return partial(model_class, shape_of(grid), network={"compiled": True})
    if stage == "freezing":
        return result_of("construction").to(device()).freeze
    return partial(result_of("freezing"), sources(shape_of(grid)))


def growth() -> Values:
    values: Values = {}
    made: Made = {}
    for dimension, grids in TENFOLD.items():
        for stage in ("construction", "freezing", "inference"):
            jobs = [_job("gmgn", grid, stage, made) for grid in grids]
            values["time", stage, dimension] = ratio(jobs[0], jobs[1])
            peaks = []
            for grid, job in zip(grids, jobs, strict=True):
                made["gmgn", grid, stage], peak = weighed(job)
                peaks.append(peak)
            values["cpu_memory", stage, dimension] = peaks[0] / peaks[1]
    for grid in ("1025", "33x33") if QUICK else GROWING_GRIDS:
        for stage, limit in GL_LIMITS.items():
            if stage == "step" and not STEPS:
                continue
            for model in ("gmgn", "gl") if math.prod(shape_of(grid)) ** 2 <= limit else ("gmgn",):
                values[model, grid, stage] = seconds(_job(model, grid, stage, made), budget=0.5)[0]
    return values
