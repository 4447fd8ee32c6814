"""A thin plate on the unit square, clamped on all sides."""

from gmgn_problems.catalog.problem import FEW_POINTS, Problem
from gmgn_problems.mechanics import Component, clamped_plate

_SOLVER = Component(clamped_plate)
PROBLEM = Problem(
    "laplace^2 u = f, clamped", 2, _SOLVER, kernel=_SOLVER.kernel_rows, sizes=FEW_POINTS
)
