"""On [0, 1]: a Chebyshev series in (x, y) on each side of the diagonal, with no network.

It is integrated against a cubic spline of f. The prior on a coefficient falls like decay^degree,
and the marginal likelihood chooses the decay and the damping.
"""

import numpy as np
from numpy.polynomial.chebyshev import chebvander
from numpy.polynomial.legendre import leggauss
from scipy.interpolate import CubicSpline

from benchmarks.experiments.baselines.base import Baseline, flat
from gmgn_problems.catalog.base import Benchmark
from gmgn_problems.dataset import Pairs
from gmgn_problems.spaces import Space

DEGREE, DECAYS = 24, (0.01, 0.05, 0.15, 0.3, 0.45, 0.6, 0.75, 0.9)
# The spline's error is not white. Below this share of u, the fit would contort itself to match it.
LEAST_NOISE = 1e-6
IN_X, IN_Y = np.nonzero(np.add.outer(range(DEGREE + 1), range(DEGREE + 1)) <= DEGREE)


def _polynomials(points: np.ndarray) -> np.ndarray:
    return chebvander(2 * points - 1, DEGREE)


def _responses(f: np.ndarray, x: np.ndarray) -> np.ndarray:
    """(point, coefficient): u for one source under each term alone, those of y < x first."""
    nodes, weights = leggauss(5)
    halves = np.diff(x)[:, None] / 2
    y = x[:-1, None] + halves * (nodes + 1)
    in_cells = np.einsum("cq,cqj->cj", CubicSpline(x, f)(y) * halves * weights, _polynomials(y))
    below = np.vstack([np.zeros(DEGREE + 1), in_cells.cumsum(0)])
    at_x = _polynomials(x)[:, IN_X]
    return np.hstack([at_x * below[:, IN_Y], at_x * (below[-1] - below)[:, IN_Y]])


def _least_cost_damping(
    powers: np.ndarray, squares: np.ndarray, count: int, beyond: float
) -> tuple[float, float]:
    """(cost, damping) by marginal likelihood, for `count` readings with white noise.

    Along orthogonal directions, the prior gives them variances proportional to `powers`, and they
    have these `squares`. `beyond` is the sum of the squares along all other directions.
    """

    def cost(damping: float) -> float:
        gains = 1 + powers / damping
        return count * np.log(beyond + (squares / gains).sum()) + np.log(gains).sum()

    return min((cost(damping), damping) for damping in powers.max() * np.logspace(-20, 0, 41))


class TwoPieceSeries(Baseline):
    @classmethod
    def suits(cls, problem: Benchmark) -> bool:
        return problem.dim == 1

    def __init__(self, pairs: Pairs, space: Space) -> None:
        super().__init__(pairs, space)
        design = np.vstack([_responses(f, space.points[:, 0]) for f in flat(pairs.f)])
        triangle = np.asarray(np.linalg.qr(np.column_stack([design, pairs.u.ravel()]), mode="r"))
        fits, floor = [], np.square(LEAST_NOISE * pairs.u).sum()
        for decay in DECAYS:
            prior = np.tile(decay ** (IN_X + IN_Y), 2)
            left, values, right = np.linalg.svd(triangle[:-1, :-1] * prior)
            rotated, beyond = left.T @ triangle[:-1, -1], triangle[-1, -1] ** 2 + floor
            cost, damping = _least_cost_damping(values**2, rotated**2, len(design), beyond)
            fits.append((cost, prior * (right.T @ (values * rotated / (values**2 + damping)))))
        self._coefficients = min(fits, key=lambda fit: fit[0])[1]

    def predict(self, f: np.ndarray, space: Space) -> np.ndarray:
        return np.stack([_responses(one, space.points[:, 0]) @ self._coefficients for one in f])

    def kernel(self, rows: np.ndarray) -> np.ndarray:
        y = self.space.points[:, 0]
        at_x, at_y = _polynomials(y[rows])[:, IN_X], _polynomials(y)[:, IN_Y]
        below, above = ((at_x * piece) @ at_y.T for piece in self._coefficients.reshape(2, -1))
        return np.where(y < y[rows, None], below, above)
