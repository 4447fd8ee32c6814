"""Solves for the process on pairs, on all the readings.

The weights are those of the centres' features (centres.py), and then of any level that each
sample's sensors share. All have a prior variance of 1.
"""

import math
from collections.abc import Iterable, Iterator
from itertools import product
from typing import Any

import numpy as np
import torch
from torch import Tensor
from torch.linalg import solve_triangular
from torch.nn.functional import one_hot, pad

from gmgn_plugin.fitting.held_out import folds_of
from gmgn_plugin.fitting.solves.regressed.centres import BELOW_THE_NOISE, Centres, in_chunks
from gmgn_plugin.fitting.solves.regressed.folds import Folds, Rows
from gmgn_plugin.fitting.solves.regressed.minimise import as_tensors
from gmgn_plugin.fitting.solves.regressed.prior_search import best_prior, noise_variances
from gmgn_plugin.fitting.solves.regressed.readings import Readings
from gmgn_plugin.fitting.task import Task
from gmgn_plugin.kernels.regressed.pairs import OnPairs
from gmgn_plugin.models.base import GreenModel
from gmgn_plugin.uncertainty.posterior import Posterior

MOST_CENTRES = 1800  # a trial has half as many
PAIRS_AT_A_TIME = 2048
KEPT_ENTRIES = 2e7  # of the features; more are computed twice instead


@torch.no_grad()
def solve_on_pairs(model: GreenModel, task: Task, quick: bool) -> tuple[dict[str, Any], Posterior]:
    """A `quick` solve is not cross-validated."""
    process = _Process(model, task, MOST_CENTRES // 2 if quick else MOST_CENTRES)
    sensors = process.kernel.placed(torch.tensor(model.geometry.outputs.points))
    options = {
        "prior": process.prior,
        "centres": process.centres.with_weights(process.weights),
        "level_at": sensors.tolist() if task.survey.has_no_level else None,
    }

    missed, deviations = process.left_out([] if quick else process.folds.used)
    surprise = float((missed / deviations).square().nanmean().nan_to_num(1).sqrt())
    readings = process.readings
    like_u = torch.full((len(task.pairs.u), task.pairs.u[0].size), torch.nan, dtype=torch.float64)
    like_u[readings.samples, readings.sensors] = missed * readings.scales[readings.channels, 0]
    like_u = like_u.view(*task.pairs.u.shape[:2], -1)
    if task.survey.has_no_level:
        like_u = like_u - like_u.nanmean(2, keepdim=True)
    noise = float(noise_variances(as_tensors(process.prior), readings).mean().sqrt())
    missed_of_u = like_u.view(task.pairs.u.shape).numpy()
    return options, Posterior(process.variance, missed_of_u, surprise, noise)


class _Process:
    def __init__(self, model: GreenModel, task: Task, most_centres: int) -> None:
        assert isinstance(model.network, OnPairs)
        self.kernel = model.network
        self._survey = survey = task.survey
        self.readings = readings = Readings.of(model, task.pairs, survey.centred)
        self.prior = best_prior(self.kernel, readings, survey.centred)
        self.centres = Centres(self.kernel, self.prior, readings, most_centres)
        self._fold_of = torch.tensor(folds_of(task))
        has_levels = self.prior["level"] > math.log(BELOW_THE_NOISE) + min(self.prior["noise"])
        self._levels = math.prod(task.pairs.u.shape[:2]) * has_levels

        self._kept = None
        if len(readings.values) * self.centres.size < KEPT_ENTRIES:
            self._kept = list(self._computed_rows())
        sensors = int(readings.sensors.max()) + 1
        self.folds = Folds(self._rows(), self.centres.size + self._levels, sensors, survey.centred)
        self.weights, self._root = self._solved()

    def _rows(self) -> Iterable[Rows]:
        return self._kept or self._computed_rows()

    def _computed_rows(self) -> Iterator[Rows]:
        count = math.ceil(len(self.readings.x) / PAIRS_AT_A_TIME)
        for chosen in np.array_split(np.arange(len(self.readings.values)), count):
            some = self.readings.some(chosen)
            features, rest = self.centres.features(some.x, some.y, some.blocks)
            features = some.respond(features)
            if self._levels:
                own = one_hot(some.samples * self.kernel.channels[0] + some.channels, self._levels)
                features = torch.cat([features, math.exp(self.prior["level"]) * own], dim=1)
            noise = noise_variances(as_tensors(self.prior), some)
            noise = noise + torch.from_numpy(some.loads.power(2) @ rest.numpy())
            yield Rows(features, some.values, 1 / noise, self._fold_of[some.samples], some.sensors)

    def _solved(self, without: int | None = None) -> tuple[Tensor, Tensor]:
        """The weights, and the root of their precision."""
        gram, moments = self.folds.equations(without)[:2]
        gram.diagonal().add_(1 + 1e-14 * gram.diagonal().max())
        root = torch.linalg.cholesky(gram)
        return torch.cholesky_solve(moments[:, None], root)[:, 0], root

    def left_out(self, folds: list[int]) -> tuple[Tensor, Tensor]:
        """What the other folds miss of each reading in these, and by how much they expect to."""
        missed = torch.full_like(self.readings.values, torch.nan)
        deviations = missed.clone()
        fits = {fold: self._solved(fold) for fold in folds}
        done = 0
        for rows in self._rows() if fits else ():
            for fold, (weights, root) in fits.items():
                chosen = done + (rows.folds == fold).nonzero()[:, 0]
                own = self.folds.left_out(rows, fold)
                spread = solve_triangular(root.T, own.features, upper=True, left=False)
                missed[chosen] = own.missed(weights)
                deviations[chosen] = (spread.square().sum(1) + 1 / own.precisions).sqrt()
            done += len(rows.targets)
        return missed, deviations

    def variance(self, x: Tensor, y: Tensor) -> Tensor:
        """What the gauges leave open does not count: then it is that of a difference."""
        count = math.prod(self.kernel.channels)
        blocks = torch.arange(count).repeat(len(x))
        x, y = (self.kernel.placed(points).repeat_interleave(count, 0) for points in (x, y))
        rng = np.random.default_rng(0)
        parts = []
        for here, there, block in in_chunks(x, y, blocks):
            others = rng.integers(len(self.readings.x), size=len(block))
            xs = [here, self.readings.x[others]] if self._survey.has_no_level else [here]
            ys = [there, self.readings.y[others]] if self._survey.floats else [there]
            corners = [self.centres.features(*pair, block) for pair in product(xs, ys)]
            signed = zip((1, -1, -1, 1), corners, strict=False)
            features = torch.stack([sign * corner[0] for sign, corner in signed]).sum(0)
            features = pad(features / math.sqrt(len(corners)), (0, self._levels))
            spread = solve_triangular(self._root.T, features, upper=True, left=False)
            parts.append(spread.square().sum(1) + corners[0][1])
        return torch.cat(parts).view(-1, *self.kernel.channels)
