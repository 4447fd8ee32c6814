"""Solves for the process on pairs, on all the readings.

Cholesky's method with pivoting picks the pairs that the prior least explains by those before them,
until the rest lie far below the noise. With K = L L^T on those centres, G is L^-1 k(centres, .)
times weights of variance 1, plus a rest that counts as noise. So the cost grows with the number of
readings, and not with its cube.
"""

import math
from collections.abc import Iterator
from itertools import product
from typing import Any

import numpy as np
import torch
from scipy.linalg.lapack import dpstrf
from torch import Tensor
from torch.linalg import solve_triangular
from torch.nn.functional import one_hot, pad

from gmgn_plugin.fitting.held_out import folds_of
from gmgn_plugin.fitting.solves.regressed import prior_search
from gmgn_plugin.fitting.solves.regressed.folds import Folds, Rows
from gmgn_plugin.fitting.solves.regressed.minimise import Values, as_tensors
from gmgn_plugin.fitting.solves.regressed.readings import Readings
from gmgn_plugin.fitting.task import Task
from gmgn_plugin.kernels.regressed.pairs import OnPairs
from gmgn_plugin.models.base import GreenModel
from gmgn_plugin.survey.spread import spread_indices
from gmgn_plugin.uncertainty.posterior import Posterior

MOST_CENTRES = 1800
CANDIDATES_A_CENTRE = 2  # pairs that they are picked from
BELOW_THE_NOISE = 0.1  # what the centres may leave of a pair's deviation
CHUNK = 512  # pairs at a time
KEPT_ENTRIES = 2e7  # of the features; more are computed twice instead


class _Basis:
    """The centres, and the features that they give."""

    def __init__(self, kernel: OnPairs, prior: Values, readings: Readings, most: int) -> None:
        settings = as_tensors(prior)
        self._prior = kernel.covariance(settings)
        some = spread_indices(len(readings.x), CANDIDATES_A_CENTRE * most)
        x, y, blocks = readings.x[some], readings.y[some], readings.blocks[some]
        self._described = self._prior.described(x, y)
        self._blocks = blocks
        matrix = torch.cat([self._to_centres(*chunk)[0] for chunk in _chunks(x, y, blocks)])
        # In units of the noise, by how closely the readings show each pair.
        precisions = 1 / prior_search.noise_variances(settings, readings).numpy()
        shown = torch.tensor(readings.loads.power(2).T @ precisions)[some].sqrt()
        matrix.mul_(shown).mul_(shown[:, None])
        least = max(BELOW_THE_NOISE**2, 1e-13 * float(matrix.diagonal().max()))
        root, order, rank, _ = dpstrf(matrix.numpy().T, least, lower=True, overwrite_a=True)
        self.size = max(1, min(rank, most))
        kept = torch.tensor(order[: self.size] - 1).long()
        self._root = torch.tensor(root[: self.size, : self.size]).tril() / shown[kept, None]
        self._places = torch.cat([x[kept], y[kept]], dim=1)
        self._blocks = blocks[kept]
        self._described = self._prior.described(x[kept], y[kept])

    def _to_centres(self, x: Tensor, y: Tensor, blocks: Tensor) -> tuple[Tensor, Tensor]:
        """The pairs' covariances with them, and the pairs' own variances."""
        pairs = self._prior.described(x, y)
        matrix = self._prior.between(pairs, blocks, self._described, self._blocks)
        return matrix, self._prior.variances(pairs, blocks)

    def features(self, x: Tensor, y: Tensor, blocks: Tensor) -> tuple[Tensor, Tensor]:
        """(pair, centre), and the variance of the rest."""
        matrices, variances = zip(
            *(self._to_centres(*c) for c in _chunks(x, y, blocks)), strict=True
        )
        features = solve_triangular(self._root.T, torch.cat(matrices), upper=True, left=False)
        return features, (torch.cat(variances) - features.square().sum(1)).clamp(min=0)

    def as_centres(self, weights: Tensor) -> list[list[float]]:
        """As `OnPairs` takes them."""
        solved = solve_triangular(self._root.T, weights[: self.size, None], upper=True)
        return torch.cat([self._places, self._blocks[:, None], solved], dim=1).tolist()


def _chunks(*columns: Tensor) -> Iterator[tuple[Tensor, ...]]:
    return zip(*(column.split(CHUNK) for column in columns), strict=True)


@torch.no_grad()
def solve_on_pairs(model: GreenModel, task: Task, quick: bool) -> tuple[dict[str, Any], Posterior]:
    kernel = model.network
    assert isinstance(kernel, OnPairs)
    centred = task.survey.centred
    readings = Readings.of(model, task.pairs, centred)
    prior = prior_search.best_prior(kernel, readings, centred)
    basis = _Basis(kernel, prior, readings, MOST_CENTRES // 2 if quick else MOST_CENTRES)

    samples, outs = task.pairs.u.shape[:2]
    level = math.exp(prior["level"])
    has_levels = level > BELOW_THE_NOISE * math.exp(min(prior["noise"]))
    levels = samples * outs * has_levels
    fold_of = torch.tensor(folds_of(task.pairs, task.survey.reduction.terms.parts))

    def chunks() -> Iterator[Rows]:
        count = -(-len(readings.x) // (4 * CHUNK))
        for chosen in np.array_split(np.arange(len(readings.values)), count):
            some = readings.some(chosen)
            features, rest = basis.features(some.x, some.y, some.blocks)
            features = some.respond(features)
            if levels:
                own_level = one_hot(some.samples * outs + some.channels, levels)
                features = torch.cat([features, level * own_level], dim=1)
            noise = prior_search.noise_variances(as_tensors(prior), some)
            noise = noise + torch.from_numpy(some.loads.power(2) @ rest.numpy())
            yield Rows(features, some.values, 1 / noise, fold_of[some.samples], some.sensors)

    kept = list(chunks()) if len(readings.values) * basis.size < KEPT_ENTRIES else None
    sensors = int(readings.sensors.max()) + 1
    folds = Folds(kept or chunks(), basis.size + levels, sensors, centred)

    def solved(without: int | None = None) -> tuple[Tensor, Tensor]:
        """The weights, and the root of their precision."""
        equations = folds.equations(without)
        equations.gram.diagonal().add_(1 + 1e-14 * equations.gram.diagonal().max())
        root = torch.linalg.cholesky(equations.gram)
        return torch.cholesky_solve(equations.moments[:, None], root)[:, 0], root

    weights, root = solved()
    options = {"prior": prior, "centres": basis.as_centres(weights), "level_at": None}
    at_sensors = kernel.placed(torch.tensor(model.geometry.outputs.points))
    if task.survey.has_no_level:
        options["level_at"] = at_sensors.tolist()

    missed = torch.full_like(readings.values, torch.nan)
    deviations = missed.clone()
    fits = {fold: solved(fold) for fold in ([] if quick else folds.used)}
    done = 0
    for rows in (kept or chunks()) if fits else []:
        for fold, (its_weights, its_root) in fits.items():
            chosen = (rows.folds == fold).nonzero()[:, 0]
            own = folds.left_out(rows, fold)
            spread = solve_triangular(its_root.T, own.features, upper=True, left=False)
            missed[done + chosen] = own.missed(its_weights)
            deviations[done + chosen] = (spread.square().sum(1) + 1 / own.precisions).sqrt()
        done += len(rows.targets)

    def variance(x: Tensor, y: Tensor) -> Tensor:
        """What the gauges leave open does not count: then it is that of a difference."""
        blocks = torch.arange(math.prod(kernel.channels)).repeat(len(x))
        x, y = (kernel.placed(p).repeat_interleave(len(blocks) // len(p), 0) for p in (x, y))
        parts = []
        rng = np.random.default_rng(0)
        for here, there, block in _chunks(x, y, blocks):
            others = rng.integers(len(readings.x), size=len(block))
            xs = [here, readings.x[others]][: 1 + task.survey.has_no_level]
            ys = [there, readings.y[others]][: 1 + task.survey.floats]
            corners = [basis.features(*pair, block) for pair in product(xs, ys)]
            signed = zip((1, -1, -1, 1), corners, strict=False)
            features = torch.stack([sign * corner[0] for sign, corner in signed]).sum(0)
            features /= math.sqrt(len(corners))
            spread = solve_triangular(root.T, pad(features, (0, levels)), upper=True, left=False)
            parts.append(spread.square().sum(1) + corners[0][1])
        return torch.cat(parts).view(-1, *kernel.channels)

    held_out = torch.full((samples, task.pairs.u[0].size), torch.nan, dtype=torch.float64)
    held_out[readings.samples, readings.sensors] = missed * readings.scales[readings.channels, 0]
    if task.survey.has_no_level:
        held_out = held_out.view(samples, outs, -1)
        held_out = held_out - held_out.nanmean(2, keepdim=True)
    noise = prior_search.noise_variances(as_tensors(prior), readings).mean().sqrt()
    surprise = float((missed / deviations).square().nanmean().nan_to_num(1).sqrt())
    return options, Posterior(
        variance, held_out.view(task.pairs.u.shape).numpy(), surprise, float(noise)
    )
