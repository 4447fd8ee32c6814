"""Solves for the shifted kernel, with the walls and the prior that make the readings likeliest.

The profile's weights are s^p times a function that is smooth in ln s, and constant below
the width of a cell. The weights of higher waves shrink with
their order, and the evidence decides how fast. For a uniform system they vanish.
"""

import math
from collections.abc import Callable
from itertools import product
from typing import Any, NamedTuple

import numpy as np
import torch
from torch import Tensor
from torch.linalg import solve_triangular
from torch.nn.functional import pad

from gmgn_plugin.fitting.held_out import folds_of
from gmgn_plugin.fitting.solves.regressed.folds import Equations, Folds, Rows
from gmgn_plugin.fitting.solves.regressed.minimise import as_tensors, minimised
from gmgn_plugin.fitting.task import Task
from gmgn_plugin.kernels.regressed.shifted import NARROWEST, Shifted
from gmgn_plugin.models.base import GreenModel
from gmgn_plugin.models.calibration import channel_scales, observed_points, sample_weights
from gmgn_plugin.operators.integrand import Integrand, Values
from gmgn_plugin.regression import EXACT
from gmgn_plugin.survey.spread import MOST_SAMPLES, spread_indices
from gmgn_plugin.uncertainty.posterior import Posterior

PAIRS = 2**20  # of points, in the rows that are fitted
PAIRS_FOR_WALLS = 2**14
LEAST_ROWS = 32
MOST_READINGS = 30_000
EVALUATIONS = 30
SHRINKING = (0, 1, 2, 3.5, 6)  # of the logarithm of a size
AS_GOOD = 1.05  # times the least power of the error: the stiffest prior within this is taken
START = {
    "power": 0.0,
    "length": 1.0,
    "profile": 5.0,
    "drift": -3.0,
    "rest": 2.0,
    "decay": [-1.0] * 2,
}
BOUNDS = {
    "power": (-1.5, 4),
    "length": (1, 3),
    "profile": (-5, 16),
    "drift": (-20, 1),
    "rest": (-10, 14),
    "decay": (-4, 0),
}
# Multiplies rows by the matrix that makes the weights from standard normals, in units of the noise.
Prior = Callable[[Tensor], Tensor]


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
        self.folds = torch.tensor(folds_of(task.pairs, task.survey.reduction.terms.parts))[
            self.samples
        ]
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


def _prior(kernel: Shifted, settings: dict[str, Tensor]) -> Prior:
    widths = torch.tensor(kernel.widths).log()
    # Within a cell the loads show only the profile's integral, so there it is one power law.
    within = int((widths < widths[0] - math.log(NARROWEST)).sum()) - 1
    resolved = widths[within:]
    apart = (resolved[:, None] - resolved).abs() / settings["length"].exp()
    alike = (1 + apart + apart**2 / 3) * (-apart).exp()
    sizes = (settings["power"] * (widths - widths.mean()) + settings["profile"]).exp()
    root = torch.linalg.cholesky(alike)[(torch.arange(len(widths)) - within).clamp(min=0)]
    profile = sizes[:, None] * pad(root, (within, 0))
    orders = torch.tensor(kernel.orders.sum(1))
    drift = (settings["decay"][0] * orders + settings["drift"] * (orders > 0)).exp().repeat(2)
    rest = (settings["decay"][1] * (orders[:, None] + orders) + settings["rest"]).exp().flatten()

    def times(rows: Tensor) -> Tensor:
        modulating, smooth = rows.reshape(-1, kernel.count).split(
            [kernel.count - len(rest), len(rest)], 1
        )
        modulating = profile.T @ modulating.unflatten(1, (len(widths), -1)) * drift
        return torch.cat([modulating.flatten(1), smooth * rest], dim=1).view(rows.shape)

    return times


class _Solved(NamedTuple):
    normals: Tensor
    root: Tensor  # of their precision
    misfit: Tensor  # with the prior's penalty


def _solved(equations: Equations, prior: Prior) -> _Solved:
    precision = prior(prior(equations.gram).T)
    damping = 1 + 1e-14 * precision.detach().diagonal().max()
    root = torch.linalg.cholesky(precision + damping * torch.eye(len(precision)))
    half = solve_triangular(root, prior(equations.moments)[:, None], upper=False)
    misfit = (equations.power - half.square().sum()).clamp(min=0) + EXACT * equations.power
    return _Solved(solve_triangular(root.T, half, upper=True)[:, 0], root, misfit + 1e-300)


def _weights(equations: Equations, prior: Prior) -> Tensor:
    normals = _solved(equations, prior).normals
    return prior(torch.eye(len(normals), dtype=normals.dtype)) @ normals


def _cross_validated_prior(
    kernel: Shifted, settings: dict[str, Tensor], rows: Rows, folds: Folds
) -> Prior:
    """The evidence takes a misfit for noise, and so follows it too far. Left-out samples do not."""
    apart = [(folds.equations(fold), folds.left_out(rows, fold)) for fold in folds.used]

    def error(settings: dict[str, Tensor]) -> float:
        prior = _prior(kernel, settings)
        return sum(
            float(own.missed(_weights(kept, prior)).square() @ own.precisions)
            for kept, own in apart
        )

    for name in ("drift", "rest", "profile") if apart else ():
        options = [settings | {name: settings[name] - step} for step in SHRINKING]
        errors = np.array(list(map(error, options)))
        settings = options[np.flatnonzero(errors <= AS_GOOD * errors.min())[-1]]
    return _prior(kernel, settings)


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
                known[key] += float(_solved(equations, sizes.mul).misfit)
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
    held_out = torch.full(
        (len(task.pairs.u), outs, model.geometry.outputs.size), torch.nan
    ).double()
    for out in range(outs):
        rows = problem.rows(features, out)
        folds = problem.equations(rows)
        equations = folds.equations()

        def cost(settings: dict[str, Tensor], equations: Equations = equations) -> Tensor:
            _, root, misfit = _solved(equations, _prior(kernel, settings))
            return equations.readings * misfit.log() + 2 * root.diagonal().log().sum()

        start = START | {"power": 2.0 - kernel.dim}
        settings = as_tensors(minimised(cost, start, BOUNDS, EVALUATIONS)[0])
        prior = _cross_validated_prior(kernel, settings, rows, folds)
        _, root, misfit = _solved(equations, prior)
        weights.append(_weights(equations, prior))
        noise = (misfit / max(equations.readings, 1)).sqrt()
        spread = [
            noise
            * solve_triangular(root.T, prior(torch.eye(len(root)).double()), upper=True, left=False)
        ]

        samples = torch.tensor(problem.samples)[problem.u[:, out].isfinite().nonzero()[:, 0]]
        used = [] if quick else folds.used
        for fold in used:
            without = _weights(folds.equations(fold), prior)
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
