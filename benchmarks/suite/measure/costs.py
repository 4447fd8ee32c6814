"""Time and memory of the three models, set up as the paper times them."""

from functools import partial

from ..common import DIMENSIONS, MODELS, Values
from .cases import frozen_product, paper_grid, paper_model, paper_step
from .meters import Job, cpu_peak_bytes, gpu_peak_bytes, seconds


def _costs(dimension: str, timed: list[Job], weighed: list[Job], budget: float) -> Values:
    values: Values = {}
    for model, time, job in zip(MODELS, seconds(*timed, budget=budget), weighed, strict=True):
        values["time", model, dimension] = time
        values["cpu_memory", model, dimension] = cpu_peak_bytes(job)
        values["gpu_memory", model, dimension] = gpu_peak_bytes(job)
    return values


def paper_steps() -> Values:
    values: Values = {}
    for dimension in DIMENSIONS:
        steps = [paper_step(model, dimension) for model in MODELS]
        values |= _costs(dimension, steps, steps, budget=3)  # a 2D step takes seconds
    return values


def paper_inference() -> Values:
    values: Values = {}
    for dimension in DIMENSIONS:
        models = [paper_model(model, paper_grid(dimension)) for model in MODELS]
        freezing: list[Job] = [partial(frozen_product, model) for model in models]
        products = [frozen_product(model) for model in models]
        values |= _costs(dimension, products, freezing, budget=1)
    return values
