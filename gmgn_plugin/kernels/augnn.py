"""AugNN: a kernel in two smooth pieces, which meet on the plane s = sum_i (x_i - y_i) = 0.

    D1: s < 0    G1            D3: x = y              G2
    D2: s > 0    G2            D4: s = 0, x != y      (G1 + G2) / 2

So G may have a kink or a jump on its diagonal although the network is smooth.
"""

from collections.abc import Sequence

import torch
from torch import Tensor
from torch.nn.functional import hardshrink

from gmgn_plugin.kernels.mlp import MLP
from gmgn_problems.errors import InputError, unknown

INTERFACES = ("average", "penalty")


class AugNN(MLP):
    """A network on pairs of points whose output is not smooth on the diagonal.

    Parameters
    ----------
    dim : int
        Dimension of each point.
    in_channels, out_channels : int
        Channels of the source and of the response.
    domain : list of [low, high], optional
        The box that is mapped to [-1, 1] before the network. By default, [-1, 1] itself.
    width, depth : int
        Size and number of the hidden layers.
    activation : {"rational", "silu"}
    features : list of {"diagonal", "waves", "ripples", "walls"}
        Inputs besides x and y.
    resolution : int or list of int
        Points per axis of the data; the features resolve nothing finer.
    symmetric : bool
        Impose G(x, y) = G(y, x), by taking G1(x, y) = G2(y, x). For one channel only.
    interface : {"average", "penalty"}
        With "penalty", D4 takes G1, and training should add `interface_penalty` to its loss.
    self_term : bool
        Add an output for the models' self term. It is no part of G.
    compiled : bool
        Run the layers as compiled code, which has first derivatives only.
    precision : {"float32", "float64"}

    Forward
    -------
    x, y : Tensor
        Each (points, dim), in the units of `domain`.

    Outputs
    -------
    Tensor
        G(x, y), shaped (points, out_channels, in_channels).
    """

    pieces = 2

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
        symmetric: bool = False,
        interface: str = "average",
        self_term: bool = False,
        compiled: bool = False,
        precision: str = "float32",
    ) -> None:
        super().__init__(
            dim,
            in_channels,
            out_channels,
            domain=domain,
            width=width,
            depth=depth,
            activation=activation,
            features=features,
            resolution=resolution,
            self_term=self_term,
            compiled=compiled,
            precision=precision,
        )
        if interface not in INTERFACES:
            raise unknown("interface", interface, INTERFACES)
        if symmetric and self.channels != (1, 1):
            raise InputError("A symmetric kernel has one channel in and out. Set symmetric=false.")
        self.symmetric, self.interface = symmetric, interface

    def _with_self_term(self, x: Tensor, y: Tensor) -> tuple[Tensor, Tensor]:
        rounding = torch.finfo(x.dtype if x.is_floating_point() else torch.float64).eps
        x, y = self._to_unit(x, y)
        offset = (x - y).detach()
        side = self._side(offset, rounding)
        if self.symmetric:
            # On D4, the first axis on which the points differ breaks the tie.
            for component in offset[:-1]:
                side = torch.where(side == 0, self._side(component[None], rounding), side)
            swap = side < 0
            outputs = self._outputs(torch.where(swap, y, x), torch.where(swap, x, y))
            return outputs[1], outputs[-1]
        if self.dim == 1:
            share = (side >= 0).to(self.dtype)
        else:
            diagonal = self._side(offset.abs(), rounding) == 0
            on_plane = 0.5 if self.interface == "average" else 0.0
            share = torch.where(side == 0, on_plane, side.clamp(min=0))
            share = torch.where(diagonal, 1.0, share).to(self.dtype)
        outputs = self._outputs(x, y)
        return torch.lerp(outputs[0], outputs[1], share[:, None, None]), outputs[-1]

    def _side(self, offset: Tensor, rounding: float) -> Tensor:
        """The sign of s, and 0 where s is no more than the coordinates' rounding error."""
        tolerance = rounding * self.magnitude
        # A grid may have been stored in single precision; only in 1D can it be finer than that.
        tolerance = max(2 * tolerance, 1e-6) if self.dim > 1 else tolerance / 4 + 1e-12
        return hardshrink(offset.sum(0) if len(offset) > 1 else offset[0], tolerance).sign()

    def interface_penalty(self, generator: torch.Generator | None = None) -> Tensor:
        """The mean of |G1 - G2| over random points of D4; zero where D4 is empty."""
        if self.dim == 1 or self.symmetric:
            return self.device_buffer.new_zeros(())
        x, y = 2 * torch.rand(2, self.dim, 256, generator=generator) - 1
        y = y + (x - y).mean(0)
        inside = (y.abs() <= 1).all(0)
        outputs = self._outputs(x[:, inside].to(self.device), y[:, inside].to(self.device))
        return (outputs[0] - outputs[1]).abs().mean()
