"""Unstructured triangles for a polygon with holes."""

from collections.abc import Sequence

import numpy as np
from scipy import sparse
from scipy.spatial import Delaunay, KDTree

from gmgn_problems.spaces import Mesh, simplices

JITTER = 0.3  # spacings: how far a node is moved off the lattice
SMOOTHINGS = 2


def polygon_mesh(outline: np.ndarray, holes: Sequence[np.ndarray], spacing: float) -> Mesh:
    """Each loop is (corners, 2). Nodes on the walls come first."""
    from matplotlib.path import Path  # slow to import, and only needed here

    walls = np.concatenate([_along(loop, spacing) for loop in (outline, *holes)])

    def is_inside(points: np.ndarray) -> np.ndarray:
        return np.sum([Path(loop).contains_points(points) for loop in (outline, *holes)], 0) == 1

    def cells_of(points: np.ndarray) -> np.ndarray:
        cells = Delaunay(points).simplices
        has_area = np.abs(simplices.signed_volumes(points[cells])) > 1e-6 * spacing**2
        return cells[has_area & is_inside(points[cells].mean(1))]

    count = int(1.2 * np.ptp(outline, axis=0).max() / spacing) + 1
    across, up = np.indices((count, count)).reshape(2, -1)
    lattice = np.stack([across + up % 2 / 2, up * 3**0.5 / 2], axis=1)
    lattice += np.random.default_rng(0).uniform(-JITTER, JITTER, lattice.shape)
    inner = outline.min(0) + spacing * lattice
    inner = inner[is_inside(inner) & (KDTree(walls).query(inner)[0] > 0.72 * spacing)]
    points = np.concatenate([walls, inner])
    for _ in range(SMOOTHINGS):
        cells = cells_of(points)
        entries = np.ones(cells.size), (cells.ravel(), np.repeat(np.arange(len(cells)), 3))
        touches = sparse.csr_array(entries, (len(points), len(cells)))
        means = touches @ points[cells].mean(1) / touches.sum(1).clip(min=1)[:, None]
        points[len(walls) :] = means[len(walls) :]
    return Mesh.checked(points, cells_of(points))


def _along(loop: np.ndarray, spacing: float) -> np.ndarray:
    sides = zip(loop, np.roll(loop, -1, axis=0), strict=True)
    return np.concatenate(
        [
            np.linspace(a, b, max(1, round(float(np.linalg.norm(b - a)) / spacing)), endpoint=False)
            for a, b in sides
        ]
    )
