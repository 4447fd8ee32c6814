"""The two spaces of an operator: where f is, and where u is."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from gmgn_problems.axes import Axes, even_axes, same_axes
from gmgn_problems.errors import InputError, require_integer, require_memory
from gmgn_problems.spaces.base import Space
from gmgn_problems.spaces.grid import Grid, periodic_axes
from gmgn_problems.spaces.mesh import Mesh
from gmgn_problems.spaces.points import Points
from gmgn_problems.spaces.sites import Sites, box_around

Vectors = Sequence[Any]
Sources = Grid | Mesh | Sites
SITES_RESOLUTION = {1: 81, 2: 33, 3: 25}  # by dimension: as fine as is quick to draw


@dataclass(frozen=True, eq=False)
class Geometry:
    sources: Sources
    outputs: Space

    def __post_init__(self) -> None:
        if self.outputs.dim != self.sources.dim:
            raise InputError(f"u's grid needs {self.sources.dim} axes, like f's. Give as many.")

    @classmethod
    def on(
        cls,
        sources: Sources,
        output_axes: Axes | None = None,
        sensors: np.ndarray | None = None,
    ) -> "Geometry":
        """u is at the sensors, on its own axes, or on f's. Only there does f's mask apply."""
        if sensors is not None:
            return cls(sources, Points(sensors, sources))
        if output_axes is None:
            return cls(sources, sources)
        if isinstance(sources, Grid) and same_axes(sources.axes, output_axes):
            return cls(sources, replace(sources, axes=output_axes))
        return cls(sources, Grid(output_axes))

    @classmethod
    def from_arguments(
        cls,
        grid_shape: Sequence[int] | None = None,
        domain: Vectors | None = None,
        *,
        coordinates: Vectors | None = None,
        output_coordinates: Vectors | None = None,
        sensors: Vectors | None = None,
        mask: Vectors | None = None,
        periodic: bool | Sequence[int] | None = None,
        points: Vectors | None = None,
        cells: Vectors | None = None,
        weights: Vectors | None = None,
        vertices: Vectors | None = None,
        sites: Vectors | None = None,
    ) -> "Geometry":
        """From the arguments of a model's constructor."""
        if sum(given is not None for given in (grid_shape, coordinates, points, sites)) != 1:
            raise InputError("Give either grid_shape or coordinates, or the points of a mesh.")
        if sensors is not None and output_coordinates is not None:
            raise InputError("u is at sensors or on output_coordinates. Give only one of them.")
        outputs = (
            None if output_coordinates is None else _as_axes(output_coordinates),
            None if sensors is None else np.array(sensors, dtype=float),
        )
        if points is not None:
            if any(given is not None for given in (domain, mask, periodic)):
                raise InputError("domain, mask and periodic are for grids. Leave them out.")
            return cls.on(Mesh.checked(points, cells, weights, vertices), *outputs)
        if sites is not None:
            places = np.array(sites, dtype=float).reshape(len(sites), -1)
            box = box_around(places) if domain is None else np.array(domain, float)
            return cls.on(Sites(places, box, periodic_axes(periodic, len(box))), *outputs)
        if any(given is not None for given in (cells, weights, vertices)):
            raise InputError("cells and weights go with points. Give those, in place of a grid.")
        if coordinates is None:
            axes, box, wrapping = _even_grid(grid_shape, domain, periodic)
        else:
            axes = Grid(_as_axes(coordinates)).axes
            wrapping = periodic_axes(periodic, len(axes))
            box = _one_period_on(axes, wrapping) if domain is None else np.array(domain, float)
        sources = Grid(axes, None if mask is None else np.array(mask, dtype=bool), box, wrapping)
        if sensors is not None:
            return cls.on(sources, sensors=np.array(sensors, dtype=float))
        if output_coordinates is None or same_axes(axes, _as_axes(output_coordinates)):
            return cls.on(sources)
        return cls.on(sources, _as_axes(output_coordinates))

    def as_arguments(self) -> dict[str, Any]:
        """The inverse of `from_arguments`."""
        outputs = {
            "output_coordinates": None if self.shares_grid else self.output_axes,
            "sensors": self.sensors,
        }
        if not isinstance(self.sources, Grid):
            return outputs | self.sources.as_arguments()
        return outputs | {
            "coordinates": self.sources.axes,
            "mask": self.sources.mask,
            "domain": self.sources.bounds if self.sources.has_extent else None,
            "periodic": list(self.sources.periodic) or None,
        }

    def without_extent(self) -> "Geometry":
        """With a domain that ends where f's grid does, and does not wrap around."""
        if not isinstance(self.sources, Grid):
            return self
        sources = Grid(self.sources.axes, self.sources.mask)
        return Geometry.on(sources, self.output_axes, self.sensors)

    @property
    def dim(self) -> int:
        return self.sources.dim

    @property
    def grid(self) -> Grid:
        """f's space, for code that only a grid reaches."""
        if not isinstance(self.sources, Grid):
            raise InputError("This needs f on a grid, but it is at scattered points.")
        return self.sources

    @property
    def mesh(self) -> Mesh | None:
        if not isinstance(self.sources, Mesh):
            return None
        return self.sources

    @property
    def is_on_a_grid(self) -> bool:
        return isinstance(self.sources, Grid)

    @property
    def is_at_sites(self) -> bool:
        return isinstance(self.sources, Sites)

    @property
    def resolution(self) -> tuple[int, ...]:
        """Points per axis of f's grid, or of one that is about as fine as its mesh."""
        if isinstance(self.sources, Grid):
            return self.sources.shape
        if isinstance(self.sources, Sites):
            return (SITES_RESOLUTION[self.dim],) * self.dim
        sides = np.ptp(self.sources.bounds, axis=1)
        spacing = (self.sources.cell_volumes.sum() / self.sources.size) ** (1 / self.dim)
        return tuple(int(count) for count in np.ceil(sides / spacing) + 1)

    @property
    def axes_across(self) -> Axes:
        """Those of that grid."""
        if isinstance(self.sources, Grid):
            return self.sources.axes
        return even_axes(self.sources.bounds, self.resolution)

    @property
    def shares_grid(self) -> bool:
        return self.sources.has_points_of(self.outputs)

    @property
    def output_axes(self) -> Axes | None:
        if not isinstance(self.outputs, Grid):
            return None
        return self.outputs.axes

    @property
    def sensors(self) -> np.ndarray | None:
        if not isinstance(self.outputs, Points):
            return None
        return self.outputs.points

    @property
    def bounds(self) -> np.ndarray:
        """(dim, 2): the box that holds both spaces."""
        ends = np.hstack([self.sources.bounds, self.outputs.bounds])
        return np.stack([ends.min(1), ends.max(1)], axis=1)

    @property
    def all_pairs(self) -> int:
        return self.sources.size * self.outputs.size

    def holds(self, points: np.ndarray, cells: float = 0.7) -> np.ndarray:
        """Whether each is in the domain. With separate sites, the sensors show that too."""
        if not isinstance(self.sources, Sites):
            return self.sources.is_near(points, cells)
        both = np.vstack([self.sources.points, self.outputs.points])
        return replace(self.sources, locations=both).is_near(points, 2 * cells)

    def is_like(self, other: "Geometry") -> bool:
        """Whether the points, the mask and the domain are all the same."""
        if not self.has_points_of(other) or self.sources.periodic != other.sources.periodic:
            return False
        mine = self.sources.volumes
        theirs = other.sources.volumes
        return bool(np.allclose(mine, theirs, rtol=1e-2, atol=0))

    def has_points_of(self, other: "Geometry") -> bool:
        same_sources = self.sources.has_points_of(other.sources)
        return same_sources and self.outputs.has_points_of(other.outputs)


def _one_period_on(axes: Axes, periodic: tuple[int, ...]) -> np.ndarray:
    box = Grid(axes).ends
    for k in periodic:
        box[k, 1] += np.diff(axes[k])[[0, -1]].mean()
    return box


def _even_grid(
    grid_shape: Any, domain: Vectors | None, periodic: bool | Sequence[int] | None
) -> tuple[Axes, np.ndarray, tuple[int, ...]]:
    """The axes, the domain and the periodic axes, whose high ends are left out."""
    if np.ndim(grid_shape) != 1 or not 1 <= len(grid_shape) <= 3:
        raise InputError(f"grid_shape is {grid_shape}. Give 1 to 3 sizes, such as [65, 65].")
    for size in grid_shape:
        require_integer("Each entry of grid_shape", size, 2)
    require_memory(200 * np.prod(grid_shape, dtype=float), "This grid", "Use fewer points.")
    box = np.array([[0, 1]] * len(grid_shape) if domain is None else domain, dtype=float)
    if box.shape != (len(grid_shape), 2) or not (box[:, 0] < box[:, 1]).all():
        raise InputError(f"domain is {domain}. Give [low, high] for each axis of {grid_shape}.")
    wrapping = periodic_axes(periodic, len(box))
    axes = [
        np.linspace(box[k, 0], box[k, 1], n, endpoint=k not in wrapping)
        for k, n in enumerate(grid_shape)
    ]
    return axes, box, wrapping


def _as_axes(coordinates: Vectors) -> Axes:
    return [np.array(axis, dtype=float) for axis in coordinates]
