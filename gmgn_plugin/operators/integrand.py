"""A kernel, as sums and quadratures see it, and ways to ask it for many pairs of points."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import NamedTuple

import torch
from torch import Tensor

from gmgn_problems.spaces import Geometry

# (pairs, dim), (pairs, dim) -> (pairs, out, in). The points are float64.
KernelFunction = Callable[[Tensor, Tensor], Tensor]

CHUNK_PAIRS = 2**16


class Values(NamedTuple):
    kernel: Tensor  # (pairs, out, in)
    local: Tensor  # (pairs, terms, out, in): what a quadrature needs, where y = x


class Separated(NamedTuple):
    """A kernel sum_k a_k(x) b_k(y)."""

    at_outputs: Tensor  # a: (outputs, out, k)
    at_sources: Tensor  # b: (sources, in, k)


class Integrand(ABC):
    device: torch.device
    dtype: torch.dtype | None = None  # of G, where its local terms may have another
    # Whether `near` is a closed form that costs far less than G.
    has_shape = False

    @abstractmethod
    def values(self, x: Tensor, y: Tensor) -> Values: ...

    def kernel(self, x: Tensor, y: Tensor) -> Tensor:
        return self.values(x, y).kernel

    def near(self, x: list[Tensor], y: list[Tensor], diagonal: Tensor) -> Tensor:
        """G, or as much of it as is not smooth, for y close to x: (rows, *points, out, in).

        x and y have a tensor per axis, and broadcast to (rows, *points). `diagonal` has the local
        terms at each x.
        """
        return broadcast_values(self.kernel, x, y)

    def shape(self, x: list[Tensor], y: list[Tensor], diagonal: Tensor) -> Tensor:
        """As `near`, for any y. Only an integrand that `has_shape` is asked."""
        return self.near(x, y, diagonal)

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


def dense_values(kernel: KernelFunction, x: Tensor, y: Tensor) -> Tensor:
    """G for all x (rows, dim) and y (columns, dim): (rows, columns, out, in)."""
    return broadcast_values(kernel, list(x.T[:, :, None]), list(y.T[:, None]))


def broadcast_values(kernel: KernelFunction, x: list[Tensor], y: list[Tensor]) -> Tensor:
    """G on the broadcast of the coordinates, one tensor per axis: (*broadcast, out, in)."""
    coordinates = torch.broadcast_tensors(*x, *y)
    shape = coordinates[0].shape
    dim = len(x)
    step = max(1, CHUNK_PAIRS // shape[1:].numel())
    chunks = []
    for start in range(0, shape[0], step):
        both = torch.stack([axis[start : start + step] for axis in coordinates]).flatten(1)
        chunks.append(kernel(both[:dim].T, both[dim:].T))
    return torch.cat(chunks).unflatten(0, shape)
