"""Kernels that are not Laplace's, beside GL, with a fixed seed."""

from .common import OTHER_PHYSICS, Values, attributes, measured


class OtherPhysics:
    params, param_names = [OTHER_PHYSICS, ["gmgn", "gl"]], ["problem", "model"]

    @attributes(timeout=1800)
    def setup_cache(self) -> Values:
        return measured("learning", "other_physics")

    @attributes(unit="relative error")
    def track_solution_error(self, values: Values, problem: str, model: str) -> float:
        """After 100 steps, on 29 x 29 points."""
        return values["solution_error", problem, model]

    @attributes(unit="relative error")
    def track_kernel_error(self, values: Values, problem: str, model: str) -> float:
        """After 100 steps, on 29 x 29 points."""
        return values["kernel_error", problem, model]
