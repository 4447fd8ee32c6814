"""Regularised least squares, with the prior chosen by marginal likelihood.

The weights are w = m + B z, with z ~ N(0, s^2 / damping), and the data are u = A w + N(0, s^2).
With e_k the eigenvalues of (A B)^T (A B), and the noise s at its most likely value,

    -2 ln p(u) = N ln(|u - A w|^2 + damping |z|^2) + sum_k ln(1 + e_k / damping) + constant.

The first term rewards the fit and the second charges for freedom, so no pairs are held out.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import cache, cached_property
from typing import Any, NamedTuple

import numpy as np
import torch
from scipy import sparse

# As shares of the largest eigenvalue. The least is where single precision ends.
DAMPINGS = np.logspace(-15, 1, 49)
# A fit that leaves less of |u|^2 than this is exact, to the rounding of the normal equations.
EXACT = 3e-14
DRAWS = 32
# With more unknowns than this, a cost is found from every so many of the dampings.
LARGE, COARSE_STEP = 1200, 5


@dataclass
class NormalEquations:
    gram: np.ndarray  # A^T A
    moments: np.ndarray  # A^T u
    power: float  # u^T u
    count: int  # N


class Solution(NamedTuple):
    cost: float  # -2 ln p(u)
    weights: np.ndarray
    misfit: float  # |u - A w| / |u|
    draws: np.ndarray  # (weights, DRAWS): departures from them that the posterior allows


class Problem:
    """The equations in z, for one prior."""

    def __init__(
        self, equations: NormalEquations, mean: np.ndarray, prior: Any, least_damping: float = 0
    ) -> None:
        self._mean, self._prior, self._count = mean, sparse.csr_array(prior), equations.count
        self._power, self._dampings = equations.power or 1.0, DAMPINGS[least_damping <= DAMPINGS]
        moments = equations.moments - equations.gram @ mean
        self._left_by_mean = equations.power - mean @ (equations.moments + moments)
        transposed = sparse.csr_array(self._prior.T)
        # For torch, whose threads are already running: NumPy's would compete with them.
        self._gram = torch.from_numpy(transposed @ (transposed @ equations.gram).T)
        self._moments = transposed @ moments

    def _penalised(self, explained: Any) -> Any:
        return np.maximum(self._left_by_mean - explained, EXACT * self._power)

    @cached_property
    def solution(self) -> Solution:
        values, vectors = (part.numpy() for part in torch.linalg.eigh(self._gram))
        values, projected = values.clip(min=0), vectors.T @ self._moments
        dampings = (values[-1] or 1.0) * self._dampings[:, None]
        z = projected / (values + dampings)
        penalised = self._penalised(z @ projected)
        costs = self._count * np.log(penalised / self._power) + np.log1p(values / dampings).sum(1)
        best = costs.argmin()
        missed = penalised[best] - dampings[best, 0] * z[best] @ z[best]
        spread = np.sqrt(penalised[best] / max(self._count, 1) / (values + dampings[best]))
        draws = spread[:, None] * np.random.default_rng(0).standard_normal((len(values), DRAWS))
        weights = self._mean + self._prior @ (vectors @ z[best])
        misfit = max(missed / self._power, EXACT) ** 0.5
        return Solution(costs[best], weights, misfit, self._prior @ (vectors @ draws))

    @cached_property
    def cost(self) -> float:
        """The solution's. For a large problem a few Cholesky factors find it far sooner."""
        if len(self._gram) <= LARGE:
            return self.solution.cost
        leading = self._gram.diagonal()
        for _ in range(8):
            leading = self._gram @ (leading / leading.norm().clamp(min=1e-300))
        dampings = ((float(leading.norm()) or 1.0) * self._dampings[::COARSE_STEP]).tolist()
        cost_at = cache(lambda k: self._cost_at(dampings[k]) if 0 <= k < len(dampings) else np.inf)
        k = min(1, len(dampings) - 1)
        for step in 1, -1:
            while cost_at(k + step) < cost_at(k):
                k += step
        before, here, after = (cost_at(k + step) for step in (-1, 0, 1))
        curvature = before + after - 2 * here
        return here - (after - before) ** 2 / (8 * curvature) if 0 < curvature < np.inf else here

    def _cost_at(self, damping: float) -> float:
        scaled = self._gram / damping
        scaled.diagonal().add_(1)
        factor, failed = torch.linalg.cholesky_ex(scaled)
        if failed:
            return np.inf
        moments = torch.from_numpy(self._moments)[:, None]
        explained = torch.linalg.solve_triangular(factor, moments, upper=False).square().sum()
        fit = self._count * np.log(self._penalised(float(explained) / damping) / self._power)
        return float(fit + 2 * factor.diagonal().log().sum())


def search(options: Mapping[Any, Sequence[Any]], attempt: Callable[[dict], Problem]) -> Solution:
    """The best solution found by changing one option at a time, from the first value of each."""
    chosen = {name: values[0] for name, values in options.items()}
    best, tried, improved = attempt(chosen), {tuple(chosen.values())}, True
    while improved:
        improved = False
        for name, values in options.items():
            waiting = list(_neighbours(chosen[name], values))
            while waiting:
                trial = chosen | {name: waiting.pop()}
                if (key := tuple(trial.values())) in tried:
                    continue
                tried.add(key)
                if (problem := attempt(trial)).cost < best.cost - 1:
                    chosen, best, improved = trial, problem, True
                    waiting = list(_neighbours(chosen[name], values))
    return best.solution


def _neighbours(value: Any, values: Sequence[Any]) -> Sequence[Any]:
    """The next larger and smaller of numbers; of anything else, all."""
    if not isinstance(value, float):
        return values
    ordered = sorted(values)
    position = ordered.index(value)
    return ordered[max(0, position - 1) : position + 2]
