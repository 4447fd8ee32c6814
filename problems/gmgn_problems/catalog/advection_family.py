"""Advection and diffusion on [-1, 1], like chebgreen's family."""

from dataclasses import dataclass

import numpy as np
from scipy.linalg import solve_banded

from gmgn_problems.axes import Axes
from gmgn_problems.catalog.family import Family
from gmgn_problems.catalog.problem import Problem
from gmgn_problems.solvers import Extrapolated, Inverse


@dataclass(frozen=True)
class _Advection(Extrapolated):
    speed: float

    def inverse(self, axes: Axes, transposed: bool = False) -> Inverse:
        h = axes[0][1] - axes[0][0]
        drift = (-self.speed if transposed else self.speed) / (2 * h)
        bands = np.outer([h**-2 + drift, 1 - 2 * h**-2, h**-2 - drift], np.ones(len(axes[0]) - 2))
        return lambda f: np.pad(solve_banded((1, 1), bands, f[:, 1:-1].T).T, [(0, 0), (1, 1)])


def _member(mu: float) -> Problem:
    return Problem("", 1, _Advection(mu), (-1, 1), _Advection(mu).kernel_rows)


PROBLEM = Family("u'' + mu u' + u = f, from mu = 1, 2, 3 to 2.5", 1, _member, (1, 2, 3), (2.5,))
