"""The paper's loss: the mean over a batch of |u - A f| / |u|, at all of the model's points."""

import numpy as np
import torch
from numpy.typing import ArrayLike
from torch import Tensor, nn

from gmgn_plugin.models.green_learning import GreenLearning
from gmgn_plugin.ranks import rank_and_count
from gmgn_plugin.training.sampled_loss import unwrapped


class RelativeLoss:
    def __init__(
        self, model: nn.Module, f: ArrayLike, u: ArrayLike, batch_size: int, seed: int = 0
    ) -> None:
        self.model, self.batch_size, self.seed = model, batch_size, seed
        bare = unwrapped(model)
        sources, responses = (part.to(bare.device, bare.dtype) for part in bare._as_pairs(f, u))
        self.points = (
            bare.training_points if isinstance(bare, GreenLearning) and bare.p < 1 else None
        )
        responses = responses if self.points is None else responses[:, :, self.points]
        self.f = sources.unflatten(2, bare._geometry.source_shape)
        self.seen, self.u = responses.isfinite().flatten(1), responses.nan_to_num().flatten(1)
        norms = self.u.double().norm(dim=1)
        self.weights = (1 / norms).where(norms > 0, 0).to(bare.dtype)[:, None]

    def __call__(self, step: int) -> Tensor:
        epoch, position = divmod(step, -(-len(self.f) // self.batch_size))
        order = np.random.default_rng([self.seed, epoch]).permutation(len(self.f))
        batch = torch.tensor(order[position * self.batch_size :][: self.batch_size])
        bare = unwrapped(self.model)
        bare._divide_pairs = self.model is not bare and rank_and_count()[1] > 1
        try:
            predicted = self.model(self.f[batch], self.points).flatten(1)
        finally:
            bare._divide_pairs = False
        return (
            ((predicted - self.u[batch]) * self.seen[batch] * self.weights[batch])
            .norm(dim=1)
            .mean()
        )
