"""The rule of cellwise.py on a mesh: the load is constant on each point's own part of the domain.

That part is the point's cell, or for a node its share of each cell around it, cut at the cells'
centroids. The parts nearest to x are integrated by the cones of cell_rule.py.
"""

from functools import cached_property
from itertools import permutations

import numpy as np
import torch
from scipy import sparse
from scipy.spatial import KDTree
from torch import Tensor

from gmgn_plugin.operators.quadrature.base import LocalCorrection
from gmgn_plugin.operators.quadrature.cell_rule import cones, padded
from gmgn_plugin.operators.quadrature.on_mesh import OnMesh
from gmgn_problems.spaces import Geometry, Mesh, simplices

NEAREST = {2: 14, 3: 6}  # by dimension: parts that are integrated
ROWS_AT_A_TIME = {2: 64, 3: 4}  # by dimension


class CellwiseOnMesh(OnMesh):
    loads = "cells"

    def __init__(self, geometry: Geometry, power: float | None = None) -> None:
        super().__init__(geometry, power)
        assert geometry.mesh is not None
        self._mesh = geometry.mesh
        self.rows_at_a_time = ROWS_AT_A_TIME[geometry.dim]

    @property
    def weights(self) -> np.ndarray:
        return self._mesh.volumes

    @cached_property
    def _rims(self) -> tuple[np.ndarray, sparse.csr_array]:
        """The corners of faces; and (point, face), the density of its load at those around it."""
        corners, owners = _parts(self._mesh)
        dim = self._mesh.dim
        vertices, cells = np.unique(corners.reshape(-1, dim), axis=0, return_inverse=True)
        faces = simplices.faces_of(vertices, cells.reshape(-1, dim + 1))
        # A face inside a part comes twice with one owner.
        numbers = simplices.face_numbers(faces.nodes) * self._mesh.size + owners[faces.cells]
        _, first, counts = np.unique(numbers, return_index=True, return_counts=True)
        outer = first[counts == 1]
        owner = owners[faces.cells[outer]]
        # A user's own weights may not be the parts' volumes.
        volumes = np.bincount(owners, np.abs(simplices.signed_volumes(corners)), self._mesh.size)
        density = self.weights[owner] / volumes[owner]
        shape = self._mesh.size, len(outer)
        around = sparse.csr_array((density, (owner, np.arange(len(outer)))), shape)
        return vertices[faces.nodes[outer]], around

    def _near(self, x: np.ndarray) -> list[np.ndarray]:
        mesh = self._mesh
        nearest = mesh.nearest(x, NEAREST[mesh.dim])
        corners, around = self._rims
        parts = nearest.ravel()
        faces, densities = padded(around[parts])
        points, weights = cones(
            x.repeat(nearest.shape[1], 0), corners[faces], densities, self.crowding
        )
        points = np.concatenate([points, mesh.points[parts, None]], axis=1)
        weights = np.hstack([weights, -self.weights[parts, None] * densities.any(1, keepdims=True)])
        return [points.reshape(len(x), -1, mesh.dim), weights.reshape(*nearest.shape, -1), nearest]

    def _correction_from(self, values: Tensor, offsets: Tensor, *rule: Tensor) -> LocalCorrection:
        shares, nearest = rule
        values = values.unflatten(1, shares.shape[1:])
        return LocalCorrection(nearest, torch.einsum("xjqoi,xjq->xoij", values, shares))


def _parts(mesh: Mesh) -> tuple[np.ndarray, np.ndarray]:
    """The corners of simplices that fill the domain, and the point that each belongs to."""
    corners = mesh.vertices[mesh.cells]
    if mesh.given_vertices is not None:
        count, rest = divmod(len(corners), mesh.size)  # of the simplices that a cell was cut into
        in_order = np.arange(len(corners)) // max(count, 1)
        return corners, KDTree(mesh.points).query(corners.mean(1))[1] if rest else in_order
    # From a corner to the middle of an edge, to that of a face, and to the centroid.
    orders = np.array(list(permutations(range(mesh.dim + 1))))
    chains = mesh.cells[:, orders].reshape(-1, mesh.dim + 1)
    # Summed in one order, so that cells which share an edge find the very same middle.
    middles = [mesh.vertices[np.sort(chains[:, : k + 1])].mean(1) for k in range(mesh.dim + 1)]
    return np.stack(middles, axis=1), chains[:, 0]
