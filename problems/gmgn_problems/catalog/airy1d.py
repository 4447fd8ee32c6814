"""Airy's equation on [0, 1]."""

from gmgn_problems.catalog.problem import Problem
from gmgn_problems.solvers import Elliptic

PROBLEM = Problem("-u'' + 100 x u = f", 1, Elliptic(potential=lambda axes: 100 * axes[0]))
