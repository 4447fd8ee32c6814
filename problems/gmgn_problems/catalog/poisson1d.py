"""Poisson's equation on [0, 1], whose kernel is min(x, y) - x y."""

import numpy as np

from gmgn_problems.catalog.problem import Problem
from gmgn_problems.reference_kernels import from_formula
from gmgn_problems.solvers import Elliptic


def _kernel(x: np.ndarray, y: np.ndarray) -> np.ndarray:
    return (np.minimum(x, y) - x * y)[..., 0]


PROBLEM = Problem("-u'' = f", 1, Elliptic(), kernel=from_formula(_kernel))
