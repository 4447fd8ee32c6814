"""Triangles and tetrahedra: their volumes, their outer faces, and rules to integrate over them.

A simplex is a row of indices into an array of vertices, (vertices, dim).
"""

import math
from itertools import combinations
from typing import NamedTuple

import numpy as np
from scipy.special import roots_jacobi

from gmgn_problems.errors import InputError

# Corners are numbered as VTK does. By their number: a cell as a hexahedron with some collapsed.
AS_HEXAHEDRON = {
    4: (0, 1, 2, 2, 3, 3, 3, 3),
    5: (0, 1, 2, 3, 4, 4, 4, 4),
    6: (0, 1, 2, 2, 3, 4, 5, 5),
    8: tuple(range(8)),
}
SIDES = [(0, 1, 2, 3), (4, 5, 6, 7), (0, 1, 5, 4), (1, 2, 6, 5), (2, 3, 7, 6), (3, 0, 4, 7)]
SHARP_TURN = 0.4  # radians; a wall that turns less at a node has no corner there
HALVES = [(0, 1, 2), (0, 2, 3)]


class Faces(NamedTuple):
    nodes: np.ndarray  # (faces, dim), ordered so that `area_vectors` points out of the cell
    cells: np.ndarray  # (faces,): the cell that each belongs to


def signed_volumes(corners: np.ndarray) -> np.ndarray:
    """From (cells, dim + 1, dim)."""
    return np.linalg.det(corners[:, 1:] - corners[:, :1]) / math.factorial(corners.shape[2])


def area_vectors(corners: np.ndarray) -> np.ndarray:
    """(..., dim): each face's normal times its length or area, from its corners (..., dim, dim)."""
    edges = corners[..., 1:, :] - corners[..., :1, :]
    if corners.shape[-1] == 2:
        return np.stack([edges[..., 0, 1], -edges[..., 0, 0]], axis=-1)
    return np.cross(edges[..., 0, :], edges[..., 1, :]) / 2


def longest_edges(corners: np.ndarray) -> np.ndarray:
    ends = combinations(range(corners.shape[1]), 2)
    return np.max([np.linalg.norm(corners[:, a] - corners[:, b], axis=1) for a, b in ends], axis=0)


def faces_of(vertices: np.ndarray, cells: np.ndarray) -> Faces:
    """Every face of every cell, so an inner one comes twice."""
    count = cells.shape[1]
    nodes = np.stack([np.delete(cells, k, axis=1) for k in range(count)], axis=1)
    nodes = nodes.reshape(-1, count - 1)
    opposite = vertices[cells.ravel()]
    corners = vertices[nodes]
    inward = (area_vectors(corners) * (opposite - corners[:, 0])).sum(1) > 0
    nodes[inward] = nodes[inward][:, [1, 0, 2][: count - 1]]
    return Faces(nodes, np.repeat(np.arange(len(cells)), count))


def face_numbers(nodes: np.ndarray) -> np.ndarray:
    """(faces,): equal for faces with the same nodes, and counted from 0."""
    numbers = np.zeros(len(nodes), np.int64)
    for column in np.sort(nodes, axis=1).T:
        numbers = np.unique(numbers * (nodes.max() + 1) + column, return_inverse=True)[1]
    return numbers


def outer_faces(vertices: np.ndarray, cells: np.ndarray) -> Faces:
    """Those that no two cells share."""
    faces = faces_of(vertices, cells)
    numbers = face_numbers(faces.nodes)
    alone = np.bincount(numbers)[numbers] == 1
    return Faces(faces.nodes[alone], faces.cells[alone])


def gauss_rule(dim: int, count: int) -> tuple[np.ndarray, np.ndarray]:
    """Barycentric points (count^dim, dim + 1), and weights that add up to 1.

    It is Stroud's conical product, exact to degree 2 count - 1.
    """
    points = np.ones((1, 1))
    weights = np.ones(1)
    for power in range(dim):
        t, shares = roots_jacobi(count, 0, power)
        t = np.repeat((t + 1) / 2, len(points))[:, None]
        points = np.hstack([1 - t, t * np.tile(points, (count, 1))])
        weights = np.outer(shares / shares.sum(), weights).ravel()
    return points, weights


def split(cells: np.ndarray, dim: int) -> np.ndarray:
    """(cells, parts, dim + 1), from quadrilaterals, pyramids, wedges or hexahedra too.

    Some parts may repeat a node, and so be empty.
    """
    if cells.shape[1] == dim + 1:
        return cells[:, None]
    if (dim, cells.shape[1]) == (2, 4):
        return cells[:, HALVES]
    if dim == 2 or cells.shape[1] not in AS_HEXAHEDRON:
        raise InputError(
            f"The cells have {cells.shape[1]} nodes each, in {dim}D. Give triangles or "
            "quadrilaterals in 2D, and tetrahedra or hexahedra in 3D, by their corners alone."
        )
    # Each side is cut from its lowest node, so that neighbouring cells cut it alike.
    sides = cells[:, AS_HEXAHEDRON[cells.shape[1]]][:, SIDES]
    sides = np.take_along_axis(sides, (sides.argmin(2)[..., None] + np.arange(4)) % 4, axis=2)
    bases = sides[:, :, HALVES].reshape(len(cells), -1, 3)
    apex = np.broadcast_to(cells.min(1)[:, None, None], (*bases.shape[:2], 1))
    return np.concatenate([apex, bases], axis=2)


def without_empty(parts: np.ndarray) -> np.ndarray:
    """(simplices, dim + 1), from what `split` gave."""
    cells = parts.reshape(-1, parts.shape[2])
    return cells[(np.diff(np.sort(cells, axis=1), axis=1) > 0).all(1)]


def re_entrant_corners(corners: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """In 2D: where a wall of these faces turns away from the domain, and by how much."""
    dim = corners.shape[2]
    if dim == 3:
        return np.zeros((0, dim)), np.zeros(0)
    starting_at = {tuple(start): k for k, start in enumerate(corners[:, 0])}
    following = [starting_at.get(tuple(end), k) for k, end in enumerate(corners[:, 1])]
    edges = (corners[:, 1] - corners[:, 0]) @ np.array([1, 1j])
    turns = -np.angle(edges[following] / edges)
    return corners[turns > SHARP_TURN, 1], turns[turns > SHARP_TURN]
