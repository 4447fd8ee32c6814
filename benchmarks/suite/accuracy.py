"""Errors on Poisson's equation after 400 seeded steps of the default recipe."""

import math
from itertools import product

from .cases import DIMENSIONS, MODELS, trained
from .measuring import unit

Errors = dict[tuple[str, str], tuple[float, float]]


def setup_cache() -> Errors:
    runs = {case: trained(*case, steps=400) for case in product(MODELS, DIMENSIONS)}
    return {case: (r["solution_error"], r["kernel_error"] or math.nan) for case, r in runs.items()}


setup_cache.timeout = 900  # type: ignore[attr-defined]


class Error:
    params, param_names = [MODELS, DIMENSIONS], ["model", "dimension"]

    @unit("relative error")
    def track_solution(self, errors: Errors, model: str, dimension: str) -> float:
        return errors[model, dimension][0]

    @unit("relative error")
    def track_kernel(self, errors: Errors, model: str, dimension: str) -> float:
        """The square has no closed form, so 2D is skipped."""
        return errors[model, dimension][1]


class ErrorAgainstGL:
    params, param_names = [DIMENSIONS], ["dimension"]

    @unit("ratio")
    def track_solution(self, errors: Errors, dimension: str) -> float:
        return errors["gmgn", dimension][0] / errors["gl", dimension][0]
