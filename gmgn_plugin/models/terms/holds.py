"""How a mode lags behind a signal that is known at some times only.

A mode with the pole p follows z' = p (z - f), from rest, and its lag is z - f. Over each step f is
a polynomial through its values at that time and at earlier ones, which is integrated exactly:

    z_n = exp(p h) z_(n-1) + sum_j w_j f_(n-j).

So no later value of f counts, a stable pole stays bounded, and the cost is linear in the steps.
"""

from typing import NamedTuple

import numpy as np
import scipy
from scipy import sparse

EVEN = 1e-4  # of a step: times that are this close to even ones were rounded
GAUSS = np.polynomial.legendre.leggauss(8)


class Hold(NamedTuple):
    back: tuple[int, ...]  # the values that the polynomial passes through, in steps before the last
    is_mean: bool = False  # whether their mean stands for the whole step


# The first is taken unless the data show another. A model stores its hold's place in this list.
HOLDS = {
    "linear": Hold((0, 1)),
    "smooth": Hold((0, 1, 2, 3, 4, 5, 6)),
    "constant": Hold((1,)),  # as a controller holds its output
    "backward": Hold((0,)),  # as the implicit Euler scheme takes it
    "mean": Hold((0, 1), is_mean=True),  # as Crank and Nicolson's does
}


class Clock:
    """Signals are (time, ...).

    The first steps have few values behind them. In a fit, which need not be `causal`, they take
    later ones, and so are as accurate as the rest.
    """

    def __init__(self, times: np.ndarray, hold: str, causal: bool = True) -> None:
        self.times = times - times[0]
        self._hold = HOLDS[hold]
        self._steps = np.diff(times)
        self._is_even = len(times) > 1 and np.ptp(self._steps) <= EVEN * self._steps.mean()
        back = np.array(self._hold.back)
        ends = np.arange(1, len(times))
        last = ends if causal else ends.clip(min=min(back[-1], len(ends)))
        self._nodes = last[:, None] - back  # (step, node)
        # From a step's moments to its weights.
        self._to_weights = np.zeros((len(ends), len(back), len(back)))
        known = (self._nodes >= 0).sum(1)
        for count in np.unique(known):
            own = known == count
            ago = times[ends[own], None] - times[self._nodes[own, :count]]
            powers = (ago / self._steps[own, None])[:, None] ** np.arange(count)[:, None]
            self._to_weights[own, :count, :count] = np.linalg.inv(powers)

    def held(self, f: np.ndarray) -> np.ndarray:
        """Its value just before each time, which all that is faster than a step follows."""
        held = np.roll(f, self._hold.back[0], axis=0)
        held[0] = 0
        return held

    def lag(self, pole: complex, f: np.ndarray) -> np.ndarray:
        exponents = (pole if pole.imag else pole.real) * self._steps
        moments = _moments(exponents, len(self._hold.back))
        if self._hold.is_mean:
            moments[:, 1] = moments[:, 0] / 2
        weights = np.einsum("njk,nk->nj", self._to_weights, moments)
        starts = np.r_[0, np.arange(len(f)) * weights.shape[1]]
        forcing = (weights.ravel(), self._nodes.clip(min=0).ravel(), starts)
        z = sparse.csr_array(forcing, (len(f), len(f))) @ f.reshape(len(f), -1)
        z = z.reshape(f.shape)
        if self._is_even:
            z = scipy.signal.lfilter([1], [1, -np.exp(exponents.mean())], z, axis=0)
        else:
            for n, decay in enumerate(np.exp(exponents), 1):
                z[n] += decay * z[n - 1]
        return z - self.held(f)


def _moments(a: np.ndarray, count: int) -> np.ndarray:
    """(step, k): -a times the integral of exp(a x) x^k over [0, 1]."""
    x = (GAUSS[0] + 1) / 2
    near_zero = -a[:, None] * np.exp(np.outer(a, x)) * GAUSS[1] / 2 @ x[:, None] ** np.arange(count)
    is_small = abs(a) < 1  # where the recurrence would lose its digits
    divisor = np.where(is_small, 1, a)
    moments = [1 - np.exp(a)]
    for k in range(1, count):
        moments.append(-np.exp(a) - k * moments[-1] / divisor)
    return np.where(is_small[:, None], near_zero, np.transpose(moments))
