"""Gradient steps on one loss, on one rank or several."""

import math
from collections.abc import Callable
from inspect import signature
from typing import Any

import torch
from torch import Tensor, nn
from torch.nn.parallel import DistributedDataParallel
from torch.nn.utils import parameters_to_vector, vector_to_parameters

from gmgn_plugin.fitting.candidate import origin_of, snapshot
from gmgn_plugin.fitting.losses.sampled import SampledLoss, TermPairs
from gmgn_plugin.fitting.progress import Progress, State
from gmgn_plugin.fitting.task import Task
from gmgn_plugin.models.base import GreenModel
from gmgn_plugin.ranks import rank_and_count
from gmgn_problems.errors import Diverged

Loss = Callable[[int], Tensor]
WARM_UP_STEPS = 50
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


def annealed(step: float, steps: int) -> float:
    """The learning rate as a share of its peak: it warms up, and then falls to zero."""
    return min(1, (step + 1) / WARM_UP_STEPS) * (1 - step / steps) ** 2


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
        self._optimizer: torch.optim.Optimizer
        if task.settings.training.optimizer == "soap":
            from pytorch_optimizer import SOAP  # slow to import, and only needed here

            self._optimizer = SOAP(self._parameters, betas=(0.95, 0.99), weight_decay=0)
        else:
            self._optimizer = torch.optim.Adam(self._parameters, fused=True)
        if "optimizer" in progress.saved:
            self._optimizer.load_state_dict(progress.saved["optimizer"])

    def state(self) -> State:
        optimizer = self._optimizer.state_dict()
        return {"model": snapshot(self.model), "optimizer": optimizer, "notes": self.notes}

    def run(self, loss: Loss, until: int, schedule: Callable[[int], float]) -> None:
        """Until so many steps are done. `schedule` gives each one's share of the peak rate."""
        for step in range(len(self.losses), until):
            self._progress.may_save(self.state)
            value = self._step(loss, step, schedule(step) * self._settings.training.learning_rate)
            if not math.isfinite(value):
                vector_to_parameters(self._last_good, self._parameters)
                raise Diverged(
                    f"The loss stopped being finite at step {step}. Lower training.learning_rate, "
                    "or look for extreme values in the data.",
                    self.model,
                )
            self.losses.append(value)
            self._progress.stepped(step, value)

    def _step(self, misfit: Loss, step: int, learning_rate: float) -> float:
        """The loss before it."""
        for parameter in self._parameters:
            parameter.grad = None
        loss = misfit(step)
        if weight := self._settings.training.interface_penalty:
            generator = torch.Generator().manual_seed(self._settings.seed + step)
            loss = loss + weight * self.model.network.interface_penalty(generator)
        if self._earlier is None:
            loss.backward()
        else:
            change = parameters_to_vector(self._parameters) - self._earlier
            (loss + self._pull * change.square().sum()).backward()
        gradients = [p.grad for p in self._parameters if p.grad is not None]
        # In one transfer, as each makes the host wait for a GPU.
        norm, value = torch.stack([parameters_to_vector(gradients).norm(), loss.detach()]).tolist()
        if not (math.isfinite(norm) and math.isfinite(value)):
            return math.nan
        if norm > self._most_gradient:
            for gradient in gradients:
                gradient /= norm / self._most_gradient
        self._last_good = parameters_to_vector(self._parameters).detach()
        self._optimizer.param_groups[0]["lr"] = learning_rate
        try:
            self._optimizer.step()
        except torch.linalg.LinAlgError:  # SOAP's statistics overflowed
            return math.nan
        return value
