"""Descent on all samples at a few random points, with a rate that warms up and then decays."""

from typing import Any

from torch import nn

from gmgn_plugin.training.fit import Fit
from gmgn_plugin.training.losses.sampled import SampledLoss
from gmgn_plugin.training.optimisation import Loss
from gmgn_plugin.training.stages.descent import Descent
from gmgn_problems.dataset import Pairs

WARM_UP_STEPS = 50


class SampledDescent(Descent):
    max_gradient_norm = 1.0

    def pairs(self, fit: Fit) -> Pairs:
        return fit.task.pairs

    def mixing(self, fit: Fit) -> bool | float:
        return bool(fit.task.settings.training.mixing)

    def loss(self, model: nn.Module, fit: Fit) -> Loss:
        settings, training = fit.task.settings, fit.task.settings.training
        assert training.pairs is not None
        options: dict[str, Any] = {"mixing": self.mixing(fit), "offset": fit.task.with_offset}
        return SampledLoss(
            model, *self.pairs(fit), pairs=training.pairs, seed=settings.seed, **options
        )

    def schedule(self, step: float, steps: int) -> float:
        return min(1, (step + 1) / WARM_UP_STEPS) * (1 - step / steps) ** 2
