"""A costly function of single points that remembers its values, which sums ask for often."""

from collections.abc import Callable
from typing import Any

import torch
from torch import Tensor

from gmgn_plugin.native.eager import is_eager
from gmgn_plugin.untraced import untraced

MOST_POINTS = 2**20
# Odd, and with no pattern: they mix the bits of a point's coordinates into one key.
MULTIPLIERS = (0x2545F4914F6CDD1D, 0x5851F42D4C957F2D, 0x369DEA0F31A53F85)


class Memo:
    """From float64 points (dim, points) to (quantities, points).

    A GPU computes them again, as looking them up would make it wait for the host.
    """

    def __init__(self, function: Callable[[Tensor], Tensor]) -> None:
        self._function = function
        self._known: dict[torch.device, tuple[Tensor, Tensor]] = {}

    def __getstate__(self) -> dict[str, Any]:
        return {"_function": self._function, "_known": {}}

    @untraced
    def __call__(self, points: Tensor) -> Tensor:
        if points.requires_grad or not points.numel() or not (points.is_cpu and is_eager(points)):
            return self._function(points)
        keys = _keys(points)
        if points.device not in self._known or len(self._known[points.device][0]) > MOST_POINTS:
            self._known[points.device] = keys[:1], self._function(points[:, :1])
        known, values = self._known[points.device]
        index = torch.searchsorted(known, keys).clamp(max=len(known) - 1)
        is_new = known[index] != keys
        if is_new.any():
            new, which = keys[is_new].unique(return_inverse=True)
            distinct = points.new_empty(len(points), len(new))
            distinct[:, which] = points[:, is_new]
            known, order = torch.cat([known, new]).sort()
            values = torch.cat([values, self._function(distinct)], dim=1)[:, order]
            self._known[points.device] = known, values
            index = torch.searchsorted(known, keys)
        return values.index_select(1, index)


def _keys(points: Tensor) -> Tensor:
    keys = torch.zeros(points.shape[1], dtype=torch.int64, device=points.device)
    for bits, multiplier in zip(points.contiguous().view(torch.int64), MULTIPLIERS, strict=False):
        keys = (keys + (bits ^ (bits >> 31))) * multiplier
        keys = keys ^ (keys >> 29)
    return keys
