"""Regularised least squares, with the prior chosen by marginal likelihood.

The weights are w = m + B z, with z ~ N(0, s^2 / damping), and the data are u = A w + N(0, s^2).
With e_k the eigenvalues of (A B)^T (A B), and the noise s at its most likely value,

    -2 ln p(u) = N ln(|u - A w|^2 + damping |z|^2) + sum_k ln(1 + e_k / damping) + constant.

The first term rewards the fit and the second charges for freedom, so no pairs are held out.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import torch
from scipy import sparse

# As shares of the largest eigenvalue. The least is where single precision ends.
DAMPINGS = np.logspace(-15, 1, 49)
# A fit that leaves less of |u|^2 than this is exact, to the rounding of the normal equations.
EXACT = 3e-14
DRAWS = 32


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


def solve(
    equations: NormalEquations,
    mean: np.ndarray,
    prior: np.ndarray | sparse.sparray,
    least_damping: float = 0,
) -> Solution:
    gram, power = equations.gram, equations.power or 1.0
    moments = equations.moments - gram @ mean
    left_by_mean = equations.power - mean @ (equations.moments + moments)
    sparse_prior = sparse.csr_array(prior.T)
    # By torch, whose threads are already running: NumPy's would compete with them.
    reduced = torch.from_numpy(sparse_prior @ (sparse_prior @ gram).T)
    values, vectors = (part.numpy() for part in torch.linalg.eigh(reduced))
    values, projected = values.clip(min=0), vectors.T @ (prior.T @ moments)
    dampings = (values[-1] or 1.0) * DAMPINGS[least_damping <= DAMPINGS, None]
    z = projected / (values + dampings)
    penalised = np.maximum(left_by_mean - z @ projected, EXACT * power)
    costs = equations.count * np.log(penalised / power) + np.log1p(values / dampings).sum(1)
    best = costs.argmin()
    misfit = max(penalised[best] - dampings[best, 0] * z[best] @ z[best], EXACT * power) / power
    spread = np.sqrt(penalised[best] / max(equations.count, 1) / (values + dampings[best]))
    draws = spread[:, None] * np.random.default_rng(0).standard_normal((len(values), DRAWS))
    weights = mean + prior @ (vectors @ z[best])
    return Solution(costs[best], weights, misfit**0.5, prior @ (vectors @ draws))


def search(
    options: Mapping[Any, Sequence[Any]], attempt: Callable[[dict], Solution], enough: float = 0
) -> Solution:
    """The best solution found by changing one option at a time, from the first value of each.

    A misfit below `enough` ends the search.
    """
    chosen = {name: values[0] for name, values in options.items()}
    tried = {tuple(chosen.values()): (best := attempt(chosen))}
    improved = True
    while improved:
        improved = False
        for name, values in options.items():
            waiting = list(_neighbours(chosen[name], values))
            while waiting and best.misfit > enough:
                trial = chosen | {name: waiting.pop()}
                if (key := tuple(trial.values())) not in tried:
                    tried[key] = attempt(trial)
                if tried[key].cost < best.cost - 1:
                    chosen, best, improved = trial, tried[key], True
                    waiting = list(_neighbours(chosen[name], values))
    return best


def _neighbours(value: Any, values: Sequence[Any]) -> Sequence[Any]:
    """The next larger and smaller of numbers; of anything else, all."""
    if not isinstance(value, float):
        return values
    ordered = sorted(values)
    position = ordered.index(value)
    return ordered[max(0, position - 1) : position + 2]
