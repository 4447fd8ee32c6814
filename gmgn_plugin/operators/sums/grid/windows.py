"""The product of a row of rows.py with sources g, from a window of each level around its x.

With R_l the row on level l, and g_(l+1) = P^T g_l,

    R_0 . g_0 = R_L . g_L + sum over l of (G - P R_(l+1)) . g_l   on the patch of level l.

A window holds its level's patch, and all that the finer window is interpolated from. Its size does
not depend on the grid's.
"""

from collections.abc import Sequence

import numpy as np
import torch
from torch import Tensor

from gmgn_plugin.operators.sums.grid.interpolation import Interpolation
from gmgn_plugin.tables import Table


class AxisWindow:
    """For each row, a run of `width` points along one axis of one level."""

    def __init__(self, first: np.ndarray, last: np.ndarray, points: int) -> None:
        """It holds at least those from `first` to `last`."""
        self.width = int((last - first).max()) + 1
        self.starts = Table(np.minimum(first, points - self.width))
        self._steps = Table(np.arange(self.width))

    def sources(self, interpolation: Interpolation) -> tuple[np.ndarray, np.ndarray]:
        """The first and the last point of the next coarser level that it depends on."""
        nodes = interpolation.index.values
        # A point on a node has that one alone, while its neighbours' stencils reach further.
        lowest_from_here = np.minimum.accumulate(nodes.min(0)[::-1])[::-1]
        highest_up_to_here = np.maximum.accumulate(nodes.max(0))
        starts = self.starts.values
        return lowest_from_here[starts], highest_up_to_here[starts + self.width - 1]

    def matrix(
        self, rows: Tensor, interpolation: Interpolation, coarser: "AxisWindow", like: Tensor
    ) -> Tensor:
        """(rows, the coarser one's width, width): a block of P^T."""
        device = rows.device
        points = self.starts.on(device)[rows, None] + self._steps.on(device)
        nodes = interpolation.index.on(device)[:, points] - coarser.starts.on(device)[rows, None]
        weights = interpolation.weight.like(like)[:, points]
        zeros = weights.new_zeros(len(rows), coarser.width, self.width)
        return zeros.scatter_add(1, nodes.movedim(0, 1), weights.movedim(0, 1))


def prolonged(
    values: Tensor,
    rows: Tensor,
    interpolations: Sequence[Interpolation],
    coarser: Sequence[AxisWindow],
    finer: Sequence[AxisWindow],
) -> Tensor:
    """From (rows, points of the coarser window, channel) to (rows, the finer one's, channel)."""
    channels = values.shape[2]
    for interpolation, coarse, fine in zip(interpolations, coarser, finer, strict=True):
        # Each product moves its axis to the end.
        along = values.reshape(len(rows), coarse.width, -1).mT
        values = torch.bmm(along, fine.matrix(rows, interpolation, coarse, values))
    return values.reshape(len(rows), channels, -1).mT
