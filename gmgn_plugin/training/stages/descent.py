"""Gradient descent. A subclass gives the loss and the schedule of the learning rate."""

import math
from abc import abstractmethod
from dataclasses import dataclass

import torch
from torch import Tensor, nn

from gmgn_plugin.training.fit import Fit
from gmgn_plugin.training.optimisation import Loss, Optimisation, for_all_ranks
from gmgn_plugin.training.stages.base import Stage, StepCount
from gmgn_problems.errors import Diverged


@dataclass(frozen=True)
class Descent(Stage):
    """Steps until this share of the task's steps is done. A later descent goes on from there."""

    until: float = 1.0
    max_gradient_norm = math.inf

    @abstractmethod
    def loss(self, model: nn.Module, fit: Fit) -> Loss: ...

    @abstractmethod
    def schedule(self, step: float, steps: int) -> float:
        """The learning rate, as a share of its peak."""

    @property
    def name(self) -> str:
        return f"descend to {self.until:.0%}"

    def steps(self, fit: Fit) -> StepCount:
        """The last descent counts the steps of all."""
        return StepCount(fit.task.steps, len(fit.losses)) if self.until == 1 else StepCount()

    def run(self, fit: Fit) -> None:
        for step in range(len(fit.losses), int(self.until * fit.task.steps)):
            self.take_step(fit, self.schedule(step, fit.task.steps))
        fit.observer.may_save(now=self.until == 1)

    def take_step(self, fit: Fit, share_of_peak: float) -> None:
        optimisation, step = fit.optimisation(self.new_optimisation), len(fit.losses)
        fit.observer.may_save()
        loss = optimisation.step(step, share_of_peak * fit.task.settings.training.learning_rate)
        if not math.isfinite(loss):
            raise Diverged(
                f"The loss stopped being finite at step {step}. Lower training.learning_rate, "
                "or look for extreme values in the data.",
                fit.model,
            )
        fit.losses.append(loss)
        fit.observer.stepped(loss)

    def new_optimisation(self, fit: Fit) -> Optimisation:
        model, optimizer = for_all_ranks(fit.model), fit.task.settings.training.optimizer
        return Optimisation(
            model, self.penalised_loss(model, fit), optimizer, self.max_gradient_norm
        )

    def penalised_loss(self, model: nn.Module, fit: Fit) -> Loss:
        settings, network = fit.task.settings, fit.model.network
        misfit, weight = self.loss(model, fit), settings.training.interface_penalty

        def with_penalty(step: int) -> Tensor:
            generator = torch.Generator().manual_seed(settings.seed + step)
            return misfit(step) + weight * network.interface_penalty(generator)

        return with_penalty if weight else misfit
