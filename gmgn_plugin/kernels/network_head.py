"""The last layer of a kernel's network, in which G is linear."""

import copy

import numpy as np
import torch
from torch import Tensor, nn

from gmgn_plugin.kernels.base import Kernel, LinearPart, Prior
from gmgn_plugin.kernels.layers import Layers


class NetworkHead(LinearPart):
    """For a kernel whose `layers` give (groups * out * in) outputs."""

    def __init__(self, kernel: Kernel) -> None:
        self._kernel = kernel
        self._layers = kernel.get_submodule("layers")
        self._matrix: Tensor = self._layers.matrices[-1]  # type: ignore[index]
        self._groups = len(self._matrix) // int(np.prod(kernel.channels))

    def basis(self) -> Kernel:
        twin = copy.deepcopy(self._kernel).double()
        twin.layers = _EachFeatureInEachGroup(twin.layers, self._groups)  # type: ignore[arg-type]
        twin.channels = (self.weights.shape[2], 1)
        return twin

    def _by_channel(self) -> Tensor:
        """A view of the weights: (out, in, group, feature)."""
        matrix = self._matrix.detach()
        return matrix.unflatten(0, (-1, *self._kernel.channels)).movedim(0, 2)

    @property
    def weights(self) -> Tensor:
        return self._by_channel().flatten(2).clone()

    @weights.setter
    def weights(self, weights: Tensor) -> None:
        self._by_channel().copy_(weights.unflatten(2, (self._groups, -1)))

    def prior(self, **options: float) -> Prior:
        return np.eye(self.weights.shape[2])


class _EachFeatureInEachGroup(nn.Module):
    """Stands in for the layers, with one output channel for each weight of the last."""

    def __init__(self, layers: Layers, groups: int) -> None:
        super().__init__()
        self.layers = layers
        self.groups = groups

    def forward(self, inputs: Tensor) -> Tensor:
        features = self.layers.last_features(inputs)
        identity = torch.eye(self.groups, dtype=features.dtype, device=features.device)
        return (identity[:, :, None, None] * features).flatten(0, 2)
