"""The posterior mean of a Gaussian process on pairs of points, whose prior is in covariance.py:

    G(x, y) = sum_m k((x, y), centre_m) weight_m  -  level(y).

Where the readings have no common level, `level` is that sum's mean over the sensors.
"""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import torch
from torch import Tensor

from gmgn_plugin.kernels.regressed.base import CHUNK_PAIRS, Regressed
from gmgn_plugin.kernels.regressed.covariance import Covariance, Described
from gmgn_plugin.tables import Table


def plain_source(dim: int, blocks: int) -> dict[str, Any]:
    """Settings of `Covariance` with no part but Laplace's singularity, and no wall."""
    return {
        "power": 2.0 - dim,
        "core": -6.5,
        "range": 1.0,
        "stretch": [0.0] * dim,
        "margins": [[0.0, 0.0]] * dim,
        "reflections": [[0.0, 0.0]] * dim,
        "near": -3.0,
        "deviation": -2.0,
        "source scale": 1.0,
        "source size": [0.0] * blocks,
    }


class OnPairs(Regressed):
    """The parameters that are not listed are those of `AugNN`.

    Parameters
    ----------
    periodic : list of bool, optional
        For each axis.
    prior : dict, optional
        The settings of `Covariance`.
    centres : array (centre, 2 dim + 2), optional
        The placed x and y of each, its block, and its weight. By default there is one a block.
    level_at : array (sensors, dim), optional
        Placed points, over which G's mean is to be zero.
    """

    def __init__(
        self,
        dim: int = 1,
        in_channels: int = 1,
        out_channels: int = 1,
        *,
        domain: Sequence[Sequence[float]] | None = None,
        periodic: Sequence[bool] | None = None,
        prior: Mapping[str, Any] | None = None,
        centres: Sequence[Sequence[float]] | None = None,
        level_at: Sequence[Sequence[float]] | None = None,
        resolution: int | Sequence[int] = 65,
        self_term: bool = False,
        precision: str = "float32",
    ) -> None:
        super().__init__(dim, (out_channels, in_channels), domain, periodic, self_term, precision)
        blocks = out_channels * in_channels
        self.prior = dict(prior or plain_source(dim, blocks))
        self._prior = {name: Table(np.array(value, float)) for name, value in self.prior.items()}
        centres = centres or [[0.0] * (2 * dim) + [block, 1.0] for block in range(blocks)]
        self._centres = Table(np.array(centres, float))
        self._level_at = level_at and Table(np.array(level_at, float))
        self._prepared: dict[torch.device, tuple[Covariance, Described]] = {}

    def covariance(self, settings: Mapping[str, Tensor]) -> Covariance:
        return Covariance(settings, self.sides, self.periodic, self.channels)

    def _values(self, x: Tensor, y: Tensor) -> Tensor:
        if not self._level_at:
            return self._mean(x, y)
        sensors = self._level_at.on(x.device)
        which = torch.arange(len(y), device=y.device)
        sources = y
        if not y.requires_grad:  # the pairs of a sum have few different y
            sources, which = y.unique(dim=0, return_inverse=True)
        every = sensors.repeat(len(sources), 1), sources.repeat_interleave(len(sensors), 0)
        values = torch.cat(list(map(self._mean, *(side.split(CHUNK_PAIRS) for side in every))))
        return self._mean(x, y) - values.unflatten(0, (len(sources), -1)).mean(1)[which]

    def _mean(self, x: Tensor, y: Tensor) -> Tensor:
        centres = self._centres.on(x.device)
        if x.device not in self._prepared:
            with torch.inference_mode(False):
                prior = self.covariance({name: t.on(x.device) for name, t in self._prior.items()})
                self._prepared[x.device] = prior, prior.described(*centres[:, :-2].chunk(2, dim=1))
        prior, described = self._prepared[x.device]
        blocks, weights = centres[:, -2].long(), centres[:, -1:]
        terms = prior.terms(prior.described(x, y), described)
        values = [matrix @ (coupling[blocks] * weights) for matrix, coupling in terms]
        return torch.stack(values).sum(0).unflatten(1, self.channels)
