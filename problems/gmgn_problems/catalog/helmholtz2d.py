"""Waves on the unit square, about three across, through a lens that slows them by a fifth."""

import numpy as np

from gmgn_problems.axes import Axes
from gmgn_problems.catalog.problem import Problem
from gmgn_problems.helmholtz import Helmholtz


def _wavenumber(axes: Axes) -> np.ndarray:
    squared = (axes[0][:, None] - 0.55) ** 2 + (axes[1] - 0.4) ** 2
    return 5.5 * np.pi / (1 - 0.2 * np.exp(-squared / 0.08))


_SOLVER = Helmholtz(_wavenumber)
PROBLEM = Problem(
    "-laplace u - k(x)^2 u = f, absorbing walls",
    2,
    _SOLVER,
    kernel=_SOLVER.kernel_rows,
    complex_sources=True,
)
