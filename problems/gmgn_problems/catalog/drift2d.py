"""A strong drift that bends across the unit square. Its Peclet number is about 40."""

import numpy as np

from gmgn_problems.catalog.problem import FEW_POINTS, Problem
from gmgn_problems.galerkin import Galerkin

_SOLVER = Galerkin(lambda x1, x2: (1, 0, 1), lambda x1, x2: (30 + 10 * x2, 20 * np.cos(2 * x1)))
PROBLEM = Problem(
    "-laplace u + b . grad u = f, with |b| near 40",
    2,
    _SOLVER,
    kernel=_SOLVER.kernel_rows,
    sizes=FEW_POINTS,
)
