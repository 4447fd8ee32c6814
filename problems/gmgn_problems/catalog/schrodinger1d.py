"""A steady Schrödinger equation on [-3, 3]. Its kernel is sharply peaked in the two wells."""

import numpy as np

from gmgn_problems.axes import Axes
from gmgn_problems.catalog.problem import Problem
from gmgn_problems.solvers import Elliptic


def _double_well(axes: Axes) -> np.ndarray:
    return axes[0] ** 2 + 1.5 * np.exp(-((4 * axes[0]) ** 4))


_SOLVER = Elliptic(lambda axes: np.full_like(axes[0], 0.01), _double_well)
PROBLEM = Problem("-0.01 u'' + V u = f, V a double well", 1, _SOLVER, (-3, 3), _SOLVER.kernel_rows)
