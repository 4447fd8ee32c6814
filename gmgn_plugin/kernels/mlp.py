"""GreenLearning's kernel: one smooth network, G(x, y) = N(x, y)."""

from collections.abc import Sequence

import numpy as np
import torch
from torch import Tensor

from gmgn_plugin.kernels.base import Kernel, LinearPart
from gmgn_plugin.kernels.features import count_features, features
from gmgn_plugin.kernels.layers import Layers
from gmgn_plugin.kernels.network_head import NetworkHead
from gmgn_plugin.module import full_precision
from gmgn_plugin.tables import Table
from gmgn_problems.axes import relative_sides


class MLP(Kernel):
    """A network on pairs of points. The parameters are those of `AugNN`."""

    pieces = 1

    def __init__(
        self,
        dim: int = 1,
        in_channels: int = 1,
        out_channels: int = 1,
        *,
        domain: Sequence[Sequence[float]] | None = None,
        width: int = 50,
        depth: int = 4,
        activation: str = "rational",
        features: Sequence[str] = (),
        resolution: int | Sequence[int] = 65,
        self_term: bool = False,
        compiled: bool = False,
        precision: str = "float32",
    ) -> None:
        super().__init__(dim, in_channels, out_channels, domain, self_term, precision)
        spacing = 2 / (np.broadcast_to(resolution, dim) - 1)
        aspect = relative_sides(self.half_sides)
        self._spacing_and_aspect = Table(np.stack([spacing, aspect])[..., None])
        self.features = tuple(features)
        groups = self.pieces + 1 if self_term else self.pieces
        outputs = groups * out_channels * in_channels
        inputs = count_features(self.features, dim)
        self.layers = Layers(inputs, width, depth, outputs, activation, compiled).to(self.dtype)

    def with_local_terms(self, x: Tensor, y: Tensor) -> tuple[Tensor, Tensor]:
        outputs = self._outputs(*self._to_unit(x, y))
        return outputs[0], outputs[-1][:, None]

    def linear_parts(self) -> list[LinearPart]:
        return [NetworkHead(self)]

    def _outputs(self, x: Tensor, y: Tensor) -> Tensor:
        """(pieces, then any self term; points, out, in), for unit coordinates (dim, points)."""
        spacing, aspect = self._spacing_and_aspect.on(x.device, self.dtype)
        with full_precision(x.device):
            inputs = features(self.features, x.to(self.dtype), y.to(self.dtype), spacing, aspect)
            outputs = self.layers(inputs)
        return torch.unflatten(outputs, 0, (-1, *self.channels)).movedim(-1, 1)
