"""Where f and u live."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import reduce
from typing import Any

import numpy as np

from gmgn_problems.axes import Axes, check_axis, even_axes, points_of, same_axes, shape_of
from gmgn_problems.errors import InputError, require_integer, require_memory

Vectors = Sequence[Any]


@dataclass(frozen=True)
class Geometry:
    """f is on `sources`, inside `mask`. u is on `outputs` or, failing that, at `sensors`."""

    sources: Axes
    outputs: Axes | None
    sensors: np.ndarray | None = None
    mask: np.ndarray | None = None

    @classmethod
    def from_arguments(
        cls,
        grid_shape: Sequence[int] | None = None,
        domain: Vectors | None = None,
        coordinates: Vectors | None = None,
        output_coordinates: Vectors | None = None,
        sensors: Vectors | None = None,
        mask: Vectors | None = None,
    ) -> "Geometry":
        if (grid_shape is None) == (coordinates is None) or not (
            coordinates is None or domain is None
        ):
            raise InputError("Give either grid_shape, with a domain, or coordinates.")
        sources = _even_axes(grid_shape, domain) if coordinates is None else _as_axes(coordinates)
        outputs = sources if output_coordinates is None else _as_axes(output_coordinates)
        if len(outputs) != len(sources):
            raise InputError(f"output_coordinates needs {len(sources)} axes, like f's grid.")
        inside = None if mask is None else np.array(mask, dtype=bool)
        if inside is not None and inside.shape != shape_of(sources):
            raise InputError(f"mask is shaped {inside.shape}; f's grid is {shape_of(sources)}.")
        if sensors is None:
            return cls(sources, sources if same_axes(sources, outputs) else outputs, mask=inside)
        points = np.array(sensors, dtype=float)
        if output_coordinates is not None or points.shape[1:] != (len(sources),):
            raise InputError(f"Give sensors as (points, {len(sources)}), and no output grid.")
        return cls(sources, None, points, inside)

    @property
    def dim(self) -> int:
        return len(self.sources)

    @property
    def source_shape(self) -> tuple[int, ...]:
        return shape_of(self.sources)

    @property
    def output_shape(self) -> tuple[int, ...]:
        return shape_of(self.outputs) if self.outputs else (len(self.output_points),)

    @property
    def shares_grid(self) -> bool:
        return same_axes(self.sources, self.outputs)

    @property
    def output_points(self) -> np.ndarray:
        return points_of(self.outputs or []) if self.sensors is None else self.sensors

    @property
    def bounds(self) -> np.ndarray:
        """[low, high] per axis of the box that holds every point of f and u."""
        outputs = self.outputs or list(self.output_points.T)
        both = [np.concatenate(pair) for pair in zip(self.sources, outputs, strict=True)]
        return np.array([[axis.min(), axis.max()] for axis in both])

    @property
    def source_weights(self) -> np.ndarray:
        weights = trapezoid_weights(self.sources)
        return weights if self.mask is None else weights * self.mask.ravel()

    @property
    def output_mask(self) -> np.ndarray:
        """Flat; false where u is outside the domain. The mask applies to u on f's grid only."""
        if self.mask is not None and self.shares_grid:
            return self.mask.ravel()
        return np.ones(np.prod(self.output_shape), dtype=bool)

    @property
    def output_weights(self) -> np.ndarray:
        """Sensors share the domain's volume equally."""
        if self.outputs:
            return trapezoid_weights(self.outputs) * self.output_mask
        return np.full(self.output_shape, self.source_weights.sum() / self.output_shape[0])


def trapezoid_weights(axes: Axes) -> np.ndarray:
    per_axis = [np.convolve(np.diff(axis), [0.5, 0.5]) for axis in axes]
    return reduce(np.multiply.outer, per_axis).ravel()


def coarse_indices(size: int) -> np.ndarray:
    """Every second point, and the last."""
    return np.unique(np.append(np.arange(0, size, 2), size - 1))


def _even_axes(grid_shape: Any, domain: Vectors | None) -> Axes:
    if np.ndim(grid_shape) != 1 or not 1 <= len(grid_shape) <= 3:
        raise InputError(f"grid_shape is {grid_shape}. Give 1 to 3 sizes, such as [65, 65].")
    for size in grid_shape:
        require_integer("Each entry of grid_shape", size, 2)
    require_memory(200 * np.prod(grid_shape, dtype=float), "This grid", "Use fewer points.")
    box = np.array([[0, 1]] * len(grid_shape) if domain is None else domain, dtype=float)
    if box.shape != (len(grid_shape), 2) or not (box[:, 0] < box[:, 1]).all():
        raise InputError(f"domain is {domain}. Give [low, high] for each axis of {grid_shape}.")
    return even_axes(box, grid_shape)


def _as_axes(coordinates: Vectors) -> Axes:
    axes = [np.array(axis, dtype=float) for axis in coordinates]
    if not 1 <= len(axes) <= 3:
        raise InputError("Give coordinates as a list of 1 to 3 vectors, one per axis.")
    for axis in axes:
        check_axis(axis)
    return axes
