"""Gradient steps on one loss, on one rank or several."""

import math
from collections.abc import Callable
from functools import partial
from inspect import signature
from typing import Any

import torch
from torch import Tensor, nn
from torch.nn.parallel import DistributedDataParallel
from torch.nn.utils import parameters_to_vector, vector_to_parameters

from gmgn_plugin.fitting.candidate import origin_of, snapshot
from gmgn_plugin.fitting.graphs import Graphed
from gmgn_plugin.fitting.losses.base import Loss
from gmgn_plugin.fitting.losses.sampled import SampledLoss, TermPairs
from gmgn_plugin.fitting.optimizers import RENEWAL_STEPS, Adam, Soap
from gmgn_plugin.fitting.progress import Progress, State
from gmgn_plugin.fitting.task import Task
from gmgn_plugin.fitting.tuning import USUAL, tuning_of
from gmgn_plugin.models.base import GreenModel
from gmgn_plugin.ranks import rank_and_count
from gmgn_problems.errors import Diverged

# A continued model's prior is the earlier one: its loss gains this times the squared change of its
# weights, over the number of samples. Few pairs then change only what they can show.
PULL = 0.15


def for_all_ranks(model: GreenModel) -> nn.Module:
    """The model, wrapped so that ranks share their gradients, if there are several."""
    if rank_and_count()[1] == 1:
        return model
    devices = [model.device] if model.device.type == "cuda" else None
    # The buffers are constants. Newer versions of torch have renamed this option.
    renamed = "forward_sync_buffers" in signature(DistributedDataParallel).parameters
    no_sync: Any = {"forward_sync_buffers" if renamed else "broadcast_buffers": False}
    return DistributedDataParallel(model, device_ids=devices, **no_sync)


def sampled_loss(model: nn.Module, task: Task, mixing: bool | float = True) -> Loss:
    """On the task's pairs, as its settings ask."""
    settings = task.settings
    assert settings.training.pairs is not None
    return SampledLoss(
        model,
        TermPairs(task.pairs, task.survey.medium if task.is_guarded else None),
        pairs=settings.training.pairs,
        mixing=bool(settings.training.mixing) and mixing,
        seed=settings.seed,
        offset=task.survey.centred,
    )


class Descent:
    """A step depends on its number, the weights and the optimiser's state alone.

    The model's origin keeps the losses, and so counts the steps. `notes` are saved with them.
    """

    def __init__(
        self, model: GreenModel, task: Task, progress: Progress, most_gradient: float = 1.0
    ) -> None:
        self.model = model
        self.losses = origin_of(model).losses
        self.notes: State = progress.saved.get("notes", {})
        self._settings = task.settings
        self._progress = progress
        self._most_gradient = most_gradient
        self._parameters = list(model.parameters())
        self._last_good = parameters_to_vector(self._parameters).detach()
        self._pull = PULL / len(task.pairs.f)
        self._earlier = None
        if task.earlier and origin_of(model).is_continued:
            earlier = parameters_to_vector(task.earlier.parameters()).detach()
            self._earlier = earlier.to(self._last_good)
        tuning = tuning_of(model.kernel_name)
        # A short warm-up suits its own rate alone. Runs of older formats all give theirs.
        if (given := task.settings.training.learning_rate) is not None:
            tuning = USUAL._replace(learning_rate=given)
        self._warm_up_steps = tuning.warm_up_steps
        self._peak_rate = tuning.learning_rate
        self._optimizer = Adam(self._parameters)
        if task.settings.training.optimizer == "soap":
            self._optimizer = Soap(self._parameters, tuning.soap_betas)
        if "optimizer" in progress.saved:
            self._optimizer.load(progress.saved["optimizer"])
        self._is_finite = torch.ones((), dtype=torch.bool, device=model.device)
        self._graphed: dict[Loss, Graphed] = {}

    def state(self) -> State:
        optimizer = self._optimizer.state()
        return {"model": snapshot(self.model), "optimizer": optimizer, "notes": self.notes}

    def annealed(self, step: float, steps: int) -> float:
        """The learning rate as a share of its peak: it warms up, and then falls to zero."""
        return min(1, (step + 1) / self._warm_up_steps) * (1 - step / steps) ** 2

    def run(self, loss: Loss, until: int, schedule: Callable[[int], float]) -> None:
        """Until so many steps are done. `schedule` gives each one's share of the peak rate."""
        settings = self._settings.training
        device = self.model.device
        if loss not in self._graphed:
            # The penalty draws its points on the host, and ranks wait for each other.
            may_record = not settings.interface_penalty and rank_and_count()[1] == 1
            self._graphed = {loss: Graphed(partial(self._step, loss), device, may_record)}
        # A GPU works through so many steps before the host looks at their losses.
        ahead = RENEWAL_STEPS if device.type == "cuda" else 1
        while (first := len(self.losses)) < until:
            self._progress.may_save(self.state)
            values = []
            for step in range(first, min(until, first + ahead)):
                rate = self._optimizer.next_rate(schedule(step) * self._peak_rate)
                values.append(self._graphed[loss](torch.tensor([rate, step]), *loss.drawn(step)))
                self._optimizer.after_a_step()
            for step, value in enumerate(torch.stack(values).tolist(), first):
                self._record(step, value)

    def _record(self, step: int, loss: float) -> None:
        if not math.isfinite(loss):
            vector_to_parameters(self._last_good, self._parameters)
            raise Diverged(
                f"The loss stopped being finite at step {step}. Lower training.learning_rate, "
                "or look for extreme values in the data.",
                self.model,
            )
        self.losses.append(loss)
        self._progress.stepped(step, loss)

    def _step(self, misfit: Loss, rate_and_step: Tensor, *drawn: Tensor) -> Tensor:
        """The loss before it; or NaN, once that or a gradient has not been finite."""
        rate, step = rate_and_step
        for parameter in self._parameters:
            parameter.grad = None
        loss = misfit.of(*drawn)
        if weight := self._settings.training.interface_penalty:
            generator = torch.Generator().manual_seed(self._settings.seed + int(step))
            loss = loss + weight * self.model.network.interface_penalty(generator)
        loss.backward()
        with torch.no_grad():
            weights = parameters_to_vector(self._parameters)
            gradient = parameters_to_vector(
                torch.zeros_like(p) if p.grad is None else p.grad for p in self._parameters
            )
            if self._earlier is not None:
                gradient += 2 * self._pull * (weights - self._earlier)
            norm = gradient.norm()
            self._is_finite &= (norm + loss).isfinite()
            self._last_good.copy_(weights.where(self._is_finite, self._last_good))
            gradient /= (norm / self._most_gradient).clamp(min=1)
            change = rate * self._optimizer.direction(gradient)
            sizes = [parameter.numel() for parameter in self._parameters]
            for parameter, part in zip(self._parameters, change.split(sizes), strict=True):
                parameter -= part.view_as(parameter)
            return loss.where(self._is_finite, math.nan)
