"""Poisson's equation, with the default recipe and a fixed seed."""

from .common import DIMENSIONS, MODELS, Values, attributes, measured


class Poisson:
    params, param_names = [MODELS, DIMENSIONS], ["model", "dimension"]

    @attributes(timeout=1200)
    def setup_cache(self) -> Values:
        return measured("learning", "short_runs")

    @attributes(unit="relative error")
    def track_solution_error(self, values: Values, model: str, dimension: str) -> float:
        """After 400 steps."""
        return values["solution_error", model, dimension]

    @attributes(unit="relative error")
    def track_kernel_error(self, values: Values, model: str, dimension: str) -> float:
        """After 400 steps."""
        return values["kernel_error", model, dimension]

    @attributes(unit="seconds")
    def track_time_to_accuracy(self, values: Values, model: str, dimension: str) -> float:
        """To GL's published error, in a run of 400 or 900 steps, if either gets there."""
        return values["time", model, dimension]

    @attributes(unit="ratio", params=[DIMENSIONS], param_names=["dimension"])
    def track_error_against_gl(self, values: Values, dimension: str) -> float:
        return (
            values["solution_error", "gmgn", dimension] / values["solution_error", "gl", dimension]
        )

    @attributes(unit="ratio", params=[DIMENSIONS], param_names=["dimension"])
    def track_time_against_gl(self, values: Values, dimension: str) -> float:
        """The time to that accuracy, over GL's with the same recipe, if GL gets there."""
        return values["time", "gmgn", dimension] / values["time", "gl", dimension]
