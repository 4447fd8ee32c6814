"""A plate whose conductivity and capacity vary, heated over its face."""

import numpy as np

from gmgn_problems.catalog.base import Defaults
from gmgn_problems.catalog.heated import Heated
from gmgn_problems.solvers import Elliptic

PROBLEM = Heated(
    "c u_t - div(a grad u) = f, in records of 200 steps",
    2,
    Elliptic(lambda axes: 1 + 0.4 * np.outer(np.sin(3 * axes[0] + 0.4), np.cos(2 * axes[1]))),
    lambda axes: 1 + 0.3 * np.outer(np.cos(4 * axes[0]), np.sin(2 * axes[1] + 1)),
    Defaults(33, 20, 0.4),
    step=0.004,
)
