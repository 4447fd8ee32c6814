"""A tensor-product grid, evenly spaced or not, with an optional mask."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import reduce

import numpy as np
from scipy import ndimage, sparse

from gmgn_problems.axes import Axes, check_axis, points_of, same_axes, shape_of
from gmgn_problems.errors import InputError
from gmgn_problems.spaces.base import Domain, Space
from gmgn_problems.spaces.lagrange import as_sparse, grid_matrix, point_stencil

CUBIC = 4
ROUNDING = 1e-3  # cells: a domain that ends this close to a point ends there
MOST_MARGIN = 1.5  # cells: none may end further from the last point


def periodic_axes(given: bool | Sequence[int] | None, dim: int) -> tuple[int, ...]:
    if given is None or isinstance(given, bool):
        return tuple(range(dim)) if given else ()
    if not set(given) <= set(range(dim)) or any(isinstance(axis, bool) for axis in given):
        raise InputError(f"periodic is {given}. Give true, or a list of axes from 0 to {dim - 1}.")
    return tuple(sorted(set(given)))


@dataclass(frozen=True, eq=False)
class Grid(Domain):
    """`mask` is true at the points inside the domain.

    `domain`, shaped (dim, 2), is where the domain ends if that is not at the grid's ends. Along the
    axes in `periodic`, it is one period.
    """

    axes: Axes
    mask: np.ndarray | None = None
    domain: np.ndarray | None = None
    periodic: tuple[int, ...] = ()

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
        if self.domain is not None:
            self._check_domain(self.domain)

    def _check_domain(self, domain: np.ndarray) -> None:
        if domain.shape != self.ends.shape:
            raise InputError(f"The domain needs [low, high] for each of {len(self.axes)} axes.")
        margins = self.margins_in_cells
        if not ((margins > -ROUNDING) & (margins < MOST_MARGIN)).all():
            raise InputError(
                f"The domain is {domain.tolist()}, but f's points span {self.ends.tolist()}. It "
                "must hold them and end within about a cell of them. Correct it, or leave it out."
            )

    @property
    def shape(self) -> tuple[int, ...]:
        return shape_of(self.axes)

    @property
    def points(self) -> np.ndarray:
        return points_of(self.axes)

    @property
    def ends(self) -> np.ndarray:
        """(dim, 2): the first and last points."""
        return np.array([[axis[0], axis[-1]] for axis in self.axes])

    @property
    def margins_in_cells(self) -> np.ndarray:
        """(dim, 2): from the first and last points out to the domain's ends."""
        outward = np.array([axis[[0, -1]] - axis[[1, -2]] for axis in self.axes])
        if self.domain is None:
            return np.zeros_like(outward)
        return (self.domain - self.ends) / outward

    @property
    def dim(self) -> int:
        return len(self.axes)

    @property
    def bounds(self) -> np.ndarray:
        if self.domain is None:
            return self.ends
        return np.where(self.margins_in_cells > ROUNDING, self.domain, self.ends)

    @property
    def has_extent(self) -> bool:
        """Whether the domain is anything but the box between the grid's ends."""
        return bool(self.periodic) or bool((self.bounds != self.ends).any())

    @property
    def inside(self) -> np.ndarray:
        if self.mask is None:
            return super().inside
        return self.mask.ravel().astype(bool)

    @property
    def volumes(self) -> np.ndarray:
        """The weights of the trapezoid rule; the end points also take the margins beyond them."""
        per_axis = []
        for axis, margins, wraps in zip(
            self.axes, np.abs(self.bounds - self.ends), self.wraps, strict=True
        ):
            per_axis.append(np.convolve(np.diff(axis), [0.5, 0.5]))
            per_axis[-1][[0, -1]] += margins.mean() if wraps else margins
        return reduce(np.multiply.outer, per_axis).ravel() * self.inside

    def nearest_inside(self) -> np.ndarray:
        """(size,): for each point, the nearest one that is inside the domain."""
        if self.mask is None:
            return np.arange(self.size)
        outside = ~self.inside.reshape(self.shape)
        index = ndimage.distance_transform_edt(outside, return_distances=False, return_indices=True)
        return np.ravel_multi_index(tuple(index), self.shape).ravel()

    def even_axes_like(self, shape: Sequence[int]) -> Axes:
        """Another even grid on the domain. Cell centres stay cell centres, and so on."""
        margins = np.where(self.margins_in_cells > ROUNDING, self.margins_in_cells, 0)
        axes = []
        for size, (low, high), (before, after) in zip(shape, self.bounds, margins, strict=True):
            spacing = (high - low) / (size - 1 + before + after)
            axes.append(np.linspace(low + before * spacing, high - after * spacing, size))
        return axes

    def interpolate(self, values: np.ndarray, target: Space) -> np.ndarray:
        if isinstance(target, Grid):
            return grid_matrix(self.axes, target.axes, CUBIC) @ values[self.nearest_inside()]
        return super().interpolate(values, target)

    def interpolation(self, points: np.ndarray) -> sparse.csr_array:
        index, weight = point_stencil(self.axes, points, CUBIC)
        return as_sparse(self.nearest_inside()[index], weight, self.size)  # it reaches past a mask

    def is_near(self, points: np.ndarray, cells: float = 0.7) -> np.ndarray:
        index = []
        in_box = np.ones(len(points), bool)
        for axis, (low, high), along in zip(self.axes, self.bounds, points.T, strict=True):
            index.append(np.interp(along, axis, np.arange(len(axis))).round().astype(int))
            margin = cells * np.diff(axis).max()
            in_box &= (low - margin <= along) & (along <= high + margin)
        inside = self.inside.reshape(self.shape)
        if cells >= 1:
            inside = ndimage.maximum_filter(inside, 2 * int(cells) + 1)
        return inside[tuple(index)] & in_box

    def slope_power(self, f: np.ndarray) -> np.ndarray:
        inside = self.inside.reshape(self.shape)
        power = np.zeros(len(f))
        for k, axis in enumerate(self.axes):
            both_inside = np.delete(inside, 0, k) & np.delete(inside, -1, k)
            steps = np.diff(axis).reshape(-1, *[1] * (self.dim - k - 1)) / np.ptp(axis)
            slopes = np.diff(f, axis=k + 2) / steps * both_inside
            power += np.square(slopes).reshape(len(f), -1).sum(1)
        return power

    def wall_points(self) -> np.ndarray:
        inside = self.inside.reshape(self.shape)
        modes = ["wrap" if wraps else "constant" for wraps in self.wraps]
        return self.points[(inside & ~ndimage.minimum_filter(inside, 3, mode=modes)).ravel()]

    def has_points_of(self, other: Space) -> bool:
        return isinstance(other, Grid) and same_axes(self.axes, other.axes)

    def describe(self) -> str:
        sizes = " x ".join(map(str, self.shape))
        return f"{sizes} points on {self.describe_bounds()}"
