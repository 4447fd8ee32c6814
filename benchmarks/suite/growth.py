"""How the cost grows with the number of points."""

import math

from .common import DIMENSIONS, GROWING_GRIDS, Values, attributes, measured


class Growth:
    params = [["time", "cpu_memory"], ["construction", "freezing", "inference"], DIMENSIONS]
    param_names = ["cost", "stage", "dimension"]

    @attributes(timeout=1200)
    def setup_cache(self) -> Values:
        return measured("growth", "growth")

    @attributes(
        unit="seconds",
        params=[["gmgn", "gl"], GROWING_GRIDS, ["construction", "step", "inference"]],
        param_names=["model", "grid", "stage"],
    )
    def track_time(self, values: Values, model: str, grid: str, stage: str) -> float:
        """GL-aug costs what GL does, and the larger grids are beyond both."""
        return values.get((model, grid, stage), math.nan)

    @attributes(unit="ratio")
    def track_ten_times_the_points(
        self, values: Values, cost: str, stage: str, dimension: str
    ) -> float:
        """GreenMGNet on 16,385 points against 1,639, and on 257 x 257 against 81 x 81."""
        return values[cost, stage, dimension]
