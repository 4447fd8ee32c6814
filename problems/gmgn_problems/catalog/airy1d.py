"""Airy's equation on [0, 1]."""

from gmgn_problems.catalog.problem import Problem
from gmgn_problems.solvers import Elliptic

_SOLVER = Elliptic(potential=lambda axes: 100 * axes[0])
PROBLEM = Problem("-u'' + 100 x u = f", 1, _SOLVER, kernel=_SOLVER.kernel_rows)
