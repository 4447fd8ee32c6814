"""Gradient steps on one loss, on one rank or several."""

import math
from collections.abc import Callable
from inspect import signature
from typing import Any

import torch
from torch import Tensor, nn
from torch.nn.parallel import DistributedDataParallel
from torch.nn.utils import parameters_to_vector, vector_to_parameters

from gmgn_plugin.models.base import GreenModel
from gmgn_plugin.ranks import rank_and_count

Loss = Callable[[int], Tensor]


def for_all_ranks(model: GreenModel) -> nn.Module:
    """The model, wrapped so that ranks share their gradients, if there are several."""
    if rank_and_count()[1] == 1:
        return model
    devices = [model.device] if model.device.type == "cuda" else None
    # The buffers are constants. Newer versions of torch have renamed this option.
    renamed = "forward_sync_buffers" in signature(DistributedDataParallel).parameters
    no_sync: Any = {"forward_sync_buffers" if renamed else "broadcast_buffers": False}
    return DistributedDataParallel(model, device_ids=devices, **no_sync)


class Optimisation:
    """A step depends on its number, the weights and the optimiser's state alone."""

    def __init__(
        self, model: nn.Module, loss: Loss, optimizer: str, max_gradient_norm: float
    ) -> None:
        self.model, self.loss, self.max_gradient_norm = model, loss, max_gradient_norm
        self.parameters = list(model.parameters())
        self.optimizer: torch.optim.Optimizer
        if optimizer == "soap":
            from pytorch_optimizer import SOAP  # slow to import, and only needed here

            self.optimizer = SOAP(self.parameters, betas=(0.95, 0.99), weight_decay=0)
        else:
            self.optimizer = torch.optim.Adam(self.parameters, fused=True)
        self._last_good = parameters_to_vector(self.parameters).detach()

    def step(self, step: int, learning_rate: float) -> float:
        """The loss before this step. If it is not finite, the last good weights come back."""
        for parameter in self.parameters:
            parameter.grad = None
        loss = self.loss(step)
        loss.backward()
        gradients = [p.grad for p in self.parameters if p.grad is not None]
        # In one transfer, as each makes the host wait for a GPU.
        norm, value = torch.stack([parameters_to_vector(gradients).norm(), loss.detach()]).tolist()
        if math.isfinite(norm) and math.isfinite(value):
            if norm > self.max_gradient_norm:
                for gradient in gradients:
                    gradient /= norm / self.max_gradient_norm
            self._last_good = parameters_to_vector(self.parameters).detach()
            self.optimizer.param_groups[0]["lr"] = learning_rate
            try:
                self.optimizer.step()
                return value
            except torch.linalg.LinAlgError:  # SOAP's statistics overflowed
                pass
        vector_to_parameters(self._last_good, self.parameters)
        return math.nan
