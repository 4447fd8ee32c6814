"""What the pairs' own equation says of G right beside its source, where no smooth source can see.

With A the diffusion at x, and r^2 = (x - y) . A^-1 (x - y), G is a constant plus

    -ln r / (2 pi sqrt(det A))  in 2D,        1 / (4 pi r sqrt(det A))  in 3D.

The mean over a pair of points and its reverse takes out the drift.
"""

import math

import numpy as np
import torch
from torch import Tensor

from gmgn_plugin.models.base import GreenModel
from gmgn_plugin.operators.integrand import Pairs
from gmgn_plugin.survey.medium import Medium
from gmgn_plugin.tables import Table
from gmgn_problems.spaces.scattered import exponents

DISTANCES = (5e-4, 2e-3)  # as shares of the domain's side
POINTS_A_STEP = 32
WEIGHT = 0.6  # against the error in u


class NearField:
    def __init__(self, model: GreenModel, medium: Medium) -> None:
        dim = model.geometry.dim
        directions = exponents(dim, 2)
        directions = directions[directions.sum(1) == 2]
        directions = directions / np.linalg.norm(directions, axis=1, keepdims=True)
        side = np.ptp(model.geometry.bounds, axis=1).min()
        offsets = np.concatenate([share * side * directions for share in DISTANCES])
        sign = np.sign(medium.diffusion[:, :1, :1])
        diffusion = sign * medium.diffusion
        r = np.sqrt(np.einsum("oj,pjk,ok->po", offsets, np.linalg.inv(diffusion), offsets))
        shape = -np.log(r) / (2 * math.pi) if dim == 2 else 1 / (4 * math.pi * r)
        values = sign[:, 0] * shape / np.sqrt(np.linalg.det(diffusion))[:, None]
        self._values = Table(values - values.mean(1, keepdims=True))
        self._points = Table(medium.points)
        self._halves = Table(np.stack([offsets, -offsets]) / 2)

    @staticmethod
    def suits(model: GreenModel) -> bool:
        dim = model.geometry.dim
        return dim > 1 and model.network.singular_power == 2 - dim

    def drawn(self, rng: np.random.Generator) -> Tensor:
        return torch.from_numpy(rng.integers(len(self._points), size=POINTS_A_STEP))

    def pairs(self, chosen: Tensor) -> Pairs:
        centres = self._points.on(chosen.device)[chosen, None, None]
        halves = self._halves.on(chosen.device)
        return Pairs((centres + halves).flatten(0, 2), (centres - halves).flatten(0, 2))

    def loss(self, chosen: Tensor, at_pairs: Tensor) -> Tensor:
        """The relative error of G at those `pairs`, times its weight."""
        kernel = at_pairs.view(POINTS_A_STEP, 2, -1).mean(1)
        wanted = self._values.like(kernel)[chosen]
        missed = kernel - kernel.mean(1, keepdim=True) - wanted
        relative = missed / wanted.abs().amax(1, keepdim=True)
        return WEIGHT * (relative.square().mean() + 1e-30).sqrt()
