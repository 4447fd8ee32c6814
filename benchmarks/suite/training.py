"""Training: the cost of a step under the paper's protocol, and the time to a fixed accuracy."""

import math

from gmgn_plugin.native.compiler import build

from .cases import DIMENSIONS, MODELS, paper_step, trained
from .measuring import QUICK, cpu_peak_bytes, finished, gpu_peak_bytes, require_gpu, seconds, unit

# The paper's GL reaches these errors on Poisson's equation after this many steps.
GL_ERROR, GL_STEPS = {"1d": 6.4e-4, "2d": 8.67e-3}, 10_000


class PaperStep:
    params, param_names = [MODELS, DIMENSIONS], ["model", "dimension"]
    timeout, rounds, repeat = 300, 1, (3, 20, 3.0)

    def setup(self, model: str, dimension: str) -> None:
        self.step = paper_step(model, dimension)

    def time_step(self, model: str, dimension: str) -> None:
        finished(self.step)

    @unit("bytes")
    def track_cpu_memory(self, model: str, dimension: str) -> int:
        return cpu_peak_bytes(self.step)


class PaperStepOnGpu:
    params, param_names, timeout = PaperStep.params, PaperStep.param_names, 300

    def setup(self, model: str, dimension: str) -> None:
        require_gpu()

    @unit("bytes")
    def track_memory(self, model: str, dimension: str) -> int:
        return gpu_peak_bytes(paper_step(model, dimension))


class PaperStepAgainstGL:
    params, param_names, timeout = [DIMENSIONS], ["dimension"], 300

    def setup(self, dimension: str) -> None:
        self.steps = [paper_step(model, dimension) for model in ("gmgn", "gl")]

    @unit("ratio")
    def track_time(self, dimension: str) -> float:
        ours, theirs = seconds(*self.steps, budget=2)
        return ours / theirs

    @unit("ratio")
    def track_cpu_memory(self, dimension: str) -> float:
        ours, theirs = map(cpu_peak_bytes, self.steps)
        return ours / theirs


def seconds_to_accuracy(model: str, dimension: str) -> float:
    """The shorter of two default runs that reaches GL's published error; NaN if neither does."""
    for steps in (300, 800)[: 1 if QUICK else 2]:
        build.cache_clear()  # each run pays for its compilation
        history = trained(model, dimension, steps)
        if history["solution_error"] <= GL_ERROR[dimension]:
            return history["train_seconds"]
    return math.nan


class TimeToAccuracy:
    params, param_names, timeout = PaperStep.params, PaperStep.param_names, 600

    @unit("seconds")
    def track_seconds(self, model: str, dimension: str) -> float:
        return seconds_to_accuracy(model, dimension)


class TimeToAccuracyAgainstGL:
    params, param_names, timeout = [DIMENSIONS], ["dimension"], 600

    @unit("ratio")
    def track_time(self, dimension: str) -> float:
        """Over the time that GL takes with the paper's recipe."""
        ours = seconds_to_accuracy("gmgn", dimension)
        return ours / (GL_STEPS * seconds(paper_step("gl", dimension))[0])
