"""Choosing a regression's prior by its evidence, so that no pairs are held out.

The weights are w = m + B z, for a mean m and a prior B. regression.py has the mathematics.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import cache, cached_property
from typing import Any, NamedTuple

import numpy as np
import torch
from scipy import sparse

from gmgn_plugin.regression import EXACT, Regression, cost

# As shares of the largest eigenvalue. The least is where single precision ends.
DAMPINGS = np.logspace(-15, 1, 49)
DRAWS = 32
LARGE = 1200  # with more unknowns than this, a cost is found from only some dampings
COARSE_STEP = 5  # every so many of them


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
        self._mean = mean
        self._prior = sparse.csr_array(prior)
        self._count = equations.count
        self._power = equations.power or 1.0
        self._dampings = DAMPINGS[least_damping <= DAMPINGS]
        moments = equations.moments - equations.gram @ mean
        self._left_by_mean = equations.power - mean @ (equations.moments + moments)
        transposed = sparse.csr_array(self._prior.T)
        # For torch, whose threads are already running: NumPy's would compete with them.
        self._gram = torch.from_numpy(transposed @ (transposed @ equations.gram).T)
        self._moments = transposed @ moments

    def _cost(self, penalised: float, log_determinant: float) -> float:
        return cost(penalised, log_determinant, self._power, self._count)

    @cached_property
    def solution(self) -> Solution:
        fit = Regression.of_normal_equations(self._gram.numpy(), self._moments, self._left_by_mean)
        least, damping = min(
            (self._cost(fit.penalised(damping), fit.log_determinant(damping)), damping)
            for damping in fit.dampings(self._dampings)
        )
        variance = max(fit.penalised(damping), EXACT * self._power) / max(self._count, 1)
        return Solution(
            cost=least,
            weights=self._mean + self._prior @ fit.weights(damping)[:, 0],
            misfit=max(fit.misfit(damping) / self._power, EXACT) ** 0.5,
            draws=self._prior @ fit.draws(damping, variance**0.5, DRAWS),
        )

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
        if 0 < curvature < np.inf:
            return here - (after - before) ** 2 / (8 * curvature)
        return here

    def _cost_at(self, damping: float) -> float:
        scaled = self._gram / damping
        scaled.diagonal().add_(1)
        factor, failed = torch.linalg.cholesky_ex(scaled)
        if failed:
            return np.inf
        moments = torch.from_numpy(self._moments)[:, None]
        explained = torch.linalg.solve_triangular(factor, moments, upper=False).square().sum()
        penalised = self._left_by_mean - float(explained) / damping
        return self._cost(penalised, 2 * float(factor.diagonal().log().sum()))


def search(options: Mapping[Any, Sequence[Any]], attempt: Callable[[dict], Problem]) -> Solution:
    """The best solution found by changing one option at a time, from the first value of each."""
    chosen = {name: values[0] for name, values in options.items()}
    best = attempt(chosen)
    tried = {tuple(chosen.values())}
    improved = True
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
                    chosen = trial
                    best = problem
                    improved = True
                    waiting = list(_neighbours(chosen[name], values))
    return best.solution


def _neighbours(value: Any, values: Sequence[Any]) -> Sequence[Any]:
    """The next larger and smaller of numbers; of anything else, all."""
    if not isinstance(value, float):
        return values
    ordered = sorted(values)
    position = ordered.index(value)
    return ordered[max(0, position - 1) : position + 2]
