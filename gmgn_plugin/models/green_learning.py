"""GreenLearning, the baseline: a network integrated by the dense sum."""

from collections.abc import Mapping, Sequence
from typing import Any

import torch
from torch import Tensor

from gmgn_plugin.kernels.augnn import AugNN
from gmgn_plugin.kernels.mlp import MLP
from gmgn_plugin.models.base import GreenModel
from gmgn_plugin.module import plain
from gmgn_plugin.operators.grid import Geometry, Vectors
from gmgn_plugin.operators.integrator import Integrator
from gmgn_problems.errors import InputError


class GreenLearning(GreenModel):
    """The model of Boullé, Earls and Townsend. It is called just as `GreenMGNet` is.

    Parameters
    ----------
    grid_shape, domain
        As for `GreenMGNet`, like all the parameters not listed here.
    augmented : bool
        Use `AugNN` (the paper's GL-aug) in place of a plain network (GL).
    p : float, optional
        The share of output points to train on, all by default. They are drawn once, into
        `training_points`, to be passed as ``model(f, model.training_points)``.
    """

    training_points: Tensor

    def __init__(
        self,
        grid_shape: Sequence[int] | None = None,
        domain: Vectors | None = None,
        *,
        augmented: bool = False,
        p: float | None = None,
        in_channels: int = 1,
        out_channels: int = 1,
        network: Mapping[str, Any] | None = None,
        self_term: bool | None = None,
        coordinates: Vectors | None = None,
        output_coordinates: Vectors | None = None,
        sensors: Vectors | None = None,
        mask: Vectors | None = None,
        precision: str = "float32",
    ) -> None:
        p = 1.0 if p is None else p
        if not 0 < p <= 1:
            raise InputError(f"p is {p}. Give a share above 0 and at most 1.")
        grid = plain([grid_shape, domain, coordinates, output_coordinates, sensors, mask])
        geometry = Geometry.from_arguments(*grid)
        kernel_class, channels = AugNN if augmented else MLP, (in_channels, out_channels)
        integrator = Integrator(geometry, 0, None, 4)
        super().__init__(integrator, kernel_class, channels, network, self_term, precision)
        inside = torch.tensor(geometry.output_mask.nonzero()[0])
        chosen = torch.randperm(len(inside))[: max(1, round(p * len(inside)))]
        self.p = p
        self.register_buffer("training_points", inside[chosen.sort().values])
