"""Solves for the weights in which the model is linear, which gradient steps only approach.

It does so in 1D. Beyond that, a trained last layer has nothing left to gain from it.
"""

from dataclasses import dataclass

import torch

from gmgn_plugin.kernels.base import LinearPart
from gmgn_plugin.models.base import GreenModel
from gmgn_plugin.ranks import on_first_rank
from gmgn_plugin.training.fit import Fit
from gmgn_plugin.training.linear_fit import NOISY, LinearFit, best_weights, spread_points
from gmgn_plugin.training.losses.samples import Samples
from gmgn_plugin.training.stages.base import Stage

# Equations, as samples times points. Clean data need few; noise averages out over many.
FEW_EQUATIONS, MANY_EQUATIONS = 8_000, 60_000
LEAST_POINTS = 100
CHECKED_POINTS = 400


@dataclass(frozen=True)
class Solve(Stage):
    quick: bool = False  # for a trial

    def run(self, fit: Fit) -> None:
        model, trained = fit.model, bool(fit.losses)
        every_part = model.network.linear_parts()
        parts = [part for part in every_part if trained or not part.trained]
        solved = (
            on_first_rank(self._solve, fit, parts) if parts and model.geometry.dim == 1 else None
        )
        if solved is None:
            return
        for part in every_part:  # an untrained network takes no part in G
            part.weights = torch.zeros_like(part.weights)
        for part, weights in zip(parts, solved.weights, strict=True):
            part.weights = weights.to(model.device)
        fit.notes.update(posterior=solved.variance, cost=solved.cost)
        if not trained:  # the history then has one step, from G = 0
            fit.losses += [1.0, solved.misfit]

    @torch.no_grad()
    def _solve(self, fit: Fit, parts: list[LinearPart]) -> LinearFit | None:
        model, trained = fit.model, any(part.trained for part in parts)
        found = []
        for pairs, channels in fit.task.groups():
            samples = Samples.of(model, *pairs, False, torch.float64, fit.task.with_offset)
            hard = trained or samples.noise > NOISY
            equations = MANY_EQUATIONS if hard and not self.quick else FEW_EQUATIONS
            count = max(LEAST_POINTS, equations // len(samples.f))
            chosen = spread_points(samples, count, line=True)
            found.append(best_weights(model, parts, samples, chosen, True, channels))
        solved = LinearFit(
            [torch.cat(group, dim=1) for group in zip(*(f.weights for f in found), strict=True)],
            max(group.misfit for group in found),
            sum(group.cost for group in found),
            torch.cat([group.variance for group in found if group.variance is not None], dim=3),
        )
        if not trained:
            return solved
        samples = Samples.of(model, *fit.task.pairs, False, torch.float64, fit.task.with_offset)
        return solved if _improves(model, solved, samples) else None


def _improves(model: GreenModel, solved: LinearFit, samples: Samples) -> bool:
    """Judged in the model's own precision, and mostly at points that the solve did not use."""
    order = torch.randperm(len(samples.points), generator=torch.Generator().manual_seed(1))
    chosen, parts = order[:CHECKED_POINTS], model.network.linear_parts()

    def misfit_with(weights: list[torch.Tensor]) -> float:
        for part, values in zip(parts, weights, strict=True):
            part.weights = values.to(model.device)
        predicted = model(samples.f, samples.points[chosen], offset=False)
        residual = predicted / samples.scales - samples.u[:, :, chosen]
        if samples.seen is not None:
            residual = samples.where_seen(residual, samples.seen[:, :, chosen])
        return float(residual.norm())

    before = [part.weights for part in parts]
    return misfit_with(solved.weights) < misfit_with(before)
