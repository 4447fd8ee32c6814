"""Solves for the weights in which the model is linear, which gradient steps only approach.

It does so in 1D. Beyond that, a trained last layer has nothing left to gain from it.
"""

import torch

from gmgn_plugin.fitting.losses.samples import Samples
from gmgn_plugin.fitting.solves.linear_parts import (
    NOISY,
    LinearFit,
    best_weights,
    set_weights,
    spread_points,
)
from gmgn_plugin.fitting.task import Task
from gmgn_plugin.kernels.base import LinearPart
from gmgn_plugin.models.base import GreenModel

# Equations, as samples times points. Clean data need few; noise averages out over many.
FEW_EQUATIONS = 8_000
MANY_EQUATIONS = 60_000
LEAST_POINTS = 100
CHECKED_POINTS = 400


@torch.no_grad()
def solve_on_a_line(model: GreenModel, task: Task, quick: bool = False) -> LinearFit | None:
    """What it has set the weights to, if anything. A network whose output is zero stays so."""
    parts = [p for p in model.network.linear_parts() if not p.trained or p.weights.any()]
    if not parts or model.geometry.dim > 1:
        return None
    is_trained = any(part.trained for part in parts)
    centred = task.survey.centred
    found = []
    for pairs, channels in task.survey.reduction.groups(task.pairs):
        samples = Samples.of(model, *pairs, False, torch.float64, centred)
        is_hard = is_trained or samples.noise > NOISY
        equations = MANY_EQUATIONS if is_hard and not quick else FEW_EQUATIONS
        chosen = spread_points(samples, max(LEAST_POINTS, equations // len(samples.f)), line=True)
        found.append(best_weights(model, parts, samples, chosen, True, channels))
    solved = LinearFit(
        [torch.cat(group, dim=1) for group in zip(*(f.weights for f in found), strict=True)],
        max(group.misfit for group in found),
        sum(group.cost for group in found),
        torch.cat([group.variance for group in found if group.variance is not None], dim=3),
    )
    if is_trained:
        samples = Samples.of(model, *task.pairs, False, torch.float64, centred)
        if not _improves(model, parts, solved, samples):
            return None
    set_weights(parts, solved.weights)
    return solved


def _improves(
    model: GreenModel, parts: list[LinearPart], solved: LinearFit, samples: Samples
) -> bool:
    """Judged in the model's own precision, and mostly at points that the solve did not use."""
    order = torch.randperm(len(samples.points), generator=torch.Generator().manual_seed(1))

    def misfit_with(weights: list[torch.Tensor]) -> float:
        set_weights(parts, weights)
        return float(samples.residual(model, order[:CHECKED_POINTS]).norm())

    before = [part.weights for part in parts]
    return misfit_with(solved.weights) < misfit_with(before)
