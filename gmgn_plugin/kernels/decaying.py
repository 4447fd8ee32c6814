"""A kernel for a line that is given the shape of a source in an absorbing medium:

    G(x, y) = c n(x) m(y) exp(-|z(x) - z(y)| + b(x) - b(y)) W(x, y),        z' = k > 0.

z is the distance in decay lengths, b carries a drift, and W subtracts the source's image in each
wall where u is zero. Any equation of second order whose kernel has one sign has this form. A
network on single points gives n, m, k and b, so G stays right on scales finer than the sources
probe. A reciprocal system has n = m, so that the responses show m as finely as they show n.
"""

import math
from collections.abc import Sequence

import torch
from torch import Tensor, nn

from gmgn_plugin.kernels.base import Kernel
from gmgn_plugin.kernels.layers import Layers
from gmgn_plugin.module import full_precision
from gmgn_plugin.tables import Table
from gmgn_problems.errors import InputError

CELLS = 512  # the medium is evaluated on so many, and interpolated by cubics
OCTAVES = 7  # of the waves among its inputs
FIRST_RATE = 8.0  # k at the start, in decays per half side


class Decaying(Kernel):
    """`tied` sets n = m. `walls` is as for `Singular`, and the rest as for `AugNN`."""

    def __init__(
        self,
        dim: int = 1,
        in_channels: int = 1,
        out_channels: int = 1,
        *,
        domain: Sequence[Sequence[float]] | None = None,
        width: int = 64,
        depth: int = 4,
        activation: str = "silu",
        walls: Sequence[Sequence[str]] | None = None,
        tied: bool = True,
        resolution: int | Sequence[int] = 65,
        self_term: bool = False,
        compiled: bool = False,
        precision: str = "float32",
    ) -> None:
        super().__init__(dim, in_channels, out_channels, domain, self_term, precision)
        if dim != 1:
            raise InputError("The decaying kernel is for 1D data. Use kernel=singular or augnn.")
        self._zero_walls = [kind == "zero" for kind in (walls or [["free", "free"]])[0]]
        t = torch.linspace(-1, 1, CELLS + 1, dtype=torch.float64, device="cpu")
        phases = torch.stack([t * (math.pi / 2 * 2**octave) for octave in range(OCTAVES)])
        self._inputs = Table(torch.cat([t[None], phases.sin(), phases.cos()]).numpy())
        outputs = 3 if tied else 4
        self.layers = Layers(len(self._inputs), width, depth, outputs, activation, compiled)
        with torch.no_grad():  # start from G = 0, in a uniform medium
            self.layers.matrices[-1].zero_()
        self.strengths = nn.Parameter(torch.zeros(2, out_channels * in_channels))  # c, self term
        self.to(self.dtype)

    def with_local_terms(self, x: Tensor, y: Tensor) -> tuple[Tensor, Tensor]:
        x, y = self._to_unit(x, y)
        for_x, for_y = self._medium()
        log_n, z_x, b_x = _cubic(for_x, x[0])
        log_m, z_y, b_y = _cubic(for_y, y[0])
        shape = (log_n + log_m - (z_x - z_y).abs() + b_x - b_y).exp()
        depths = torch.minimum(z_x, z_y), for_x[1, -1] - torch.maximum(z_x, z_y)
        for depth, is_zero in zip(depths, self._zero_walls, strict=True):
            if is_zero:
                shape = shape * -torch.expm1(-2 * depth)
        strength, self_term = self.strengths.view(2, 1, *self.channels)
        values = strength * shape.to(self.dtype)[:, None, None]
        return values, self_term.expand_as(values)[:, None]

    def source_factor(self) -> Tensor:
        """m, at evenly spaced points from one end of the domain to the other."""
        return self._medium()[1][0].exp()

    def _medium(self) -> tuple[Tensor, Tensor]:
        """(ln n, z, b) and (ln m, z, b) at the cells' edges, in double precision: z grows large."""
        inputs = self._inputs.on(self.device, self.dtype)
        with full_precision(self.device):
            response, log_rate, drift, *untied = self.layers(inputs).double()
        rates = FIRST_RATE * torch.stack([log_rate.exp(), drift * log_rate.exp()])
        z, b = torch.cumulative_trapezoid(rates, dx=2 / CELLS)
        # With this factor in m, the first output alone sets the response to a smooth source.
        log_m = response + log_rate / 2
        z, b = (torch.cat([v.new_zeros(1), v]) for v in (z, b))
        for_y = torch.stack([log_m, z, b])
        return torch.stack([untied[0] + log_rate / 2, z, b]) if untied else for_y, for_y


def _cubic(table: Tensor, t: Tensor) -> Tensor:
    """Interpolates (functions, CELLS + 1) to (functions, points)."""
    position = (t + 1) * (CELLS / 2)
    first = (position.detach().floor().long() - 1).clamp(0, CELLS - 3)
    s = position - first
    weights = (
        (1 - s) * (s - 2) * (s - 3) / 6,
        s * (s - 2) * (s - 3) / 2,
        s * (1 - s) * (s - 3) / 2,
        s * (s - 1) * (s - 2) / 6,
    )
    stencils = table.unfold(1, 4, 1).movedim(1, 0).contiguous()  # so that one gather takes all
    return (stencils.index_select(0, first) * torch.stack(weights, dim=1)[:, None]).sum(2).T
