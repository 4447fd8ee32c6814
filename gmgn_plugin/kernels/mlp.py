"""GreenLearning's kernel: one smooth network, G(x, y) = N(x, y)."""

from collections.abc import Sequence

import numpy as np
import torch
from jaxtyping import Float
from torch import Tensor

from gmgn_plugin.kernels.features import count_features, features
from gmgn_plugin.kernels.layers import Layers
from gmgn_plugin.module import Module, full_precision
from gmgn_plugin.tables import Exact
from gmgn_problems.axes import relative_sides
from gmgn_problems.errors import InputError, require_integer


class MLP(Module):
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
        super().__init__(precision)
        for name, size in (
            ("dim", dim),
            ("in_channels", in_channels),
            ("out_channels", out_channels),
        ):
            require_integer(name, size, 1)
        box = np.array([[-1, 1]] * dim if domain is None else domain, dtype=float)
        if box.shape != (dim, 2) or not (box[:, 0] < box[:, 1]).all():
            raise InputError(f"domain is {domain}. Give [low, high] for each of {dim} axes.")
        half = (box[:, 1] - box[:, 0]) / 2
        aspect = relative_sides(half)
        spacing = 2 / (np.broadcast_to(resolution, dim) - 1)
        self.frame = Exact(np.stack([box.mean(1), half, spacing, aspect])[..., None])
        # The largest coordinates, in half sides: their rounding errors grow with this.
        self.magnitude = float((np.abs(box).max(1) / half).sum())
        self.dim, self.channels = dim, (out_channels, in_channels)
        self.features, self.self_term = tuple(features), self_term
        outputs = (self.pieces + self_term) * out_channels * in_channels
        inputs = count_features(self.features, dim)
        self.layers = Layers(inputs, width, depth, outputs, activation, compiled).to(self.dtype)

    def forward(
        self, x: Float[Tensor, "points dim"], y: Float[Tensor, "points dim"]
    ) -> Float[Tensor, "points out in"]:
        return self._with_self_term(x, y)[0]

    def _with_self_term(self, x: Tensor, y: Tensor) -> tuple[Tensor, Tensor]:
        """G, and the last output, which at y = x is the self term's c(x) if there is one."""
        outputs = self._outputs(*self._to_unit(x, y))
        return outputs[0], outputs[-1]

    def _to_unit(self, x: Tensor, y: Tensor) -> tuple[Tensor, Tensor]:
        if x.ndim != 2 or x.shape[1] != self.dim or x.shape != y.shape:
            raise InputError(
                f"x and y must both be shaped (points, {self.dim}), "
                f"not {tuple(x.shape)} and {tuple(y.shape)}."
            )
        centre, half = self.frame.get()[:2]
        return (x.T - centre) / half, (y.T - centre) / half

    def _outputs(self, x: Tensor, y: Tensor) -> Tensor:
        """(piece, points, out, in), for unit coordinates (dim, points)."""
        spacing, aspect = self.frame.get(self.dtype)[2:]
        with full_precision(x.device):
            inputs = features(self.features, x.to(self.dtype), y.to(self.dtype), spacing, aspect)
            outputs = self.layers(inputs)
        return torch.unflatten(outputs, 0, (-1, *self.channels)).movedim(-1, 1)
