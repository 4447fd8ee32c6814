"""What the regressed kernels share.

Points are measured from the domain's centre, in units of its longest side.
"""

from abc import abstractmethod
from collections.abc import Sequence

import torch
from torch import Tensor, nn

from gmgn_plugin.kernels.base import Kernel
from gmgn_problems.axes import relative_sides

CHUNK_PAIRS = 2**10  # whose intermediate values take little memory


class Regressed(Kernel):
    has_network = False

    def __init__(
        self,
        dim: int,
        channels: tuple[int, int],
        domain: Sequence[Sequence[float]] | None,
        periodic: Sequence[bool] | None,
        self_term: bool,
        precision: str,
    ) -> None:
        super().__init__(dim, channels[1], channels[0], domain, self_term, precision)
        self.periodic = list(periodic or [False] * dim)
        self.sides: list[float] = relative_sides(self.half_sides).tolist()
        # All that a gradient step can change.
        self.strength = nn.Parameter(torch.ones(self.channels))
        self.to(self.dtype)

    @abstractmethod
    def _values(self, x: Tensor, y: Tensor) -> Tensor:
        """(pairs, out, in) in double precision, from what `placed` gave."""

    def placed(self, points: Tensor) -> Tensor:
        """(points, dim)."""
        unit = self._to_unit(points, points)[0].T
        return unit * unit.new_tensor(self.sides) / 2

    def placed_axes(self, points: list[Tensor]) -> list[Tensor]:
        return [
            t * side / 2 for t, side in zip(self._axes_to_unit(points), self.sides, strict=True)
        ]

    def with_local_terms(self, x: Tensor, y: Tensor) -> tuple[Tensor, Tensor]:
        self._to_unit(x, y)  # refuses a wrong shape
        chunks = (self.placed(points).split(CHUNK_PAIRS) for points in (x, y))
        values = self.strength * torch.cat(list(map(self._values, *chunks))).to(self.dtype)
        return values, torch.zeros_like(values)[:, None]
