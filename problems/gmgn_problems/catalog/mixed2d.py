"""A varying anisotropic medium with a drift, on the unit square. The wall x1 = 1 is insulated."""

import numpy as np

from gmgn_problems.catalog.problem import Problem
from gmgn_problems.galerkin import Galerkin


def _diffusion(x1: np.ndarray, x2: np.ndarray) -> tuple:
    """Two to five times stronger along a direction that turns by up to 34 degrees.

    At the corners that direction is a wall's, which keeps the solution smooth there.
    """
    along = 2 + 0.7 * np.sin(2 * np.pi * x1 + 1) * np.cos(np.pi * x2)
    across = 0.55 + 0.25 * x1 * x2
    angle = 0.6 * np.sin(np.pi * x2)
    cos, sin = np.cos(angle), np.sin(angle)
    return (
        along * cos**2 + across * sin**2,
        (along - across) * cos * sin,
        along * sin**2 + across * cos**2,
    )


_SOLVER = Galerkin(_diffusion, lambda x1, x2: (3, 2 * x1 - 2), insulated=((0, -1),))
PROBLEM = Problem(
    "-div(A grad u) + b . grad u = f, one wall insulated", 2, _SOLVER, kernel=_SOLVER.kernel_rows
)
