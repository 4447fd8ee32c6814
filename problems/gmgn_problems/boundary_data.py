"""Where boundary data act, and how they move to other points, as another mesh has them."""

from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.interpolate import RBFInterpolator
from scipy.spatial import KDTree

from gmgn_problems.errors import InputError, log

SAME_POINT = 1e-6  # of the boundary's extent
NEIGHBOURS = {2: 8, 3: 24}  # by dimension


class Boundary(NamedTuple):
    points: np.ndarray  # (count, dim)
    channels: int = 1


def shape_of_g(channels: int, count: int) -> tuple[int, ...]:
    """Of one sample. A single channel has no axis."""
    return (count,) if channels == 1 else (channels, count)


def channel_peaks(g: np.ndarray) -> np.ndarray:
    """What to divide g by, so that its channels' units do not matter."""
    sizes = np.abs(g).max((0, -1), keepdims=True, initial=0)
    return np.where(sizes > 0, sizes, 1)


def moved(g: np.ndarray, points: np.ndarray, wanted: np.ndarray) -> np.ndarray:
    """From (..., points) to (..., wanted)."""
    if np.array_equal(points, wanted):
        return g
    extent = np.ptp(np.vstack([points, wanted]), axis=0).max()
    # Walls that are listed in turn have each corner twice. It gets the mean of its values.
    places = np.round(points / (SAME_POINT * extent or 1)) + 0.0
    _, first, which = np.unique(places, axis=0, return_index=True, return_inverse=True)
    if len(first) < len(points):
        is_at = sparse.csr_array((np.ones(len(points)), (np.arange(len(points)), which.ravel())))
        g = (g.reshape(-1, len(points)) @ is_at / is_at.sum(0)).reshape(*g.shape[:-1], -1)
        points = points[first]
    distance, nearest = KDTree(points).query(wanted)
    if distance.max() <= SAME_POINT * extent:
        return g[..., nearest]
    count, dim = points.shape
    spacing = KDTree(points).query(points, 2)[0][:, 1].max() if count > 2 else 0
    if distance.max() > spacing:
        raise InputError(
            f"The model takes g at {wanted[distance.argmax()].tolist()}, but no point of "
            "boundary_points is near that. Give g on the same walls as in training."
        )
    log.info("g is interpolated from its %d points to the model's %d.", count, len(wanted))
    # Points along a flat wall cannot determine a plane, so the polynomial is a constant.
    spline = RBFInterpolator(
        points / spacing, g.T, min(NEIGHBOURS[dim], count), 0, "multiquadric", 0.3, 0
    )
    return spline(wanted / spacing).T
