"""The heated face of a slab. Its sides are insulated, and its back is held at zero."""

import numpy as np

from gmgn_problems.catalog.problem import FEW_POINTS, Problem
from gmgn_problems.heat_integral import HeatIntegral

THICKNESS = 0.3


def _weight(t: np.ndarray) -> np.ndarray:
    """A wave of wavenumber k warms the face by tanh(k thickness) / k."""
    n = np.arange(-40, 41)[:, None]
    return ((-1.0) ** n * np.exp(-((n * THICKNESS) ** 2) / t)).sum(0) / np.sqrt(np.pi * t)


_SOLVER = HeatIntegral(_weight, "insulated")
PROBLEM = Problem(
    "the temperature of a slab's face, heated by f",
    2,
    _SOLVER,
    kernel=_SOLVER.kernel_rows,
    sizes=FEW_POINTS,
)
