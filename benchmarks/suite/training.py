"""A step under the paper's protocol: Adam, on a batch of 8."""

from .common import DIMENSIONS, MODELS, Values, attributes, measured


class Step:
    params, param_names = [MODELS, DIMENSIONS], ["model", "dimension"]

    @attributes(timeout=600)
    def setup_cache(self) -> Values:
        return measured("costs", "paper_steps")

    @attributes(unit="seconds")
    def track_time(self, values: Values, model: str, dimension: str) -> float:
        return values["time", model, dimension]

    @attributes(unit="bytes")
    def track_cpu_memory(self, values: Values, model: str, dimension: str) -> float:
        return values["cpu_memory", model, dimension]

    @attributes(unit="bytes")
    def track_gpu_memory(self, values: Values, model: str, dimension: str) -> float:
        return values["gpu_memory", model, dimension]

    @attributes(unit="bytes")
    def track_peak_bytes_of_the_torch_code(
        self, values: Values, model: str, dimension: str
    ) -> float:
        """Of the code that a GPU runs, on 33 x 33 points in 2D. It stands in for a GPU's memory."""
        return values["torch_memory", model, dimension]

    @attributes(
        unit="ratio",
        params=[["time", "cpu_memory", "gpu_memory"], DIMENSIONS],
        param_names=["cost", "dimension"],
    )
    def track_against_gl(self, values: Values, cost: str, dimension: str) -> float:
        return values[cost, "gmgn", dimension] / values[cost, "gl", dimension]
