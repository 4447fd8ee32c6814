"""Cells for bare points: Delaunay's, less those that span a hole or a bay.

A cell spans one if its longest edge is long beside the spacing of the points at its corners.
"""

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components
from scipy.spatial import Delaunay, KDTree, QhullError

from gmgn_problems.errors import InputError
from gmgn_problems.spaces import simplices

# By dimension: the spacing is the distance to this neighbour, about one and a half cells.
NEIGHBOUR = {2: 8, 3: 18}
LONG = 1.45  # spacings
# By dimension: a hole of fewer cells than this is only a gap between random points.
SMALLEST_HOLE = {2: 6, 3: 40}
JITTER = 1e-6  # spacings: breaks the ties of points on a lattice, which would give flat cells


def triangulated(points: np.ndarray) -> np.ndarray:
    dim = points.shape[1]
    spacing = KDTree(points).query(points, [min(NEIGHBOUR[dim] + 1, len(points))])[0][:, 0]
    noise = np.random.default_rng(0).standard_normal(points.shape)
    try:
        delaunay = Delaunay(points - points.mean(0) + JITTER * spacing[:, None] * noise)
    except QhullError as error:
        raise InputError(f"The {len(points)} points fill no {dim}D domain. Give more.") from error
    cells = delaunay.simplices.astype(np.int64)
    is_long = simplices.longest_edges(points[cells]) > LONG * spacing[cells].max(1)
    kept = ~is_long | _in_small_holes(is_long, delaunay.neighbors, SMALLEST_HOLE[dim])
    for point in np.setdiff1d(np.arange(len(points)), cells[kept]):  # no point may be left out
        own = np.flatnonzero((cells == point).any(1))
        kept[own[simplices.longest_edges(points[cells[own]]).argmin()]] = True
    return cells[_without_flat_rim(points, cells, kept, delaunay.neighbors)]


def _in_small_holes(removed: np.ndarray, neighbours: np.ndarray, smallest: int) -> np.ndarray:
    cell, side = np.nonzero(removed[:, None] & removed[neighbours] & (neighbours >= 0))
    links = sparse.csr_array(
        (np.ones(len(cell)), (cell, neighbours[cell, side])), [len(removed)] * 2
    )
    hole = connected_components(links, directed=False)[1]
    reaches_out = np.bincount(hole, (neighbours < 0).any(1)) > 0
    return removed & ((np.bincount(hole) < smallest) & ~reaches_out)[hole]


def _without_flat_rim(
    points: np.ndarray, cells: np.ndarray, kept: np.ndarray, neighbours: np.ndarray
) -> np.ndarray:
    """Points on a straight wall give flat cells outside it, which would hide those points."""
    corners = points[cells]
    sizes = simplices.longest_edges(corners) ** points.shape[1]
    is_flat = np.abs(simplices.signed_volumes(corners)) < 100 * JITTER * sizes
    while (rim := kept & is_flat & ((neighbours < 0) | ~kept[neighbours]).any(1)).any():
        kept = kept & ~rim
    if not kept.any():
        raise InputError("The points lie on one line or plane. Give only the coordinates along it.")
    return kept


def grown(points: np.ndarray, cells: np.ndarray, volume: float) -> np.ndarray:
    """The points, with the outermost moved out until the cells have this volume.

    The centres of finite volumes end half a cell short of the wall.
    """
    faces = simplices.outer_faces(points, cells).nodes
    dim = points.shape[1]
    areas = simplices.area_vectors(points[faces])
    sizes = np.linalg.norm(areas, axis=1)
    normals = areas / sizes.clip(min=1e-300)[:, None]
    # Each point moves so that the faces around it move by one, as nearly as they can.
    spread = np.zeros((len(points), dim, dim))
    pull = np.zeros_like(points)
    np.add.at(spread, faces, (areas[:, :, None] * normals[:, None])[:, None])
    np.add.at(pull, faces, areas[:, None])
    outward = (np.linalg.pinv(spread, 0.2, hermitian=True) @ pull[..., None])[..., 0]
    moved = points
    for _ in range(3):
        lacking = volume - np.abs(simplices.signed_volumes(moved[cells])).sum()
        moved = moved + outward * lacking / sizes.sum()
    return moved
