"""From a config and a dataset to the parts of one optimisation: model, loss and optimiser."""

import copy
import math
from collections.abc import Callable
from inspect import signature
from typing import Any

import torch
from torch import Tensor, nn
from torch.nn.parallel import DistributedDataParallel
from torch.nn.utils import parameters_to_vector, vector_to_parameters

from gmgn_plugin.models.base import GreenModel
from gmgn_plugin.models.green_learning import GreenLearning
from gmgn_plugin.models.green_mgnet import GreenMGNet
from gmgn_plugin.operators.hierarchy import default_levels
from gmgn_plugin.ranks import rank_and_count
from gmgn_plugin.training.config import Config
from gmgn_plugin.training.metrics import geometry_of
from gmgn_plugin.training.relative_loss import RelativeLoss
from gmgn_plugin.training.sampled_loss import SampledLoss
from gmgn_problems.dataset import Dataset, Pairs

WARM_UP_STEPS = 50


def completed(config: Config, data: Dataset) -> Config:
    """The config with the nulls filled in that depend on the data's size alone."""
    line = data.dim == 1
    if config["training"]["protocol"] == "paper":
        batch = config["training"]["batch_size"] or (len(data.train.f) if line else 20)
        steps = (10_000 if line else 1_000) * -(-len(data.train.f) // batch)
        training = {"batch_size": batch, "steps": steps}
        model: dict[str, Any] = {
            # The paper's 2 on its own grids, and more on larger ones.
            "levels": max(
                default_levels(geometry_of(data)), 2 if min(data.source_shape) > 8 else 0
            ),
            "correction_range": {1: 7, 2: 5, 3: 1}[data.dim],
            "order": 2,
            "p": 1.0 if line else 0.2,
        }
    else:
        every_pair = math.prod(data.source_shape) * math.prod(data.output_shape)
        training = {"steps": 3000, "pairs": min(16_384 if line else 49_152, every_pair // 2)}
        model = {}
    config = copy.deepcopy(config)
    for section, defaults in (config["training"], training), (config["model"], model):
        section.update({k: v for k, v in defaults.items() if section.get(k, 0) is None})
    return config


def build_model(config: Config, data: Dataset, choices: dict[str, Any]) -> GreenModel:
    """A new model for the data. `choices` has the self term and options of the network."""
    arguments = {key: value for key, value in config["model"].items() if key != "_target_"}
    network = {key: value for key, value in choices.items() if key != "self_term"}
    arguments["network"] = arguments["network"] | network
    arguments["self_term"] = choices.get("self_term", arguments["self_term"])
    model_class = GreenLearning if "augmented" in arguments else GreenMGNet
    with torch.random.fork_rng(devices=[]):
        torch.manual_seed(config["seed"])
        return model_class(
            coordinates=data.source_axes,
            output_coordinates=None if data.shares_grid else data.output_axes,
            sensors=data.sensors,  # type: ignore[arg-type]
            mask=data.mask,  # type: ignore[arg-type]
            in_channels=data.train.f.shape[1],
            out_channels=data.train.u.shape[1],
            **arguments,
        )


class Optimisation:
    """Steps a model. A step depends on its number, the weights and the optimiser's state alone."""

    def __init__(self, model: GreenModel, pairs: Pairs, config: Config, steps: int) -> None:
        self.model, self.steps, self.seed = model, steps, config["seed"]
        self.settings = settings = config["training"]
        self.paper = settings["protocol"] == "paper"
        wrapped: nn.Module = model
        if rank_and_count()[1] > 1:
            devices = [model.device] if model.device.type == "cuda" else None
            # The buffers are constants. Newer versions of torch have renamed this option.
            renamed = "forward_sync_buffers" in signature(DistributedDataParallel).parameters
            no_sync: Any = {"forward_sync_buffers" if renamed else "broadcast_buffers": False}
            wrapped = DistributedDataParallel(model, device_ids=devices, **no_sync)
        self.loss: Callable[[int], Tensor]
        if self.paper:
            self.loss = RelativeLoss(wrapped, *pairs, settings["batch_size"], self.seed)
        else:
            model.fit_scaling(*pairs)
            self.loss = SampledLoss(
                wrapped, *pairs, pairs=settings["pairs"], mixing=settings["mixing"], seed=self.seed
            )
        self.parameters = list(model.parameters())
        self.optimizer: torch.optim.Optimizer
        if settings["optimizer"] == "soap":
            from pytorch_optimizer import SOAP  # slow to import, and only needed here

            self.optimizer = SOAP(self.parameters, betas=(0.95, 0.99), weight_decay=0)
        else:
            self.optimizer = torch.optim.Adam(self.parameters, fused=True)
        self.keep_weights()

    def keep_weights(self) -> None:
        self.last_good = parameters_to_vector(self.parameters).detach()

    def learning_rate(self, step: int) -> float:
        done = step / self.steps
        if self.paper:
            return self.settings["learning_rate"] * 0.1 ** ((done >= 0.1) + (done >= 0.3))
        return self.settings["learning_rate"] * min(1, (step + 1) / WARM_UP_STEPS) * (1 - done) ** 2

    def step(self, step: int) -> float:
        """The loss before this step. If it is not finite, the last good weights come back."""
        for parameter in self.parameters:
            parameter.grad = None
        loss = self.loss(step)
        if weight := self.settings["interface_penalty"]:
            generator = torch.Generator().manual_seed(self.seed + step)
            loss = loss + weight * self.model.network.interface_penalty(generator)  # type: ignore[operator]
        loss.backward()
        gradients = [p.grad for p in self.parameters if p.grad is not None]
        norm = float(parameters_to_vector(gradients).norm())
        if math.isfinite(norm) and math.isfinite(value := float(loss.detach())):
            if norm > 1 and not self.paper:
                for gradient in gradients:
                    gradient /= norm
            self.keep_weights()
            self.optimizer.param_groups[0]["lr"] = self.learning_rate(step)
            try:
                self.optimizer.step()
                return value
            except torch.linalg.LinAlgError:  # SOAP's statistics overflowed
                pass
        vector_to_parameters(self.last_good, self.parameters)
        return math.nan
