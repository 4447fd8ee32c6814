"""The paper's loss: the mean over a batch of |u - A f| / |u|, at all of the model's points."""

from contextlib import nullcontext
from functools import partial

import numpy as np
import torch
from numpy.typing import ArrayLike
from torch import Tensor, nn

from gmgn_plugin.fitting.losses.base import Loss
from gmgn_plugin.fitting.losses.sampled import unwrapped
from gmgn_plugin.models.responses import InForward


class RelativeLoss(Loss):
    def __init__(
        self, model: nn.Module, f: ArrayLike, u: ArrayLike, batch_size: int, seed: int = 0
    ) -> None:
        self.model = model
        self.batch_size = batch_size
        self.seed = seed
        bare = unwrapped(model)
        self.device = bare.device
        sources, responses = (part.to(bare.device, bare.dtype) for part in bare.checked_pairs(f, u))
        self.points = None
        if hasattr(bare, "training_points") and bare.p < 1:
            self.points = bare.training_points
            responses = responses[:, :, self.points]
        self.f = sources.unflatten(2, bare.geometry.sources.shape)
        self.seen = responses.isfinite().flatten(1)
        self.u = responses.nan_to_num().flatten(1)
        norms = self.u.double().norm(dim=1)
        self.weights = (1 / norms).where(norms > 0, 0).to(bare.dtype)[:, None]

    def drawn(self, step: int) -> list[Tensor]:
        steps_per_epoch = -(-len(self.f) // self.batch_size)
        epoch, position = divmod(step, steps_per_epoch)
        order = np.random.default_rng([self.seed, epoch]).permutation(len(self.f))
        return [torch.tensor(order[position * self.batch_size :][: self.batch_size])]

    def of(self, *drawn: Tensor) -> Tensor:
        (batch,) = drawn
        bare = unwrapped(self.model)
        job = InForward(partial(bare.integrate, self.f[batch], self.points))
        with nullcontext() if self.model is bare else bare.sharing_pairs_among_ranks():
            predicted = self.model(job).flatten(1)
        relative = (predicted - self.u[batch]) * self.seen[batch] * self.weights[batch]
        return relative.norm(dim=1).mean()
