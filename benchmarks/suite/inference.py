"""The frozen operator on a batch of 8, beside the dense product, which GL's and GL-aug's are."""

from .common import DIMENSIONS, LARGE_GRIDS, MODELS, SMALL_GRIDS, Values, attributes, measured


class Frozen:
    """The models of the paper's protocol. Memory covers freezing and the operator itself."""

    params, param_names = [MODELS, DIMENSIONS], ["model", "dimension"]

    @attributes(timeout=600)
    def setup_cache(self) -> Values:
        return measured("costs", "paper_inference")

    @attributes(unit="seconds")
    def track_time(self, values: Values, model: str, dimension: str) -> float:
        return values["time", model, dimension]

    @attributes(unit="bytes")
    def track_cpu_memory(self, values: Values, model: str, dimension: str) -> float:
        return values["cpu_memory", model, dimension]

    @attributes(unit="bytes")
    def track_gpu_memory(self, values: Values, model: str, dimension: str) -> float:
        return values["gpu_memory", model, dimension]


class AgainstDense:
    """MLMI's defaults on a log kernel, over the fastest dense product, by torch or NumPy."""

    params, param_names = [LARGE_GRIDS], ["grid"]

    @attributes(timeout=600)
    def setup_cache(self) -> Values:
        return measured("dense", "against_dense")

    @attributes(unit="ratio")
    def track_time(self, values: Values, grid: str) -> float:
        return values["time", grid]

    @attributes(unit="relative error")
    def track_error(self, values: Values, grid: str) -> float:
        return values["error", grid]

    @attributes(unit="ratio", params=[SMALL_GRIDS])
    def track_worst_time(self, values: Values, grid: str) -> float:
        """Over batches of 1 to 256."""
        return values["worst_time", grid]
