"""Time and memory of the three models, set up as the paper times them."""

from collections.abc import Sequence
from functools import partial

from ..common import DIMENSIONS, MODELS, Values
from .cases import frozen_product, paper_grid, paper_model, paper_step, shape_of
from .meters import cpu_peak_bytes, gpu_peak_bytes, seconds, torch_peak_bytes, weighed

# On the paper's 65 x 65, profiling a step of the torch code takes half a minute.
PROFILED_GRIDS = {"1d": "513", "2d": "33x33"}


def _by_model(dimension: str, **costs: Sequence[float]) -> Values:
    return {
        (cost, model, dimension): value
        for cost, values in costs.items()
        for model, value in zip(MODELS, values, strict=True)
    }


def paper_steps() -> Values:
    values: Values = {}
    for dimension in DIMENSIONS:
        steps = [paper_step(model, paper_grid(dimension)) for model in MODELS]
        profiled = [paper_step(m, shape_of(PROFILED_GRIDS[dimension]), False) for m in MODELS]
        values |= _by_model(
            dimension,
            time=seconds(*steps, budget=2),  # a 2D step takes seconds
            cpu_memory=[cpu_peak_bytes(step) for step in steps],
            gpu_memory=[gpu_peak_bytes(step) for step in steps],
            torch_memory=[torch_peak_bytes(step) for step in profiled],
        )
    return values


def paper_inference() -> Values:
    values: Values = {}
    frozen_product(paper_model("gmgn", paper_grid("1d")))  # so that no case is charged for imports
    for dimension in DIMENSIONS:
        models = [paper_model(model, paper_grid(dimension)) for model in MODELS]
        freezing = [partial(frozen_product, model) for model in models]
        products, peaks = zip(*(weighed(job) for job in freezing), strict=True)
        values |= _by_model(
            dimension,
            time=seconds(*products, budget=1),
            cpu_memory=peaks,
            gpu_memory=[gpu_peak_bytes(job) for job in freezing],
        )
    return values
