"""A fractional power of the Laplacian that has zero walls, on the unit square."""

import math

from gmgn_problems.catalog.problem import FEW_POINTS, Problem
from gmgn_problems.heat_integral import HeatIntegral


def of_order(order: float) -> Problem:
    """G goes like r^(order - 2)."""
    s = order / 2
    solver = HeatIntegral(lambda t: t ** (s - 1) / math.gamma(s), "zero")
    return Problem(
        f"(-laplace)^{s:g} u = f", 2, solver, kernel=solver.kernel_rows, sizes=FEW_POINTS
    )


PROBLEM = of_order(1.5)
