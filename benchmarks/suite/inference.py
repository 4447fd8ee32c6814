"""The frozen operator, beside the dense product."""

from functools import partial

from gmgn_plugin import MLMI, solution_error

from .cases import (
    DIMENSIONS,
    MODELS,
    dense_products,
    log_kernel,
    paper_grid,
    paper_model,
    shape_of,
    sources,
)
from .measuring import Job, cpu_peak_bytes, device, gpu_peak_bytes, require_gpu, seconds, unit


def frozen_product(model: str, dimension: str) -> Job:
    grid = paper_grid(dimension)
    product = partial(paper_model(model, grid).freeze(), sources(grid))
    product()  # compiles
    return product


class Frozen:
    """GL's and GL-aug's frozen operators are the dense product."""

    params, param_names = [MODELS, DIMENSIONS], ["model", "dimension"]
    timeout = 300

    def setup(self, model: str, dimension: str) -> None:
        self.product = frozen_product(model, dimension)

    @unit("seconds")
    def track_time(self, model: str, dimension: str) -> float:
        return seconds(self.product)[0]


class FrozenMemory:
    """Freezing and one product, the operator itself included."""

    params, param_names, timeout = Frozen.params, Frozen.param_names, 300

    @unit("bytes")
    def track_cpu(self, model: str, dimension: str) -> int:
        return cpu_peak_bytes(lambda: frozen_product(model, dimension))


class FrozenOnGpu:
    params, param_names, timeout = Frozen.params, Frozen.param_names, 300

    def setup(self, model: str, dimension: str) -> None:
        require_gpu()

    @unit("bytes")
    def track_memory(self, model: str, dimension: str) -> int:
        return gpu_peak_bytes(frozen_product(model, dimension))


class LargeGrids:
    """A log kernel and a batch of 8, with the shortest range that is accurate to 1e-5 or 3e-4."""

    params, param_names, timeout = [["4097", "65x65", "129x129"]], ["grid"], 300

    def setup(self, grid: str) -> None:
        shape = shape_of(grid)
        mlmi = MLMI(shape, correction_range=6 if len(shape) == 1 else 4).to(device())
        self.product = partial(mlmi.freeze(log_kernel(shape)), sources(shape))
        self.dense = dense_products(shape, sources(shape))

    @unit("ratio")
    def track_time_against_dense(self, grid: str) -> float:
        ours, *dense = seconds(self.product, *self.dense)
        return ours / min(dense)

    @unit("relative error")
    def track_error_against_dense(self, grid: str) -> float:
        return solution_error(self.product(), self.dense[0]())  # type: ignore[arg-type]


class SmallGrids:
    params, param_names, timeout = [["65", "257", "513", "1025", "17x17", "33x33"]], ["grid"], 300

    @unit("ratio")
    def track_time_against_dense(self, grid: str) -> float:
        """The worst over batches of 1 to 256."""
        shape, ratios = shape_of(grid), []
        apply = MLMI(shape).to(device()).freeze(log_kernel(shape))
        for batch in (1, 8, 64, 256):
            f = sources(shape, batch)
            ours, *dense = seconds(partial(apply, f), *dense_products(shape, f), budget=0.15)
            ratios.append(ours / min(dense))
        return max(ratios)
