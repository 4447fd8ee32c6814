"""Darcy flow through the unit square."""

import numpy as np

from gmgn_problems.axes import Axes
from gmgn_problems.catalog.problem import Problem
from gmgn_problems.forcings import random_forcings
from gmgn_problems.solvers import Elliptic


def _permeability(axes: Axes) -> np.ndarray:
    """One fixed log-normal field. The paper does not give its own."""
    return np.exp(0.5 * random_forcings(np.random.default_rng(0), 1, 2, 0.5).on_grid(axes)[0])


_SOLVER = Elliptic(_permeability)
PROBLEM = Problem("-div(a grad u) = f, a fixed", 2, _SOLVER, kernel=_SOLVER.kernel_rows)
