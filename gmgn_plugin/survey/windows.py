"""Gaussians well inside the domain, against which the pairs show how the system acts locally."""

from typing import NamedTuple

import numpy as np
from scipy.spatial import KDTree

from gmgn_problems.spaces import Geometry, Space

CENTRES = 12
CLEARANCE = 4.8  # widths from any wall


class Windows(NamedTuple):
    centres: np.ndarray  # (centre, dim); none on too coarse a grid
    width: float

    @classmethod
    def within(cls, geometry: Geometry, share: float) -> "Windows":
        """As wide as this share of the domain's greatest depth, if the points resolve that."""
        sources = geometry.sources
        points = np.random.default_rng(0).permutation(sources.points[sources.inside])[:2000]
        if len(walls := sources.wall_points()):
            depths = KDTree(walls).query(points)[0]
        else:
            depths = np.full(len(points), np.ptp(sources.bounds, axis=1).max() / 2)
        spacing = coarsest_spacing(geometry)
        if geometry.output_axes and not geometry.shares_grid:  # u's grid must hold them too
            for k, axis in enumerate(geometry.output_axes):
                spacing = max(spacing, np.diff(axis).max(initial=0))
                if k not in sources.periodic:
                    depths = np.min([depths, points[:, k] - axis[0], axis[-1] - points[:, k]], 0)
        width = max(share * depths.max(), 1.2 * spacing)
        return cls(points[depths > CLEARANCE * width][:CENTRES], width)


def offsets_in_widths(space: Space, centre: np.ndarray, width: float) -> np.ndarray:
    """The shortest, where an axis wraps around."""
    offsets = space.points - centre
    for axis in space.periodic:
        period = np.ptp(space.bounds[axis])
        offsets[:, axis] -= period * np.round(offsets[:, axis] / period)
    return offsets / width


def coarsest_spacing(geometry: Geometry) -> float:
    if mesh := geometry.mesh:
        return float(np.quantile(mesh.spacing, 0.9))
    return float(max(np.diff(axis).max() for axis in geometry.grid.axes))
