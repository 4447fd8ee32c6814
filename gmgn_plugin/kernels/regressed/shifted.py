"""A response that keeps its shape as the source moves, but for the walls and a slow drift:

    G(x, y) = sum_s H_s(x, y) sum_a (c_sa p_a(x) + d_sa p_a(y))  +  sum_ab C_ab p_a(x) p_b(y)

H_s are Gaussians with their mirror images (gaussians.py), and p_a the box's smoothest waves, of
which the first is constant. G is linear in the weights. Those of p_0 alone make it exact for a
uniform plate, slab or film, whatever its singularity.
"""

import math
from collections.abc import Sequence

import numpy as np
import torch
from torch import Tensor

from gmgn_plugin.kernels.regressed.base import Regressed
from gmgn_plugin.kernels.regressed.gaussians import Box, Coordinates, gaussians, widths_from
from gmgn_plugin.tables import Table

DEGREE = {1: 8, 2: 4, 3: 2}  # by dimension: of the p_a
NARROWEST = 1 / 8  # of a cell


class Shifted(Regressed):
    """The parameters that are not listed are those of `AugNN`.

    Parameters
    ----------
    reflections : list of [low, high], optional
        For each wall: -1 if u is zero on it, 1 if it is insulated, and 0 for no wall, the default.
    periodic : list of bool, optional
        For each axis.
    weights : array (out, in, count), optional
        c and d as (width, 2, a), and then C. By default G is the sum of the H_s.
    """

    has_shape = True

    def __init__(
        self,
        dim: int = 2,
        in_channels: int = 1,
        out_channels: int = 1,
        *,
        domain: Sequence[Sequence[float]] | None = None,
        reflections: Sequence[Sequence[float]] | None = None,
        periodic: Sequence[bool] | None = None,
        weights: Sequence | None = None,
        resolution: int | Sequence[int] = 65,
        self_term: bool = False,
        precision: str = "float32",
    ) -> None:
        super().__init__(dim, (out_channels, in_channels), domain, periodic, self_term, precision)
        self.widths = widths_from(NARROWEST / np.max(resolution))
        self._reflections = Table(np.zeros((dim, 2)) + (reflections or 0))
        degree = DEGREE[dim] if in_channels == 1 else DEGREE[dim] // 2  # to keep the solve as small
        orders = np.indices([degree + 1] * dim).reshape(dim, -1).T
        self.orders = orders[orders.sum(1) <= degree]
        count = len(self.orders)
        self.count = count * (2 * len(self.widths) + count)  # of the weights of a block
        if weights is None:
            plain = np.zeros((*self.channels, self.count))
            plain[..., : 2 * count * len(self.widths) : 2 * count] = 1
            weights = plain.tolist()
        self._weights = Table(np.array(weights, float))

    def gaussians(self, x: Coordinates, y: Coordinates) -> Tensor:
        """(..., width), from placed coordinates."""
        halves = x[0].new_tensor(self.sides)[:, None] / 2
        ends = torch.cat([-halves, halves], dim=1)
        box = Box(ends, self._reflections.on(ends.device), self.periodic, self.sides)
        return gaussians(x, y, self.widths, box)

    def waves(self, points: Coordinates) -> Tensor:
        """The p_a, (..., a). Between zero walls they need not vanish, as the H_s do."""
        factors = []
        for t, side, wraps, orders in zip(
            points, self.sides, self.periodic, self.orders.T, strict=True
        ):
            turns = 2 * np.ceil(orders / 2) if wraps else orders
            phases = orders % 2 * math.pi / 2 * wraps
            angles = math.pi * (t[..., None] / side + 0.5) * t.new_tensor(turns)
            factors.append((angles - t.new_tensor(phases)).cos())
        return math.prod(factors[1:], start=factors[0])

    def terms(self, x: Tensor, y: Tensor) -> Tensor:
        """(pairs, count): what each weight multiplies, at placed points."""
        at_x, at_y = self.waves(x.T), self.waves(y.T)
        modulated = self.gaussians(x.T, y.T)[:, :, None] * torch.cat([at_x, at_y], 1)[:, None]
        return torch.cat([modulated.flatten(1), (at_x[:, :, None] * at_y[:, None]).flatten(1)], 1)

    def _values(self, x: Tensor, y: Tensor) -> Tensor:
        return self._combined(x.T, y.T)

    def near(self, x: list[Tensor], y: list[Tensor], diagonal: Tensor) -> Tensor:
        """G itself, which costs less axis by axis."""
        values = self._combined(self.placed_axes(x), self.placed_axes(y))
        return self.strength * values.to(self.dtype)

    def _combined(self, x: Coordinates, y: Coordinates) -> Tensor:
        count = len(self.orders)
        weights = self._weights.on(x[0].device)
        modulating = weights[..., : -(count**2)].unflatten(2, (-1, 2, count))
        rest = weights[..., -(count**2) :].unflatten(2, (count, count))
        at_x, at_y = self.waves(x), self.waves(y)
        profiles = torch.einsum("...a,oisa->...ois", at_x, modulating[:, :, :, 0])
        profiles = profiles + torch.einsum("...a,oisa->...ois", at_y, modulating[:, :, :, 1])
        smooth = torch.einsum("...a,oiab->...oib", at_x, rest) * at_y[..., None, None, :]
        return (profiles * self.gaussians(x, y)[..., None, None, :]).sum(-1) + smooth.sum(-1)
