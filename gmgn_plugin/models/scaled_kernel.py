"""A network as an integrand: its outputs times fixed gains that put them in the user's units."""

import torch
from torch import Tensor
from torch.nn.functional import pad

from gmgn_plugin.kernels.base import Kernel
from gmgn_plugin.models.terms.tabulated import Tabulated
from gmgn_plugin.operators.integrand import Integrand, PairValues, Separated, Values
from gmgn_plugin.ranks import rank_and_count, sum_over_ranks
from gmgn_plugin.tables import Index
from gmgn_problems.spaces import Geometry


class ScaledKernel(Integrand):
    def __init__(
        self,
        network: Kernel,
        gain: Tensor,
        self_term_gain: Tensor,
        tabulated: Tabulated | None = None,
    ) -> None:
        self.network = network
        self._tabulated = tabulated
        self.gain = gain
        self.self_term_gain = self_term_gain
        self.device = gain.device
        self.dtype = gain.dtype
        self.has_shape = network.has_shape

    def values(self, x: Tensor, y: Tensor) -> Values:
        kernel, local = self._unscaled(x, y)
        return Values(kernel * self.gain, local)

    def among(self, x: Tensor, y: Tensor) -> PairValues:
        unscaled = self.network.among(x, y)

        def at_pairs(i: Index, j: Index) -> Values:
            kernel, local = unscaled(i, j)
            return Values(kernel * self.gain, local)

        return at_pairs

    def with_depths(self, x: list[Tensor], y: list[Tensor]) -> tuple[list[Tensor], list[Tensor]]:
        return self.network.with_depths(x, y)

    def near(self, x: list[Tensor], y: list[Tensor], diagonal: Tensor) -> Tensor:
        return self.network.near(x, y, diagonal) * self.gain

    def separated(self, geometry: Geometry) -> Separated | None:
        return None if self._tabulated is None else self._tabulated.on(geometry)

    def inside(self, points: list[Tensor]) -> Tensor | None:
        return self.network.inside(points)

    def self_term(self, diagonal: Tensor) -> Tensor:
        return diagonal[:, -1] * self.self_term_gain

    def _unscaled(self, x: Tensor, y: Tensor) -> tuple[Tensor, Tensor]:
        return self.network.with_local_terms(x, y)


class SharedAmongRanks(ScaledKernel):
    """Each rank evaluates one run of the pairs, and all ranks get every value."""

    among = Integrand.among

    def _unscaled(self, x: Tensor, y: Tensor) -> tuple[Tensor, Tensor]:
        rank, count = rank_and_count()
        start = len(x) * rank // count
        stop = len(x) * (rank + 1) // count
        kernel, local = self.network.with_local_terms(x[start:stop], y[start:stop])
        mine = torch.cat([kernel[:, None], local], dim=1)
        every = sum_over_ranks(pad(mine, (0, 0, 0, 0, 0, 0, start, len(x) - stop)))
        return every[:, 0], every[:, 1:]


class WholeKernel:
    """An integrand's values plus its tables, as a function of points on any device."""

    def __init__(self, integrand: Integrand, tabulated: Tabulated) -> None:
        self._integrand = integrand
        self._tabulated = tabulated

    def __call__(self, x: Tensor, y: Tensor) -> Tensor:
        pairs = x.to(self._integrand.device), y.to(self._integrand.device)
        values = self._integrand.kernel(*pairs) + self._tabulated.among(*pairs)(None, None)
        return values.to(x.device)

    def among(self, x: Tensor, y: Tensor) -> PairValues:
        device = self._integrand.device
        points = x.to(device), y.to(device)
        own, tabulated = self._integrand.among(*points), self._tabulated.among(*points)

        def at_pairs(*indices: Index) -> Values:
            moved = [index if index is None else index.to(device) for index in indices]
            kernel, local = own(*moved)
            return Values((kernel + tabulated(*moved)).to(x.device), local)

        return at_pairs
