"""Time and memory of the three models, set up as the paper times them."""

from collections.abc import Callable
from functools import partial

from ..common import DIMENSIONS, MODELS, Values
from .cases import frozen_product, paper_grid, paper_model, paper_step
from .meters import Job, cpu_peak_bytes, gpu_peak_bytes, seconds


def _costs(make: Callable[[str, str], Job]) -> Values:
    """Memory is that of making a job and doing it once, with nothing else held."""
    values: Values = {}
    for dimension in DIMENSIONS:
        for model in MODELS:
            job = partial(make, model, dimension)
            values["cpu_memory", model, dimension] = cpu_peak_bytes(job)
            values["gpu_memory", model, dimension] = gpu_peak_bytes(job)
        jobs = [make(model, dimension) for model in MODELS]
        for model, time in zip(MODELS, seconds(*jobs, budget=2), strict=True):
            values["time", model, dimension] = time
    return values


def paper_steps() -> Values:
    return _costs(paper_step)


def paper_inference() -> Values:
    def make(model: str, dimension: str) -> Job:
        return frozen_product(paper_model(model, paper_grid(dimension)))

    return _costs(make)
