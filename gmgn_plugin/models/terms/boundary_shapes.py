"""What H(x, b) looks like near the wall, which smooth boundary data cannot show.

    value:    a_b r^-dim, over its sum along the whole boundary. Beside a flat wall this is exactly
              Poisson's kernel, and on the wall it gives u = g.
    flux:     a_b times the field of a point source.

r is |x - b|, and a_b the part of the boundary that the point b stands for.
"""

from collections.abc import Callable

import numpy as np
from scipy.spatial import KDTree
from scipy.spatial.distance import cdist

from gmgn_problems.spaces import Geometry

ROWS_AT_A_TIME = 2048


def shape_matrix(kind: str, boundary: np.ndarray, own: Geometry) -> np.ndarray:
    """(output points, boundary points)."""
    at = own.outputs
    side = np.ptp(own.bounds, axis=1).max()
    boundary = boundary / side
    walls = own.sources.wall_points() / side
    if len(walls):  # the rest of the boundary, where g does not act
        distance, nearest = KDTree(boundary).query(walls)
        walls = walls[distance > 0.7 * _spacing(boundary)[nearest]]
    whole = np.vstack([boundary, walls])
    spacing = _spacing(whole)
    points = at.points / side
    runs = (points[k : k + ROWS_AT_A_TIME] for k in range(0, len(points), ROWS_AT_A_TIME))
    rows = [SHAPES[kind](cdist(run, whole), spacing, own.dim)[:, : len(boundary)] for run in runs]
    return np.concatenate(rows) * at.inside[:, None]


def _spacing(points: np.ndarray) -> np.ndarray:
    neighbours = min(2 * points.shape[1] - 1, len(points))
    return KDTree(points).query(points, neighbours)[0][:, 1:].mean(1).clip(min=1e-9)


def _value(distance: np.ndarray, spacing: np.ndarray, dim: int) -> np.ndarray:
    weights = spacing ** (dim - 1) / np.maximum(distance, 1e-9 * spacing) ** dim
    return weights / weights.sum(1, keepdims=True)


def _flux(distance: np.ndarray, spacing: np.ndarray, dim: int) -> np.ndarray:
    # At these distances the field is its own mean over the point's part of the wall.
    if dim == 2:
        return -spacing * np.log(np.maximum(distance, spacing / (2 * np.pi)))
    return spacing**2 / np.maximum(distance, spacing / 3.9)


SHAPES: dict[str, Callable[[np.ndarray, np.ndarray, int], np.ndarray]] = {
    "value": _value,
    "flux": _flux,
}
