"""A smooth series beside a kernel in 2D or 3D:

    R(x, y) = sum_ab C_ab p_a(x) p_b(y)

Each p is a product of Chebyshev polynomials, or of waves along periodic axes, and vanishes on the
walls where u does. The networks learn what is sharp quickly, but leave a smooth error that falls
only slowly. R is linear in C, so a solve takes that error out.
"""

import math
from collections.abc import Callable, Sequence

import numpy as np
import torch
from torch import Tensor, nn

from gmgn_plugin.kernels.images import Mirror
from gmgn_plugin.native.eager import is_eager
from gmgn_plugin.tables import Index, Table, picked

DEGREE = {2: 20, 3: 8}  # by dimension
MOST_DEGREE = {2: 26, 3: 11}  # by dimension, for waves
BEYOND_A_WAVE = {2: 12, 3: 7}  # by dimension: added to the degree that a wave has
_IRRATIONAL = (1.0, math.pi, math.e)
CHUNK = 2**13  # pairs whose functions fit in the cache
BLOCK_ENTRIES = 2**25


def chebyshev(t: Tensor, degree: int) -> Tensor:
    """(degree + 1, points)."""
    values = [torch.ones_like(t), t]
    for _ in range(degree - 1):
        values.append(2 * t * values[-1] - values[-2])
    return torch.stack(values)


def _waves(t: Tensor, degree: int) -> Tensor:
    """1, sin, cos, sin of twice the angle, and so on."""
    order = torch.arange(degree + 1, device=t.device, dtype=t.dtype)[:, None]
    return (math.pi * (((order + 1) / 2).floor() * t - order % 2 / 2)).cos()


class SmoothRest(nn.Module):
    coefficients: Tensor  # (out, in, a, b)

    def __init__(
        self,
        channels: tuple[int, int],
        periodic: Sequence[bool],
        mirrors: Sequence[Mirror],
        wavenumber: float,
    ) -> None:
        """`wavenumber` is per half side."""
        super().__init__()
        dim = len(periodic)
        self._periodic = periodic
        for_waves = BEYOND_A_WAVE[dim] + round(wavenumber)
        self._degree = min(max(DEGREE[dim], for_waves), MOST_DEGREE[dim])
        self._depths = [mirror.depth for mirror in mirrors if mirror.zero]
        orders = np.indices([self._degree + 1] * len(periodic)).reshape(len(periodic), -1)
        self._orders = Table(orders[:, orders.sum(0) <= self._degree])
        self.degrees = self._orders.values.sum(0)
        size = len(self.degrees)
        self.register_buffer("coefficients", torch.zeros(*channels, size, size))
        # Until it is solved for, training need not evaluate it.
        self.in_use = False
        self.register_load_state_dict_post_hook(SmoothRest.notice_coefficients)

    def notice_coefficients(self, *_: object) -> None:
        self.in_use = bool(self.coefficients.any())

    def functions(self, points: Tensor) -> Tensor:
        """The p_a, (a, points), at points (dim, points) in [-1, 1]."""
        product = points.new_ones(1, points.shape[1])
        for depth in self._depths:
            product = product * depth(points.unbind())
        orders = self._orders.on(points.device)
        for t, periodic, order in zip(points, self._periodic, orders, strict=False):
            along_axis = (_waves if periodic else chebyshev)(t, self._degree)
            product = product * along_axis.index_select(0, order)
        return product

    def among(self, x: Tensor, y: Tensor) -> Callable[[Index, Index], Tensor]:
        """From points (dim, points), and which of them each pair takes, to (pairs, out, in)."""
        may_look = x.is_cpu and not (x.requires_grad or y.requires_grad) and is_eager(x, y)
        of_x, of_y = _Functions(self, x), _Functions(self, y)

        def at_pairs(i: Index, j: Index) -> Tensor:
            if may_look:  # sums ask for blocks of pairs, which have far fewer points than pairs
                (x_once, rows), (y_once, columns) = _once(x, i), _once(y, j)
                if len(x_once) * len(y_once) < min(len(self.degrees) * len(rows), BLOCK_ENTRIES):
                    block = self._block(of_x.at(x_once), of_y.at(y_once))
                    return block.index_select(0, rows * len(y_once) + columns)
            runs = (picked(*side).split(CHUNK, dim=1) for side in ((x, i), (y, j)))
            return torch.cat(list(map(self._pair_by_pair, *runs)))

        return at_pairs

    def _block(self, at_x: Tensor, at_y: Tensor) -> Tensor:
        """(x and y, out, in), from the functions (points, a)."""
        if len(at_x) < len(at_y):
            return (at_x @ self.coefficients @ at_y.T).flatten(2).movedim(2, 0)
        return (at_x @ (self.coefficients @ at_y.T)).flatten(2).movedim(2, 0)

    def _pair_by_pair(self, x: Tensor, y: Tensor) -> Tensor:
        at_x, at_y = (self.functions(points.to(self.coefficients.dtype)) for points in (x, y))
        return (self.coefficients @ at_y * at_x).sum(2).movedim(2, 0)


class _Functions:
    """Those at a set of points. Each point's are worked out when they are first asked for."""

    def __init__(self, rest: SmoothRest, points: Tensor) -> None:
        self._rest = rest
        self._points = points
        self._values: Tensor | None = None

    def at(self, index: Tensor) -> Tensor:
        """(index, a)."""
        like = self._rest.coefficients
        count = self._points.shape[1]
        if self._values is None:
            self._values = like.new_empty(count, like.shape[-1])
            self._is_known = torch.zeros(count, dtype=torch.bool)
        if len(new := index[~self._is_known[index]]):
            self._values[new] = self._rest.functions(picked(self._points, new).to(like.dtype)).T
            self._is_known[new] = True
        return self._values.index_select(0, index)


def _once(points: Tensor, index: Index) -> tuple[Tensor, Tensor]:
    """The indices of distinct points, and which of those each pair takes."""
    count = points.shape[1]
    if index is not None:
        is_used = torch.zeros(count, dtype=torch.bool).index_fill_(0, index, True)
        return is_used.nonzero()[:, 0], (is_used.cumsum(0) - 1).index_select(0, index)
    keys = points.new_tensor(_IRRATIONAL[: len(points)]) @ points[:3]
    values, which = keys.unique(return_inverse=True)
    first = which.new_empty(len(values)).scatter_(0, which, torch.arange(count))
    if not torch.equal(picked(points[:3], first[which]), points[:3]):  # two points had one key
        return torch.arange(count), torch.arange(count)
    return first, which
