"""The strength of G's singularity, from the pairs alone.

Where G goes like r^p, the system acts on short waves as (-laplace)^-s, with s = (p + dim) / 2. So
for a Gaussian phi, and an m above s,

    integral of u laplace^m phi   is a multiple of   integral of f (-laplace)^(m - s) phi.

So many derivatives leave almost nothing of G's smooth part and of the walls, and the fractional
power of a Gaussian is Kummer's function. The other derivatives of phi, of order 2m and next to it,
allow for a metric, a drift and a varying amplitude. At each of some centres, s is the value for
which a regression over the samples leaves least.
"""

import math
from typing import NamedTuple

import numpy as np
import scipy
from scipy.interpolate import CubicSpline
from scipy.optimize import minimize_scalar
from scipy.special import eval_hermitenorm, hyp1f1

from gmgn_plugin.survey.windows import Windows, offsets_in_widths
from gmgn_problems.dataset import Pairs
from gmgn_problems.spaces import Geometry
from gmgn_problems.spaces.scattered import exponents

LAPLACIANS = (3, 2)  # m: more leave less of G's smooth part, and fewer magnify noise less
WIDTH = 0.11  # of the Gaussian, as a share of the domain's greatest depth
LIMITS = (0.1, 2.6)  # of s
CLEARLY = 2.0  # one explanation beats another if it leaves this many times less
# A layer or a loss biases p a little, and whole powers are by far the most common. So one that is
# this near is taken, unless p itself leaves so many times less.
NEAR_A_WHOLE = 0.15
FAR_BETTER = 8.0
UNEXPLAINED = 0.1  # the share of such a bias that still counts as doubt


class Strength(NamedTuple):
    power: float  # p; 0 is a logarithm, and 2 is r^2 ln r
    deviation: float  # of p
    rules_out_laplace: bool  # or else a loss, as in -laplace u + q u = f, explains about as much


def find_strength(pairs: Pairs, geometry: Geometry, weights: np.ndarray) -> Strength | None:
    """None unless the pairs show another than Laplace's. `weights` are those of f's points."""
    dim = geometry.dim
    is_scalar = pairs.f.shape[1] == pairs.u.shape[1] == 1
    centres, width = Windows.within(geometry, WIDTH)
    if geometry.sensors is not None or not is_scalar or len(centres) < 3:
        return None
    f, u = (part.reshape(len(part), -1) - part.mean(0).ravel() for part in pairs)
    weighted = Pairs(
        f * weights, u * (weights if geometry.shares_grid else geometry.outputs.volumes)
    )
    fits = [
        _fitted([_Window(weighted, geometry, centre, width, m) for centre in centres])
        for m in LAPLACIANS
        if len(_derivatives(dim, m, len(f)))
    ]
    if not fits:
        return None
    fit = min(fits, key=lambda fit: fit.left(fit.s))
    least = fit.left(fit.s)
    of_laplace = fit.left(1, with_loss=True)
    if abs(fit.s - 1) < 3 * fit.scatter or CLEARLY * of_laplace < least:
        return None

    power = 2 * fit.s - dim
    deviation = 2 * fit.scatter / len(centres) ** 0.5
    whole = round(power)
    if abs(power - whole) < NEAR_A_WHOLE and fit.left((whole + dim) / 2) < FAR_BETTER * least:
        deviation = math.hypot(deviation, UNEXPLAINED * (power - whole))
        power = whole
    if power == 2 - dim:
        return None
    return Strength(round(float(power), 4), float(deviation), CLEARLY * least < of_laplace)


class _Fit(NamedTuple):
    windows: list["_Window"]
    s: float
    scatter: float  # of s, between the centres

    def left(self, s: float, with_loss: bool = False) -> float:
        return float(np.median([window.left(s, with_loss) for window in self.windows]))


def _fitted(windows: list["_Window"]) -> _Fit:
    found = [minimize_scalar(w.left, bounds=LIMITS, options={"xatol": 1e-4}).x for w in windows]
    spread = scipy.stats.median_abs_deviation(found, scale="normal")
    return _Fit(windows, float(np.median(found)), spread)


def _derivatives(dim: int, laplacians: int, samples: int) -> np.ndarray:
    """(derivative, axis): the orders of phi's, as many as the samples can bear."""
    every = exponents(dim, 2 * laplacians + 1)
    for apart in 1, 0:
        chosen = every[np.abs(every.sum(1) - 2 * laplacians) <= apart]
        if 2 * len(chosen) <= samples:
            return chosen
    return every[:0]


class _Window:
    """The regression at one centre. The pairs are (sample, point), times the points' weights."""

    def __init__(
        self, pairs: Pairs, geometry: Geometry, centre: np.ndarray, width: float, laplacians: int
    ) -> None:
        self._f, u = pairs
        self._laplacians = laplacians
        orders = _derivatives(geometry.dim, laplacians, len(u))
        self._dim = geometry.dim
        self._radii = np.linalg.norm(offsets_in_widths(geometry.sources, centre, width), axis=1)
        offsets = offsets_in_widths(geometry.outputs, centre, width)
        radii = np.linalg.norm(offsets, axis=1)
        hermite = eval_hermitenorm(np.arange(orders.max() + 1)[:, None, None], offsets.T)
        derivatives = hermite[orders, np.arange(self._dim)].prod(1) * np.exp(-(radii**2) / 2)
        self._derivatives = u @ derivatives.T
        self._loss = u @ self._power_of_gaussian(laplacians - 1, radii)

    def _power_of_gaussian(self, power: float, radii: np.ndarray) -> np.ndarray:
        """A multiple of (-laplace)^power phi. From a table, as Kummer's function is slow."""
        table = np.sinh(np.linspace(0, np.arcsinh(radii.max()), 400))
        values = hyp1f1(self._dim / 2 + power, self._dim / 2, -(table**2) / 2)
        return CubicSpline(table, values)(radii)

    def left(self, s: float, with_loss: bool = False) -> float:
        """The share of f's integrals that the regression does not explain."""
        target = self._f @ self._power_of_gaussian(self._laplacians - s, self._radii)
        design = np.column_stack([self._derivatives, *[self._loss] * with_loss])
        basis = np.linalg.qr(design).Q
        missed = target - basis @ (basis.T @ target)
        return float(np.linalg.norm(missed) / (np.linalg.norm(target) or 1))
