"""Poisson's equation on the unit square."""

from gmgn_problems.catalog.problem import Problem
from gmgn_problems.heat_integral import LAPLACE
from gmgn_problems.solvers import Elliptic

PROBLEM = Problem("-laplace u = f", 2, Elliptic(), kernel=LAPLACE.kernel_rows)
