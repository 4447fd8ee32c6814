"""A step under the paper's protocol: Adam, on a batch of 8."""

from .common import DIMENSIONS, MODELS, Values, attributes, measured


class StepTime:
    params, param_names = [MODELS, DIMENSIONS], ["model", "dimension"]
    timeout, rounds, repeat = 300, 1, (3, 20, 3.0)

    def setup(self, model: str, dimension: str) -> None:
        from .measure.cases import paper_step
        from .measure.meters import synchronised

        self.step = synchronised(paper_step(model, dimension))

    def time_step(self, model: str, dimension: str) -> None:
        self.step()


class Step:
    @attributes(timeout=600)
    def setup_cache(self) -> Values:
        return measured("costs", "paper_steps")

    @attributes(unit="bytes", params=StepTime.params, param_names=StepTime.param_names)
    def track_cpu_memory(self, values: Values, model: str, dimension: str) -> float:
        return values["cpu_memory", model, dimension]

    @attributes(unit="bytes", params=StepTime.params, param_names=StepTime.param_names)
    def track_gpu_memory(self, values: Values, model: str, dimension: str) -> float:
        return values["gpu_memory", model, dimension]

    @attributes(
        unit="ratio",
        params=[["time", "cpu_memory", "gpu_memory"], DIMENSIONS],
        param_names=["cost", "dimension"],
    )
    def track_against_gl(self, values: Values, cost: str, dimension: str) -> float:
        return values[cost, "gmgn", dimension] / values[cost, "gl", dimension]
