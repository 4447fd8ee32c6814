"""A kernel, as sums and quadratures see it, and ways to ask it for many pairs of points."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import NamedTuple

import torch
from torch import Tensor

from gmgn_plugin.tables import Index, picked
from gmgn_problems.spaces import Geometry

# (pairs, dim), (pairs, dim) -> (pairs, out, in). The points are float64.
KernelFunction = Callable[[Tensor, Tensor], Tensor]
IndexedKernel = Callable[[Tensor, Tensor], Tensor]  # the same, from the indices of points

CHUNK_PAIRS = 2**16
SIDE = 2**9  # the fewest columns of a block of pairs
CACHED_PAIRS = 2**14  # whose temporaries stay in a processor's cache


class Pairs(NamedTuple):
    x: Tensor  # (pairs, dim)
    y: Tensor


class Values(NamedTuple):
    kernel: Tensor  # (pairs, out, in)
    local: Tensor  # (pairs, terms, out, in): what a quadrature needs, where y = x


PairValues = Callable[[Index, Index], Values]


class Separated(NamedTuple):
    """A kernel sum_k a_k(x) b_k(y)."""

    at_outputs: Tensor  # a: (outputs, out, k)
    at_sources: Tensor  # b: (sources, in, k)


class Integrand(ABC):
    device: torch.device
    dtype: torch.dtype | None = None  # of G, where its local terms may have another
    # Whether `near` is a closed form that costs far less than G, and on a grid holds for any y.
    has_shape = False

    @abstractmethod
    def values(self, x: Tensor, y: Tensor) -> Values: ...

    def kernel(self, x: Tensor, y: Tensor) -> Tensor:
        return self.values(x, y).kernel

    def __call__(self, x: Tensor, y: Tensor) -> Tensor:
        """So that it is a `KernelFunction`, which `kernel_among` can see through."""
        return self.kernel(x, y)

    def among(self, x: Tensor, y: Tensor) -> PairValues:
        """The `values` at pairs of these points. What depends on one point may be done once."""
        return lambda i, j: self.values(picked(x.T, i).T, picked(y.T, j).T)

    def with_depths(self, x: list[Tensor], y: list[Tensor]) -> tuple[list[Tensor], list[Tensor]]:
        """The points for `near`, with any costly further coordinates that no weight changes."""
        return x, y

    def near(self, x: list[Tensor], y: list[Tensor], diagonal: Tensor) -> Tensor:
        """G, or as much of it as is not smooth, for y close to x: (rows, *points, out, in).

        x and y have a tensor per axis, and broadcast to (rows, *points). `diagonal` has the local
        terms at each x.
        """
        return broadcast_values(self.kernel, x, y)

    def separated(self, geometry: Geometry) -> Separated | None:
        """Any further part of G, which is not among its `values`, and is summed exactly."""
        return None

    def inside(self, points: list[Tensor]) -> Tensor | None:
        """Whether points are within a masked domain's true wall, if the kernel knows it."""
        return None

    def self_term(self, diagonal: Tensor) -> Tensor:
        """c(x), shaped (points, out, in), from the local terms at y = x."""
        return diagonal[:, -1]


class FunctionIntegrand(Integrand):
    """A plain function of x and y, with no self term."""

    def __init__(self, function: KernelFunction, device: torch.device) -> None:
        self.function = function
        self.device = device

    def values(self, x: Tensor, y: Tensor) -> Values:
        kernel = self.function(x, y)
        return Values(kernel, kernel[:, None][:, :0])


def spread_rows(per_axis: list[Tensor]) -> list[Tensor]:
    """From (rows, points) for each axis, to shapes that broadcast to (rows, *points of each)."""
    dim = len(per_axis)
    return [
        values.view(len(values), *[1] * k, -1, *[1] * (dim - k - 1))
        for k, values in enumerate(per_axis)
    ]


def _pairs_at_a_time(points: Tensor) -> int:
    return CACHED_PAIRS if points.is_cpu and not torch.is_grad_enabled() else CHUNK_PAIRS


def kernel_among(kernel: KernelFunction, x: Tensor, y: Tensor) -> IndexedKernel:
    """G at pairs of these points (points, dim), from indices that broadcast: (..., out, in)."""
    # Integrands and the models' kernels have a way of their own.
    at_pairs = getattr(kernel, "among", FunctionIntegrand(kernel, x.device).among)(x, y)

    def values(i: Tensor, j: Tensor) -> Tensor:
        i, j = torch.broadcast_tensors(i, j)
        runs = (index.flatten().split(_pairs_at_a_time(x)) for index in (i, j))
        return torch.cat([values for values, _ in map(at_pairs, *runs)]).unflatten(0, i.shape)

    return values


def dense_values(kernel: KernelFunction, x: Tensor, y: Tensor) -> Tensor:
    """G for all x (rows, dim) and y (columns, dim): (rows, columns, out, in)."""
    i, j = (torch.arange(len(points), device=x.device) for points in (x, y))
    values = kernel_among(kernel, x, y)
    # Blocks that are not thin need less of what depends on one point alone.
    pairs = _pairs_at_a_time(x)
    columns = j.split(len(y) if torch.is_grad_enabled() else max(SIDE, pairs // max(1, len(x))))
    strips = (
        torch.cat([values(rows[:, None], some) for some in columns], dim=1)
        for rows in i.split(max(1, pairs // max(1, len(columns[0]))))
    )
    return torch.cat(list(strips))


def broadcast_values(kernel: KernelFunction, x: list[Tensor], y: list[Tensor]) -> Tensor:
    """G on the broadcast of the coordinates, one tensor per axis: (*broadcast, out, in)."""
    coordinates = torch.broadcast_tensors(*x, *y)
    shape = coordinates[0].shape
    dim = len(x)
    step = max(1, _pairs_at_a_time(x[0]) // shape[1:].numel())
    chunks = []
    for start in range(0, shape[0], step):
        both = torch.stack([axis[start : start + step] for axis in coordinates]).flatten(1)
        chunks.append(kernel(both[:dim].T, both[dim:].T))
    return torch.cat(chunks).unflatten(0, shape)
