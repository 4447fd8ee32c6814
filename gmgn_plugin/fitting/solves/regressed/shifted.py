"""Solves for the shifted kernel: its walls, and then its weights for each channel of u."""

import math
from itertools import product
from typing import Any

import numpy as np
import torch
from torch import Tensor
from torch.linalg import solve_triangular

from gmgn_plugin.fitting.held_out import folds_of
from gmgn_plugin.fitting.solves.regressed.folds import Folds, Rows
from gmgn_plugin.fitting.solves.regressed.shifted_prior import best_prior, solved, weights_of
from gmgn_plugin.fitting.task import Task
from gmgn_plugin.kernels.regressed.shifted import Shifted
from gmgn_plugin.models.base import GreenModel
from gmgn_plugin.models.calibration import channel_scales, observed_points, sample_weights
from gmgn_plugin.operators.integrand import Integrand, Values
from gmgn_plugin.survey.spread import MOST_SAMPLES, spread_indices
from gmgn_plugin.uncertainty.posterior import Posterior

PAIRS = 2**20  # of points, in the rows that are fitted
PAIRS_FOR_WALLS = 2**14
LEAST_ROWS = 32
MOST_READINGS = 30_000


class _Gaussians(Integrand):
    """A kernel's H_s, as output channels."""

    device = torch.device("cpu")

    def __init__(self, kernel: Shifted) -> None:
        self._kernel = kernel

    def values(self, x: Tensor, y: Tensor) -> Values:
        values = self._kernel.gaussians(*(self._kernel.placed(p).T for p in (x, y)))[..., None]
        return Values(values, torch.zeros_like(values)[:, None])

    def near(self, x: list[Tensor], y: list[Tensor], diagonal: Tensor) -> Tensor:
        return self._kernel.gaussians(*map(self._kernel.placed_axes, (x, y)))[..., None]


class _Problem:
    """Some of the pairs at some of the points, in units of each channel's size."""

    def __init__(self, model: GreenModel, task: Task, pairs_of_points: int) -> None:
        self.model = model
        self.centred = task.survey.centred
        self.samples = spread_indices(len(task.pairs.f), MOST_SAMPLES)
        f, u = model.checked_pairs(*task.pairs.of(self.samples))
        count = min(pairs_of_points // f.shape[2], MOST_READINGS // len(f))
        self.points = observed_points(u, max(count, LEAST_ROWS))
        self.scales = channel_scales(u, self.centred)
        self.precisions = sample_weights(f).flatten().square()
        self.folds = torch.tensor(folds_of(task)[self.samples])
        # The means go into the offsets, and would only cost digits.
        self.f = f - f.mean(0) if self.centred else f
        self.u = ((u - u.nanmean(0) if self.centred else u) / self.scales)[:, :, self.points]

    def kernel(self, reflections: np.ndarray) -> Shifted:
        geometry = self.model.geometry
        return Shifted(
            geometry.dim,
            self.f.shape[1],
            domain=geometry.bounds.tolist(),
            reflections=reflections.tolist(),
            periodic=geometry.sources.wraps,
            resolution=geometry.resolution,
        )

    def features(self, kernel: Shifted) -> Tensor:
        """(sample, point, in, weight)."""
        geometry = self.model.geometry
        matrix = self.model.integral.dense().rows(_Gaussians(kernel), self.points)[:, :, 0]
        at_x, at_y = (
            kernel.waves(kernel.placed(torch.tensor(points)).T)
            for points in (geometry.outputs.points[self.points], geometry.sources.points)
        )
        by_y = torch.einsum("xsy,biya->bxisa", matrix, self.f[..., None] * at_y)
        by_x = by_y[..., :1] * at_x[:, None, None]
        moments = self.f * torch.tensor(self.model.integral.quadrature.weights) @ at_y
        rest = torch.einsum("xa,bic->bxiac", at_x, moments)
        return torch.cat([torch.cat([by_x, by_y], dim=4).flatten(3), rest.flatten(3)], dim=3)

    def rows(self, features: Tensor, out: int) -> Rows:
        gains = self.model.integrand.gain[out].cpu() / self.scales[out]
        samples, points = self.u[:, out].isfinite().nonzero().T
        seen = (features[samples, points] * gains[:, None]).flatten(1)
        targets = self.u[samples, out, points]
        return Rows(seen, targets, self.precisions[samples], self.folds[samples], points)

    def equations(self, rows: Rows) -> Folds:
        return Folds([rows], rows.features.shape[1], len(self.points), self.centred)


def _best_walls(problem: _Problem, task: Task) -> np.ndarray:
    """By what the profile alone leaves, with a constant: first all walls alike, then one by one."""
    known = {}

    def misfit(reflections: np.ndarray) -> float:
        if (key := reflections.tobytes()) not in known:
            kernel = problem.kernel(reflections)
            count = len(kernel.orders)
            features = problem.features(kernel)[..., : -(count**2) + 1 : 2 * count]
            known[key] = 0.0
            for out in range(problem.u.shape[1]):
                equations = problem.equations(problem.rows(features, out)).equations()
                sizes = 1e4 * equations.gram.diagonal().clamp(min=1e-300).rsqrt()
                known[key] += float(solved(equations, sizes.mul).misfit)
        return known[key]

    dim = task.geometry.dim
    best = min((np.full((dim, 2), kind) for kind in (0.0, 1.0, -1.0)), key=misfit)
    for axis, end in product(np.flatnonzero(~np.array(task.geometry.sources.wraps)), (0, 1)):
        others = np.repeat(best[None], 3, axis=0)
        others[:, axis, end] = 0, 1, -1
        best = min(best, *others, key=misfit)
    return best


@torch.no_grad()
def solve_shifted(model: GreenModel, task: Task, quick: bool) -> tuple[dict[str, Any], Posterior]:
    reflections = model.network_options["reflections"]
    if reflections is None:
        reflections = _best_walls(_Problem(model, task, PAIRS_FOR_WALLS), task).tolist()
    problem = _Problem(model, task, PAIRS)
    kernel = problem.kernel(np.array(reflections))
    features = problem.features(kernel)
    outs, ins = model.network.channels

    weights = []
    spreads = []  # by output channel: (weight, k), whose products are the weights' covariance
    held_out = torch.full(task.pairs.u.shape, torch.nan, dtype=torch.float64).flatten(2)
    for out in range(outs):
        rows = problem.rows(features, out)
        folds = problem.equations(rows)
        prior = best_prior(kernel, rows, folds)
        equations = folds.equations()
        normals, root, misfit = solved(equations, prior)
        to_weights = prior(torch.eye(len(root)).double())
        weights.append(to_weights @ normals)
        deviations = to_weights * (misfit / max(equations.readings, 1)).sqrt()
        spread = [solve_triangular(root.T, deviations, upper=True, left=False)]

        samples = torch.tensor(problem.samples)[problem.u[:, out].isfinite().nonzero()[:, 0]]
        used = [] if quick else folds.used
        for fold in used:
            without = weights_of(folds.equations(fold), prior)
            # The jackknife: the posterior takes what is left for noise, and it may be no noise.
            spread.append((without - weights[-1])[:, None] * math.sqrt(1 - 1 / len(used)))
            chosen = rows.folds == fold
            missed = folds.left_out(rows, fold).missed(without) * problem.scales[out]
            held_out[samples[chosen], out, problem.points[rows.sensors[chosen]]] = missed
        spreads.append(torch.cat(spread, dim=1).unflatten(0, (ins, -1)))

    def variance(x: Tensor, y: Tensor) -> Tensor:
        at_pairs = kernel.terms(kernel.placed(x), kernel.placed(y))
        return torch.stack([(at_pairs @ spread).square().sum(2).T for spread in spreads], dim=1)

    options = {
        "reflections": reflections,
        "weights": torch.stack(weights).view(outs, ins, -1).tolist(),
    }
    return options, Posterior(variance, held_out.view(task.pairs.u.shape).numpy())
