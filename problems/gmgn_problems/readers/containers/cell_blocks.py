"""The blocks of cells in a mesh file, as one table. Their nodes are in VTK's order."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from gmgn_problems.errors import InputError

# Each kind as a quadrilateral or a hexahedron, some of whose corners may coincide.
_AS_BOX = {
    "triangle": [0, 1, 2, 2],
    "quad": [0, 1, 2, 3],
    "tetra": [0, 1, 2, 2, 3, 3, 3, 3],
    "pyramid": [0, 1, 2, 3, 4, 4, 4, 4],
    "wedge": [0, 1, 2, 2, 3, 4, 5, 5],
    "hexahedron": [0, 1, 2, 3, 4, 5, 6, 7],
}
# Quadratic cells as linear ones, so that every node is used.
_SUBDIVIDED = {
    "triangle6": [[0, 3, 5], [3, 1, 4], [5, 4, 2], [3, 4, 5]],
    "quad9": [[0, 4, 8, 7], [4, 1, 5, 8], [8, 5, 2, 6], [7, 8, 6, 3]],
    "tetra10": [
        *([0, 4, 6, 7], [4, 1, 5, 8], [6, 5, 2, 9], [7, 8, 9, 3]),
        *([4, 5, 6, 8], [4, 6, 7, 8], [5, 6, 8, 9], [6, 7, 8, 9]),
    ],
}


def merged_cells(blocks: Sequence[Any], may_subdivide: bool) -> tuple[np.ndarray | None, list[int]]:
    """The cells of the highest dimension, and which blocks they are from. Lower ones mark walls."""
    dim = max((block.dim for block in blocks), default=0)
    chosen = [k for k, block in enumerate(blocks) if block.dim == dim]
    if dim == 1:
        raise InputError("The mesh has only lines. Save 1D data as arrays f, u and x, or as CSV.")
    if dim == 0:
        return None, chosen
    tables = []
    for block in (blocks[k] for k in chosen):
        kind = block.type.rstrip("0123456789")
        if kind not in _AS_BOX:
            raise InputError(f"The mesh has cells of type {block.type}. Triangulate it first.")
        cells = block.data[:, : len(set(_AS_BOX[kind]))]
        if may_subdivide and block.type in _SUBDIVIDED:
            cells = block.data[:, _SUBDIVIDED[block.type]].reshape(-1, cells.shape[1])
        tables.append((kind, cells))
    if {kind for kind, _ in tables} <= {"triangle", "tetra"}:
        return np.concatenate([cells for _, cells in tables]), chosen
    return np.concatenate([cells[:, _AS_BOX[kind]] for kind, cells in tables]), chosen
