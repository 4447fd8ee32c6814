"""A tensor-product grid, evenly spaced or not, with an optional mask."""

from dataclasses import dataclass
from functools import reduce

import numpy as np
from scipy import ndimage

from gmgn_problems.axes import Axes, check_axis, points_of, same_axes, shape_of
from gmgn_problems.errors import InputError
from gmgn_problems.spaces.base import Space
from gmgn_problems.spaces.lagrange import as_sparse, grid_matrix, point_stencil

CUBIC = 4


@dataclass(frozen=True, eq=False)
class Grid(Space):
    """`mask` is true at the points inside the domain."""

    axes: Axes
    mask: np.ndarray | None = None

    def __post_init__(self) -> None:
        if not 1 <= len(self.axes) <= 3:
            raise InputError(
                f"The grid has {len(self.axes)} axes. Give 1 to 3, each a vector of coordinates."
            )
        for axis in self.axes:
            check_axis(axis)
        if self.mask is not None and (self.mask.shape != self.shape or not self.mask.any()):
            raise InputError(
                f"The mask is empty or not shaped like f's grid, {self.shape}. "
                "It must be true at the points inside the domain."
            )

    @property
    def shape(self) -> tuple[int, ...]:
        return shape_of(self.axes)

    @property
    def points(self) -> np.ndarray:
        return points_of(self.axes)

    @property
    def bounds(self) -> np.ndarray:
        return np.array([[axis[0], axis[-1]] for axis in self.axes])

    @property
    def inside(self) -> np.ndarray:
        return super().inside if self.mask is None else self.mask.ravel().astype(bool)

    @property
    def volumes(self) -> np.ndarray:
        """The weights of the trapezoid rule."""
        per_axis = [np.convolve(np.diff(axis), [0.5, 0.5]) for axis in self.axes]
        return reduce(np.multiply.outer, per_axis).ravel() * self.inside

    def interpolate(self, values: np.ndarray, target: Space) -> np.ndarray:
        outside = ~self.inside.reshape(self.shape)
        if outside.any():  # continue the field past the mask, where stencils reach
            nearest = ndimage.distance_transform_edt(
                outside, return_distances=False, return_indices=True
            )
            values = values[np.ravel_multi_index(tuple(nearest), self.shape).ravel()]
        if isinstance(target, Grid):
            return grid_matrix(self.axes, target.axes, CUBIC) @ values
        return as_sparse(*point_stencil(self.axes, target.points, CUBIC), self.size) @ values

    def has_points_of(self, other: Space) -> bool:
        return isinstance(other, Grid) and same_axes(self.axes, other.axes)

    def describe(self) -> str:
        sizes = " x ".join(map(str, self.shape))
        return f"{sizes} points on " + " x ".join(f"[{a:g}, {b:g}]" for a, b in self.bounds)
