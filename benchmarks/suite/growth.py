"""How the cost grows with the number of points and of samples."""

import math
from functools import partial

from gmgn_plugin import GreenLearning, GreenMGNet

from .cases import DIMENSIONS, default_optimisation, shape_of, sources, stepper
from .measuring import QUICK, Job, cpu_peak_bytes, device, ratio, seconds, unit

# GL's dense matrix has this many entries on 4,097 points; beyond, freezing takes minutes.
DENSE_LIMIT = 4097**2


def job(model: str, grid: list[int], stage: str) -> Job:
    if stage == "step":
        return stepper(default_optimisation(model, grid, samples=20))
    model_class = GreenMGNet if model == "gmgn" else GreenLearning
    construct = partial(model_class, grid, network={"compiled": True})
    if stage == "construction":
        return construct
    built = construct().to(device())
    if stage == "freezing":
        return built.freeze
    apply = built.freeze()
    apply(sources(grid))  # compiles
    return partial(apply, sources(grid))


class Growth:
    """GL-aug costs what GL does."""

    params = [
        ["gmgn", "gl"],
        ["1025", "4097", "16385", "33x33", "129x129", "257x257"],
        ["construction", "step", "inference"],
    ]
    param_names, timeout = ["model", "grid", "stage"], 300

    def setup(self, model: str, grid: str, stage: str) -> None:
        pairs = math.prod(map(int, grid.split("x"))) ** 2
        too_large = model == "gl" and (
            pairs > 1e9 or (stage == "inference" and pairs > DENSE_LIMIT)
        )
        if too_large or (QUICK and grid not in ("1025", "33x33")):
            raise NotImplementedError

    @unit("seconds")
    def track_time(self, model: str, grid: str, stage: str) -> float:
        return seconds(job(model, shape_of(grid), stage), budget=0.5)[0]


class TenTimesThePoints:
    """GreenMGNet on 16,385 points against 1,639, and on 257 x 257 against 81 x 81."""

    params = [DIMENSIONS, ["construction", "freezing", "inference"]]
    param_names, timeout = ["dimension", "stage"], 600

    def setup(self, dimension: str, stage: str) -> None:
        grids = {"1d": ("16385", "1639"), "2d": ("257x257", "81x81")}[dimension]
        self.jobs = [job("gmgn", shape_of(grid), stage) for grid in grids]

    @unit("ratio")
    def track_time(self, dimension: str, stage: str) -> float:
        return ratio(self.jobs[0], self.jobs[1], budget=0.5)

    @unit("ratio")
    def track_cpu_memory(self, dimension: str, stage: str) -> float:
        large, small = map(cpu_peak_bytes, self.jobs)
        return large / small


class FiftyTimesTheSamples:
    timeout = 300

    @unit("ratio")
    def track_step_time(self) -> float:
        """A default step with 10,000 samples, against 200."""
        counts = (600 if QUICK else 10_000, 200)
        many, few = (stepper(default_optimisation("gmgn", shape_of("513"), n)) for n in counts)
        return ratio(many, few)
