"""Scattered points, such as sensors, in the domain of another space."""

from dataclasses import dataclass

import numpy as np
from scipy.interpolate import RBFInterpolator

from gmgn_problems.errors import InputError
from gmgn_problems.spaces.base import Space

NEIGHBOURS = 64


@dataclass(frozen=True, eq=False)
class Points(Space):
    locations: np.ndarray
    within: Space

    def __post_init__(self) -> None:
        dim = self.dim
        if self.locations.shape[1:] != (dim,) or not np.isfinite(self.locations).all():
            raise InputError(
                f"Each sensor needs {dim} finite coordinates, like f's grid. "
                f"Give them as (points, {dim})."
            )

    @property
    def shape(self) -> tuple[int, ...]:
        return (len(self.locations),)

    @property
    def points(self) -> np.ndarray:
        return self.locations

    @property
    def dim(self) -> int:
        return self.within.dim

    @property
    def bounds(self) -> np.ndarray:
        corners_and_points = np.vstack([self.within.bounds.T, self.locations])
        return np.stack([corners_and_points.min(0), corners_and_points.max(0)], axis=1)

    @property
    def volumes(self) -> np.ndarray:
        """The points share the domain equally."""
        return np.full(self.size, self.within.volumes.sum() / self.size)

    def interpolate(self, values: np.ndarray, target: Space) -> np.ndarray:
        distinct, first = np.unique(self.locations, axis=0, return_index=True)
        low = self.bounds[:, 0]
        extent = np.ptp(self.bounds, axis=1)
        spline = RBFInterpolator(
            (distinct - low) / extent, values[first], neighbors=NEIGHBOURS, kernel="cubic"
        )
        return spline((target.points - low) / extent)

    def has_points_of(self, other: Space) -> bool:
        return isinstance(other, Points) and np.array_equal(self.locations, other.locations)

    def describe(self) -> str:
        return f"{self.size} sensors"
