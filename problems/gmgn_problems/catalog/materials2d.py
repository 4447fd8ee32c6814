"""Two materials on the unit square, one conducting four times as well, with a curved interface."""

import numpy as np

from gmgn_problems.catalog.problem import FEW_POINTS, Problem
from gmgn_problems.galerkin import Galerkin

CONTRAST = 4


def _diffusion(x1: np.ndarray, x2: np.ndarray) -> tuple:
    """Where the interface cuts a cell it is a laminate, which keeps the scheme of second order."""
    spacing = x2[2] - x2[0]  # there are two Gauss points to a cell
    slope = 0.3 * np.pi * np.cos(2 * np.pi * x2)
    length = np.hypot(1, slope)
    distance = (x1 - 0.45 - 0.15 * np.sin(2 * np.pi * x2)) / length
    share = np.clip(0.5 + distance / (2 * spacing), 0, 1)
    along = 1 + (CONTRAST - 1) * share
    excess = (1 / (1 - share + share / CONTRAST) - along) / length**2
    return along + excess, -excess * slope, along + excess * slope**2


_SOLVER = Galerkin(_diffusion)
PROBLEM = Problem(
    "-div(a grad u) = f, where a jumps from 1 to 4",
    2,
    _SOLVER,
    kernel=_SOLVER.kernel_rows,
    sizes=FEW_POINTS,
)
