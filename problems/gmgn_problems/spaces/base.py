"""The interface of a space.

A field on a space is an array shaped `shape`, or flattened in the order of `points`. For every
space,

    volumes >= 0, and volumes = 0 exactly where `inside` is false;
    the sum of the volumes is the domain's volume;
    interpolating a linear function gives that function.
"""

import math
from abc import ABC, abstractmethod

import numpy as np
from scipy import sparse


class Space(ABC):
    periodic: tuple[int, ...] = ()  # the axes that wrap around

    @property
    @abstractmethod
    def shape(self) -> tuple[int, ...]:
        """Of one channel of one sample."""

    @property
    @abstractmethod
    def points(self) -> np.ndarray:
        """(size, dim)."""

    @property
    @abstractmethod
    def bounds(self) -> np.ndarray:
        """(dim, 2): the low and high ends of the box that holds the domain."""

    @property
    @abstractmethod
    def volumes(self) -> np.ndarray:
        """(size,): the part of the domain that each point stands for. It defines <u, v>."""

    @abstractmethod
    def interpolate(self, values: np.ndarray, target: "Space") -> np.ndarray:
        """A smooth field, from (size, columns) here to (target.size, columns)."""

    @abstractmethod
    def has_points_of(self, other: "Space") -> bool:
        """Whether a field on `other` is a field on this space, point for point."""

    @abstractmethod
    def describe(self) -> str:
        """A few words for the summary of a dataset."""

    @property
    def inside(self) -> np.ndarray:
        """(size,): false at points that only fill out the array."""
        return np.ones(self.size, dtype=bool)

    @property
    def size(self) -> int:
        return math.prod(self.shape)

    @property
    def dim(self) -> int:
        return len(self.bounds)

    @property
    def wraps(self) -> list[bool]:
        return [k in self.periodic for k in range(self.dim)]

    def describe_bounds(self) -> str:
        return " x ".join(
            f"[{low:g}, {high:g}]{' (periodic)' if wraps else ''}"
            for (low, high), wraps in zip(self.bounds, self.wraps, strict=True)
        )


class Domain(Space):
    """A space that f may live on."""

    @abstractmethod
    def interpolation(self, points: np.ndarray) -> sparse.csr_array:
        """(points, size): from a smooth field here to its values there."""

    def interpolate(self, values: np.ndarray, target: Space) -> np.ndarray:
        return self.interpolation(target.points) @ values

    @abstractmethod
    def is_near(self, points: np.ndarray, cells: float = 0.7) -> np.ndarray:
        """Whether each is within about so many cells of a point that is inside."""

    @abstractmethod
    def slope_power(self, f: np.ndarray) -> np.ndarray:
        """(sample,): the sum of |grad f|^2, per side of the box. f is (sample, channel, ...)."""

    @abstractmethod
    def wall_points(self) -> np.ndarray:
        """(points, dim): on the boundary, about a cell apart."""
