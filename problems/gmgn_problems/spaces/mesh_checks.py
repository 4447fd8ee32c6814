"""What makes a mesh valid. Each refusal names the node or the cell at fault, counted from 0."""

import numpy as np
from scipy.spatial import KDTree

from gmgn_problems.errors import InputError, log
from gmgn_problems.spaces import simplices

COINCIDENT = 1e-10  # of the domain's extent
FLAT = 1e-9  # of the cube of a cell's longest edge
NEIGHBOURS = 20
SURFACE = 0.3  # they are thinner than this share of their width


def checked_points(given: object, name: str = "points") -> np.ndarray:
    points = np.array(given, dtype=float)
    if points.ndim != 2 or points.shape[1] not in (2, 3) or len(points) <= points.shape[1]:
        raise InputError(
            f"The {name} are shaped {points.shape}. Give them as (nodes, 2) or (nodes, 3); points "
            "on a line are the coordinates of a grid."
        )
    for node in np.flatnonzero(~np.isfinite(points).all(1)):
        raise InputError(f"Node {node} is at {points[node].tolist()}. Give it a finite position.")
    return points


def is_planar(points: np.ndarray) -> bool:
    """Mesh files give a plane mesh a third coordinate, the same at every node."""
    sides = np.ptp(points, axis=0)
    return len(sides) == 3 and bool(sides[2] <= COINCIDENT * sides.max())


def require_no_surface(points: np.ndarray) -> None:
    """Of bare points in 3D: each one's neighbours are nearly in a plane, and not as layers are."""
    if points.shape[1] < 3 or len(points) < 4 * NEIGHBOURS:
        return
    unit = points / np.ptp(points, axis=0).clip(min=1e-300)
    around = unit[KDTree(unit).query(unit[:: -(-len(unit) // 500)], NEIGHBOURS)[1]]
    spreads = np.linalg.svd(around - around.mean(1, keepdims=True), compute_uv=False)
    thickness = spreads[:, 2] / spreads[:, 1].clip(min=1e-300)
    if np.median(thickness) > 1e-5 and np.quantile(thickness, 0.9) < SURFACE:
        raise InputError(
            "The points lie on a curved surface, and surfaces are not supported: they would be "
            "taken for a solid. Give two coordinates along it; or, if it is a solid, its 'cells'."
        )


def checked_cells(given: object, nodes: np.ndarray) -> np.ndarray:
    """As simplices (cells, parts, dim + 1), counted from 0."""
    cells = np.array(given)
    count, dim = nodes.shape
    if cells.ndim != 2 or not cells.size or cells.dtype.kind not in "iuf":
        raise InputError(f"The cells are shaped {cells.shape}. Give them as (cells, {dim + 1}).")
    if dim == 3 and cells.shape[1] == 3:
        raise InputError(
            "Cell 0 is a triangle, but the points are in 3D: this is a surface. Give a mesh of "
            "the volume, or of a plane with two coordinates."
        )
    for cell in np.flatnonzero((cells != np.round(cells)).any(1)):
        raise InputError(f"Cell {cell} is {cells[cell].tolist()}. Give the numbers of its nodes.")
    cells = cells.astype(np.int64)
    first = _first_number(cells, nodes)
    for cell in np.flatnonzero(((cells < first) | (cells >= count + first)).any(1)):
        raise InputError(
            f"Cell {cell} has the nodes {cells[cell].tolist()}, but there are {count} points, so "
            "one is out of range. Count them from 0 or from 1."
        )
    if first:
        log.info("The cells count their nodes from 1.")
    parts = simplices.split(cells - first, dim)
    require_apart(nodes, np.unique(parts))
    corners = nodes[parts.reshape(-1, dim + 1)]
    volumes = np.abs(simplices.signed_volumes(corners)).reshape(len(cells), -1)
    sizes = simplices.longest_edges(corners).reshape(volumes.shape).max(1) ** dim
    for cell in np.flatnonzero(volumes.sum(1) <= FLAT * sizes):
        raise InputError(
            f"Cell {cell}, with the nodes {cells[cell].tolist()}, is flat: it has no "
            f"{'area' if dim == 2 else 'volume'}. Remove it, or mesh again. A surface in 3D is "
            "not supported."
        )
    _require_no_repeats(cells)
    return parts


def _first_number(cells: np.ndarray, nodes: np.ndarray) -> int:
    """With unused nodes both counts can fit. The wrong one stretches cells across the mesh."""
    if cells.min() != 1 or cells.max() > len(nodes):
        return 0
    if cells.max() == len(nodes):
        return 1
    lengths = [simplices.longest_edges(nodes[cells - first]).sum() for first in (0, 1)]
    return int(lengths[1] < lengths[0])


def with_nodes_merged(
    given: np.ndarray, cells: np.ndarray | None
) -> tuple[np.ndarray, np.ndarray | None, np.ndarray]:
    """The points and cells with one node at each place, and which of those each old node is."""
    points = checked_points(given)
    every = used = np.arange(len(points))
    if cells is not None:
        if cells.dtype.kind not in "iu" or cells.ndim != 2 or not cells.size:
            return points, cells, every  # `checked_cells` names the fault
        from_zero = cells - _first_number(cells, points)
        if from_zero.min() < 0 or from_zero.max() >= len(points):
            return points, cells, every
        used = np.unique(from_zero)
    places = np.round(points[used] / (COINCIDENT * np.ptp(points[used], axis=0).max() or 1))
    _, first, which = np.unique(places + 0.0, axis=0, return_index=True, return_inverse=True)
    if len(first) == len(used):
        return points, cells, every
    twins = every.copy()
    twins[used] = used[first][which.ravel()]
    kept, origins = np.unique(twins, return_inverse=True)
    return points[kept], None if cells is None else origins[from_zero], origins


def require_apart(points: np.ndarray, used: np.ndarray) -> None:
    apart = COINCIDENT * np.ptp(points[used], axis=0).max()
    distance, nearest = KDTree(points[used]).query(points[used], 2)
    for k in np.flatnonzero(distance[:, 1] <= apart):
        first, second = sorted(used[nearest[k]])
        raise InputError(
            f"Nodes {first} and {second} coincide, at {points[first].tolist()}. Merge them; or, "
            "for the two sides of a slit, move them a little apart."
        )


def _require_no_repeats(cells: np.ndarray) -> None:
    numbers = simplices.face_numbers(cells)
    for number in np.flatnonzero(np.bincount(numbers) > 1):
        first, second = np.flatnonzero(numbers == number)[:2]
        raise InputError(f"Cells {first} and {second} have the same nodes. Remove one of them.")


def checked_weights(given: object, count: int) -> np.ndarray:
    weights = np.array(given, dtype=float).squeeze()
    if weights.shape != (count,):
        raise InputError(f"The weights are shaped {weights.shape}. Give one a point: ({count},).")
    for node in np.flatnonzero(~(np.isfinite(weights) & (weights >= 0))):
        raise InputError(f"Node {node} has the weight {weights[node]}. Give volumes, 0 or more.")
    if not weights.any():
        raise InputError("Every weight is zero. Give each point's volume, or leave them out.")
    return weights
