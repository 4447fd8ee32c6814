"""Waves on [0, 1], about four of them, with a speed that varies by a fifth either way."""

import numpy as np

from gmgn_problems.catalog.problem import Problem
from gmgn_problems.helmholtz import Helmholtz

_SOLVER = Helmholtz(lambda axes: 8 * np.pi / (1 + 0.2 * np.sin(2 * np.pi * axes[0])))
PROBLEM = Problem(
    "-u'' - k(x)^2 u = f, absorbing ends",
    1,
    _SOLVER,
    kernel=_SOLVER.kernel_rows,
    complex_sources=True,
)
