"""What a mesh file holds, and its cells of any order as one table of linear ones."""

from itertools import permutations
from typing import NamedTuple

import numpy as np

from gmgn_problems.errors import InputError

# By dimension and corners: a cell as a quadrilateral or a hexahedron, whose corners may coincide.
AS_BOX = {
    (2, 3): [0, 1, 2, 2],
    (2, 4): [0, 1, 2, 3],
    (3, 4): [0, 1, 2, 2, 3, 3, 3, 3],
    (3, 5): [0, 1, 2, 3, 4, 4, 4, 4],
    (3, 6): [0, 1, 2, 2, 3, 4, 5, 5],
    (3, 8): [0, 1, 2, 3, 4, 5, 6, 7],
}
BOX_CORNERS = np.array([[i, j, k] for k in (0, 1) for i, j in ((0, 0), (1, 0), (1, 1), (0, 1))])


class Block(NamedTuple):
    """Cells of one kind."""

    dim: int
    corners: int
    reference: np.ndarray  # (nodes of a cell, dim): where they are in the reference cell
    nodes: np.ndarray  # (cells, nodes of a cell)
    numbers: np.ndarray  # (cells,): their places in the file


class Field(NamedTuple):
    name: str
    step: str
    on: str  # "node", "cell", or anything else
    values: np.ndarray


class MeshFile(NamedTuple):
    points: np.ndarray
    blocks: list[Block]
    fields: list[Field]
    step: str = ""


def linear_cells(blocks: list[Block], may_subdivide: bool) -> tuple[np.ndarray | None, np.ndarray]:
    """Those of the highest dimension, as lower ones mark walls; and their places in the file."""
    dim = max((block.dim for block in blocks), default=0)
    if dim == 1:
        raise InputError("The mesh has only lines. Save 1D data as arrays f, u and x, or as CSV.")
    if dim == 0:
        return None, np.zeros(0, int)
    blocks = [block for block in blocks if block.dim == dim]
    are_simplices = all(block.corners == dim + 1 for block in blocks)
    tables = []
    owners = []
    for block in blocks:
        if (dim, block.corners) not in AS_BOX:
            raise InputError("The mesh has polygons or polyhedra. Triangulate it first.")
        parts = _parts(block, may_subdivide)
        parts = parts if are_simplices else parts[:, AS_BOX[dim, block.corners]]
        tables.append(block.nodes[:, parts].reshape(-1, parts.shape[1]))
        owners.append(block.numbers.repeat(len(parts)))
    order = np.concatenate(owners).argsort(kind="stable")
    return np.concatenate(tables)[order], np.unique(np.concatenate(owners))


def _parts(block: Block, may_subdivide: bool) -> np.ndarray:
    """(parts, corners): linear cells between one cell's nodes, if those fill a lattice."""
    dim, corners = block.dim, block.corners
    is_simplex = corners == dim + 1
    as_listed = np.arange(corners)[None]
    if corners not in (dim + 1, 2**dim) or (is_simplex and block.nodes.shape[1] == corners):
        return as_listed
    unit = (block.reference - block.reference.min(0)) / np.ptp(block.reference, axis=0)
    paths = [BOX_CORNERS[:corners, :dim]]
    if is_simplex:  # in these coordinates it is one of a box's, each a path along the edges
        unit = unit[:, ::-1].cumsum(1)[:, ::-1]
        steps = (np.eye(dim, dtype=int)[list(axes)] for axes in permutations(range(dim)))
        paths = [np.vstack([0 * step[0], step.cumsum(0)]) for step in steps]
    for order in len(np.unique(unit[:, 0].round(6))) - 1 if may_subdivide else 1, 1:
        lattice = (unit * order).round(6)
        number = {tuple(place): k for k, place in enumerate(lattice)}
        parts = [
            [number.get(tuple(place)) for place in node + p] for node in lattice for p in paths
        ]
        parts = [part for part in parts if None not in part]
        if len(parts) == order**dim:
            return np.array(parts)
    return as_listed
