"""Airy's equation on [0, 1], like chebgreen's family."""

from gmgn_problems.catalog.family import Family
from gmgn_problems.catalog.problem import Problem
from gmgn_problems.solvers import Elliptic


def _member(mu: float) -> Problem:
    solver = Elliptic(potential=lambda axes: mu**2 * axes[0])
    return Problem("", 1, solver, kernel=solver.kernel_rows)


PROBLEM = Family("-u'' + mu^2 x u = f, from mu = 1, 5, 10 to 7", 1, _member, (1, 5, 10), (7,))
