"""MLMI on a tree, and a short run on a mesh."""

from .common import TREE_COSTS, Values, attributes, measured


class Tree:
    """A log kernel on scattered points of the unit square, frozen, on a batch of 8."""

    unit = "ratio"

    @attributes(timeout=900)
    def setup_cache(self) -> Values:
        return measured("meshes", "tree")

    def track_time_against_dense(self, values: Values) -> float:
        """On 16,384 points."""
        return values["dense",]

    @attributes(unit="relative error")
    def track_error(self, values: Values) -> float:
        return values["error",]

    @attributes(params=[TREE_COSTS], param_names=["cost"])
    def track_ten_times_the_points(self, values: Values, cost: str) -> float:
        """200,000 against 20,000."""
        return values["growth", cost]


class Plate:
    """`plate2d`, after 150 steps of the default recipe."""

    params, param_names = [["gmgn", "gl"]], ["model"]

    @attributes(timeout=600)
    def setup_cache(self) -> Values:
        return measured("meshes", "short_runs")

    @attributes(unit="relative error")
    def track_solution_error(self, values: Values, model: str) -> float:
        return values["solution_error", model]

    @attributes(unit="relative error")
    def track_kernel_error(self, values: Values, model: str) -> float:
        return values["kernel_error", model]

    @attributes(unit="seconds")
    def track_time(self, values: Values, model: str) -> float:
        return values["train_seconds", model]
