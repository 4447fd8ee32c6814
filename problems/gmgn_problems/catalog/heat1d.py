"""A rod whose conductivity and capacity vary, heated along its length."""

import numpy as np

from gmgn_problems.catalog.base import Defaults
from gmgn_problems.catalog.heated import Heated
from gmgn_problems.solvers import Elliptic

PROBLEM = Heated(
    "c u_t - (a u')' = f, in records of 200 steps",
    1,
    Elliptic(lambda axes: 1 + 0.5 * np.sin(3 * axes[0] + 0.4)),
    lambda axes: 1 + 0.4 * np.cos(4 * axes[0]),
    Defaults(65, 14, 0.06),
    step=0.005,
)
