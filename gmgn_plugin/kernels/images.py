"""The known shape of an elliptic kernel in 2D and 3D: a point source and its mirror images.

With r measured in the metric M of the medium, a flat wall at depth d has the image of a source
(singularities/) at the distance

    rho^2 = r^2 + q,        q = 4 d(x) d(y) / (n . M^-1 n).

A wall on which u is zero subtracts the image, and a free one adds it. With several walls, each
image is mirrored in the others in turn, by adding their q. That is exact at a corner, and it keeps
the shape zero on every zero wall. A clamped wall subtracts twice over, so the slope is zero too.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property, reduce
from itertools import combinations
from typing import NamedTuple

import torch
from torch import Tensor

from gmgn_plugin.kernels.singularities.base import Field

# One tensor per axis, in [-1, 1], and then any that `Facets` adds. They need only broadcast.
Coordinates = Sequence[Tensor]

SAME_POINT = 2e-6  # in half sides: points closer than this are on the diagonal
# There r takes a finite value, which the quadrature takes out again. A moderate one, by dimension,
# disturbs MLMI least.
DISTANCE_ON_DIAGONAL = {2: 0.02, 3: 0.05}
MIRRORS = {"zero": 1, "free": 1, "clamped": 2}  # by the kind of wall


class Mirror(NamedTuple):
    depth: Callable[[Coordinates], Tensor]  # near the wall, the distance from it
    axis: int | None  # its normal, or None for a curved wall
    zero: bool
    # The two walls that it stands for, if the image is to be that in the nearer one.
    walls: tuple[Callable[[Coordinates], Tensor], ...] = ()

    def depths(self, x: Coordinates, y: Coordinates) -> Tensor:
        """d(x) d(y)."""
        if not self.walls:
            return self.depth(x) * self.depth(y)
        low, high = (depth(x) * depth(y) for depth in self.walls)
        return low * high * (low.square() + high.square() + 1e-20).rsqrt()


@dataclass(frozen=True)
class WallDepth:
    """The depth behind the low wall of an axis (side -1), its high wall (+1), or both (0)."""

    axis: int
    side: int
    half_length: float

    def __call__(self, points: Coordinates) -> Tensor:
        t = points[self.axis].clamp(-1, 1)
        if self.side:
            return (1 - self.side * t) * self.half_length
        return (math.pi / 2 * (1 - t.abs())).sin() * (2 / math.pi * self.half_length)


def box_mirrors(
    walls: Sequence[Sequence[str]], half_lengths: Sequence[float], is_screened: bool = False
) -> list[Mirror]:
    """`walls` are the (low, high) kinds of each axis. Two of a kind share one mirror.

    A screened source feels only the nearer of those two.
    """
    mirrors = []
    for axis, ((low, high), half_length) in enumerate(zip(walls, half_lengths, strict=True)):
        both = tuple(WallDepth(axis, side, half_length) for side in (-1, 1))
        for side, kind in [(0, low)] if low == high else [(-1, low), (1, high)]:
            depth = WallDepth(axis, side, half_length)
            mirror = Mirror(depth, axis, kind != "free", both if is_screened and not side else ())
            mirrors += [mirror] * MIRRORS.get(kind, 0)
    return mirrors


def count_metric_terms(dim: int) -> int:
    return dim * (dim + 1) // 2


class Metric:
    """M_kk = exp(2 s_k) and M_jk = c_jk exp(s_j + s_k), from unbounded terms: the s, then the c."""

    def __init__(self, terms: Tensor, dim: int) -> None:
        self.stretches = terms[:dim].exp().unbind()
        limit = 0.98 / (dim - 1)  # keeps M positive definite
        correlations = limit * terms[dim:].tanh()
        self.correlations = dict(zip(combinations(range(dim), 2), correlations, strict=True))

    def squared_length(self, chords: Coordinates, offsets: Coordinates) -> Tensor:
        """The two arguments differ on periodic axes only."""
        a = [s * chord for s, chord in zip(self.stretches, chords, strict=True)]
        total = sum((part * part for part in a[1:]), a[0] * a[0])
        for k, offset in enumerate(offsets):
            if offset is not chords[k]:
                a[k] = self.stretches[k] * offset
        for (j, k), c in self.correlations.items():
            total = torch.addcmul(total, c * a[j], a[k], value=2)
        return total

    def product(self, first: Coordinates, second: Coordinates) -> Tensor:
        a, b = ([s * v for s, v in zip(self.stretches, u, strict=True)] for u in (first, second))
        parts = [a[k] * b[k] for k in range(len(a))]
        parts += [c * (a[j] * b[k] + a[k] * b[j]) for (j, k), c in self.correlations.items()]
        return sum(parts[1:], parts[0])

    def across(self, axis: int | None) -> Tensor:
        """1 / (n . M^-1 n), for a wall with this normal."""
        stretches = self.stretches
        if axis is None:
            volume = reduce(torch.mul, stretches)
            return volume if len(stretches) == 2 else volume ** (2 / len(stretches))
        across = stretches[axis] * stretches[axis] * self._determinant
        for pair, c in self.correlations.items():
            if axis not in pair:
                across = across / (1 - c * c)
        return across

    @cached_property
    def _determinant(self) -> Tensor:
        """Of the correlations."""
        correlations = list(self.correlations.values())
        determinant = 1 - reduce(torch.add, (c * c for c in correlations))
        if len(correlations) == 3:
            return determinant + 2 * reduce(torch.mul, correlations)
        return determinant


def count_shapes(mirrors: Sequence[Mirror], sources: Sequence[Field]) -> int:
    return len(sources) * 2 ** sum(not mirror.zero for mirror in mirrors) + 1


def shapes(
    squared: Tensor,
    mirrors: Sequence[Mirror],
    depths: Sequence[Tensor],
    metric: Metric,
    sources: Sequence[Field],
    directional: Field | None = None,
) -> list[Tensor]:
    """From r^2: the whole shape; each free image alone; and a bounded one for the smooth rest.

    `depths` are each mirror's d(x) d(y). A `directional` field comes last, with its images in the
    zero walls.
    """
    on_diagonal = DISTANCE_ON_DIAGONAL[len(metric.stretches)] ** 2
    squared = torch.where(squared < SAME_POINT**2, on_diagonal, squared)
    zero_shifts = []
    free_distances = [squared]
    for mirror, of_both in zip(mirrors, depths, strict=True):
        shift = 4 * metric.across(mirror.axis) * of_both
        if mirror.axis is None:  # beyond a curved wall the depth is negative
            shift = torch.maximum(shift, -0.99 * squared)
        if mirror.zero:
            zero_shifts.append(shift)
        else:
            free_distances += [distance + shift for distance in free_distances]

    found = []
    for field in sources:
        direct, *images = (_with_zero_walls(field, apart, zero_shifts) for apart in free_distances)
        found += [sum(images, direct), *images]
    bounded = [shift / (squared + shift) for shift in zero_shifts]
    rest = reduce(torch.mul, bounded or [torch.ones_like(squared)])
    if directional is None:
        return [*found, rest]
    return [*found, rest, _with_zero_walls(directional, squared, zero_shifts)]


def _with_zero_walls(field: Field, squared: Tensor, shifts: list[Tensor]) -> Tensor:
    if not shifts:
        return field(squared)
    first, *rest = shifts
    return _with_zero_walls(field, squared, rest) - _with_zero_walls(field, squared + first, rest)
