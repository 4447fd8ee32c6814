"""Laplace's fundamental solution: -ln r in 2D, and 1 / r in 3D."""

import torch
from torch import Tensor

from gmgn_plugin.kernels.singularities.base import Field, Singularity


class Laplace(Singularity):
    def fields(self) -> list[Field]:
        return [logarithm if self.dim == 2 else torch.rsqrt]


def logarithm(squared: Tensor) -> Tensor:
    return squared.log() * -0.5
