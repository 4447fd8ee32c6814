"""Poisson's equation on the unit cube."""

from gmgn_problems.catalog.problem import Problem
from gmgn_problems.reference_kernels import laplace_in_a_cube
from gmgn_problems.solvers import Elliptic

PROBLEM = Problem("-laplace u = f", 3, Elliptic(), kernel=laplace_in_a_cube)
