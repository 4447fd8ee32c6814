"""The default models on ever larger grids."""

import math
from functools import cache, partial

from gmgn_plugin import GreenLearning, GreenMGNet

from ..common import GROWING_GRIDS, QUICK, Values, measuring
from .cases import frozen_product, shape_of
from .meters import Job, cpu_peak_bytes, device, ratio, seconds

# Pairs of points up to which GL is measured. Freezing it asks the network for every one.
GL_LIMITS = {"construction": 1e9, "step": 1e9, "inference": 4097**2}
STEPS = measuring("steps")
TENFOLD = {"1d": ("16385", "1639"), "2d": ("257x257", "81x81")}


@cache
def _job(model: str, grid: str, stage: str) -> Job:
    if stage == "step":
        return STEPS.stepper(STEPS.default_fit(model, shape_of(grid), samples=20))
    model_class = GreenMGNet if model == "gmgn" else GreenLearning
    construct = partial(model_class, shape_of(grid), network={"compiled": True})
    if stage == "construction":
        return construct
    built = construct().to(device())
    return built.freeze if stage == "freezing" else frozen_product(built)


def growth() -> Values:
    values: Values = {}
    for grid in ("1025", "33x33") if QUICK else GROWING_GRIDS:
        for stage, limit in GL_LIMITS.items():
            if stage == "step" and not STEPS:
                continue
            for model in ("gmgn", "gl") if math.prod(shape_of(grid)) ** 2 <= limit else ("gmgn",):
                values[model, grid, stage] = seconds(_job(model, grid, stage), budget=0.5)[0]
    for dimension, grids in TENFOLD.items():
        for stage in ("construction", "freezing", "inference"):
            large, small = (_job("gmgn", grid, stage) for grid in grids)
            values["time", stage, dimension] = ratio(large, small)
            values["cpu_memory", stage, dimension] = cpu_peak_bytes(large) / cpu_peak_bytes(small)
    return values
