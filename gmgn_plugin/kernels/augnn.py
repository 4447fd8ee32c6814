"""AugNN: a kernel in two smooth pieces, which meet on the plane s = sum_i (x_i - y_i) = 0.

    D1: s < 0    G1            D3: x = y              G2
    D2: s > 0    G2            D4: s = 0, x != y      (G1 + G2) / 2

So G may have a kink or a jump on its diagonal although the network is smooth.
"""

from collections.abc import Sequence
from functools import partial

import torch
from torch import Tensor

from gmgn_plugin.kernels.mlp import MLP
from gmgn_plugin.kernels.sides import Sides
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
    width : int
        Size of each hidden layer.
    depth : int
        Number of hidden layers.
    activation : str
        "rational" or "silu".
    features : list of {"diagonal", "waves", "ripples", "walls"}
        Inputs besides x and y.
    resolution : int or list of int
        Points per axis of the data; the features resolve nothing finer.
    symmetric : bool
        Impose G(x, y) = G(y, x), by taking G1(x, y) = G2(y, x). For one channel only.
    interface : str
        Where its two pieces meet off the diagonal (D4), "average" takes their mean. "penalty"
        takes G1, and training should then add `interface_penalty` to its loss.
    self_term : bool
        Add an output for the models' self term. It is no part of G.
    compiled : bool
        Run the layers as compiled code, which has first derivatives only.
    precision : str
        "float32" or "float64".

    Forward
    -------
    x, y : Tensor
        Each (points, dim), in the units of `domain`.

    Outputs
    -------
    Tensor
        G(x, y), shaped (points, out_channels, in_channels).

    Examples
    --------
    >>> import torch
    >>> from gmgn_plugin import AugNN
    >>> AugNN(dim=2)(torch.rand(5, 2), torch.rand(5, 2)).shape
    torch.Size([5, 1, 1])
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
        self.symmetric = symmetric
        self.interface = interface
        self._sides = Sides(self.box)

    def with_local_terms(self, x: Tensor, y: Tensor) -> tuple[Tensor, Tensor]:
        side_of = partial(self._sides.of, given_as=x.dtype)
        x, y = self._to_unit(x, y)
        offset = (x - y).detach()
        side = side_of(offset)
        if self.symmetric:
            # On D4, the first axis on which the points differ breaks the tie.
            for component in offset[:-1]:
                side = torch.where(side == 0, side_of(component[None]), side)
            in_d1 = side < 0
            outputs = self._outputs(torch.where(in_d1, y, x), torch.where(in_d1, x, y))
            return outputs[1], outputs[-1][:, None]
        if self.dim == 1:
            share_of_g2 = (side >= 0).to(self.dtype)
        else:
            in_d3 = side_of(offset.abs()) == 0
            on_d4 = 0.5 if self.interface == "average" else 0.0
            share_of_g2 = torch.where(side == 0, on_d4, side.clamp(min=0))
            share_of_g2 = torch.where(in_d3, 1.0, share_of_g2).to(self.dtype)
        outputs = self._outputs(x, y)
        return torch.lerp(outputs[0], outputs[1], share_of_g2[:, None, None]), outputs[-1][:, None]

    def interface_penalty(self, generator: torch.Generator | None = None) -> Tensor:
        """The mean of |G1 - G2| over random points of D4; zero where D4 is empty."""
        if self.dim == 1 or self.symmetric:
            return super().interface_penalty()
        x, y = 2 * torch.rand(2, self.dim, 256, generator=generator) - 1
        y = y + (x - y).mean(0)
        inside = (y.abs() <= 1).all(0)
        outputs = self._outputs(x[:, inside].to(self.device), y[:, inside].to(self.device))
        return (outputs[0] - outputs[1]).abs().mean()
