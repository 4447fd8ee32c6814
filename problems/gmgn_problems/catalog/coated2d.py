"""A half-space under a coating that conducts half as well, heated on a square of its face."""

import numpy as np

from gmgn_problems.catalog.problem import FEW_POINTS, Problem
from gmgn_problems.heat_integral import HeatIntegral

THICKNESS = 0.1
REFLECTION = -1 / 3  # at the substrate: (coating - substrate) / (coating + substrate)


def _weight(t: np.ndarray) -> np.ndarray:
    n = np.arange(-30, 31)[:, None]
    return (REFLECTION ** abs(n) * np.exp(-((n * THICKNESS) ** 2) / t)).sum(0) / np.sqrt(np.pi * t)


_SOLVER = HeatIntegral(_weight, "none")
PROBLEM = Problem(
    "the face of a coated half-space, with no walls",
    2,
    _SOLVER,
    kernel=_SOLVER.kernel_rows,
    sizes=FEW_POINTS,
)
