"""A curved boundary, given by a smooth depth: positive inside, and negative outside."""

from collections.abc import Sequence

import numpy as np
import torch
from scipy.interpolate import make_interp_spline
from torch import Tensor
from torch.nn.functional import grid_sample

from gmgn_plugin.tables import Table

# By dimension: points per axis of a table so fine that linear interpolation in it will do.
TABLE_POINTS = {2: 513, 3: 97}


class Outline:
    """`depth` is known on the grid `axes` in `box`, and in units of the box's longest half side."""

    def __init__(
        self, box: np.ndarray, axes: Sequence[Sequence[float]], depth: Sequence, zero: bool
    ) -> None:
        self.zero = zero
        table = np.array(depth, dtype=float)
        for k, (axis, (low, high)) in enumerate(zip(axes, box, strict=True)):
            spline = make_interp_spline(axis, table, k=min(3, len(axis) - 1), axis=k)
            table = spline(np.linspace(low, high, TABLE_POINTS[len(box)]))
        self._table = Table(table[None, None])

    def __call__(self, points: Sequence[Tensor]) -> Tensor:
        """At points in [-1, 1], one tensor per axis."""
        where = torch.stack(torch.broadcast_tensors(*points)[::-1], dim=-1)
        flat = where.view(*[1] * len(points), -1, len(points))
        table = self._table.like(where)
        depth = grid_sample(table, flat, padding_mode="border", align_corners=True)
        return depth.view(where.shape[:-1])
