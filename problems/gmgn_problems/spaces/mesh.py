"""Points in 2D or 3D with no grid: a mesh's nodes, the centres of its cells, or bare points."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse
from scipy.spatial import KDTree

from gmgn_problems.spaces import mesh_checks, scattered, simplices
from gmgn_problems.spaces.base import Domain, Space
from gmgn_problems.spaces.lagrange import as_sparse
from gmgn_problems.spaces.triangulation import grown, triangulated

SAME_POINT = 1e-3  # of the spacing
# Weights that add up to this much more than the points' hull belong to the centres of cells.
BEYOND_THE_HULL = 1.005
# A wall is thin if the domain begins again within this many cells behind it.
THIN = 1.5
SLOPE_POINTS = 2000


@dataclass(frozen=True, eq=False)
class Mesh(Domain):
    """Build one with `checked`. Values are at `locations`; `given_cells` index `given_vertices`,
    or else the locations themselves. Without cells, they are found when first needed."""

    locations: np.ndarray
    given_cells: np.ndarray | None = None
    weights: np.ndarray | None = None
    given_vertices: np.ndarray | None = None

    @classmethod
    def checked(
        cls, points: Any, cells: Any = None, weights: Any = None, vertices: Any = None
    ) -> "Mesh":
        points = mesh_checks.checked_points(points)
        nodes = points if vertices is None else mesh_checks.checked_points(vertices, "vertices")
        if mesh_checks.is_planar(nodes):
            points, nodes = points[:, :2], nodes[:, :2]
        if weights is not None:
            weights = mesh_checks.checked_weights(weights, len(points))
        if cells is None:
            mesh_checks.require_apart(points, np.arange(len(points)))
            return cls(points, None, weights)
        cells = simplices.without_empty(mesh_checks.checked_cells(cells, nodes))
        return cls(points, cells, weights, None if vertices is None else nodes)

    @classmethod
    def on_cells(cls, vertices: np.ndarray, cells: np.ndarray) -> "Mesh":
        """With a value at the centroid of each cell."""
        vertices = mesh_checks.checked_points(vertices)
        vertices = vertices[:, :2] if mesh_checks.is_planar(vertices) else vertices
        parts = mesh_checks.checked_cells(cells, vertices)
        corners = vertices[parts]
        shares = np.abs(simplices.signed_volumes(np.concatenate(corners))).reshape(len(parts), -1)
        centroids = (corners.mean(2) * shares[..., None]).sum(1) / shares.sum(1, keepdims=True)
        return cls(centroids, simplices.without_empty(parts), shares.sum(1), vertices)

    def as_arguments(self) -> dict[str, Any]:
        """The inverse of `checked`."""
        return {
            "points": self.locations,
            "cells": self.given_cells,
            "weights": self.weights,
            "vertices": self.given_vertices,
        }

    @property
    def shape(self) -> tuple[int, ...]:
        return (len(self.locations),)

    @property
    def points(self) -> np.ndarray:
        return self.locations

    @property
    def dim(self) -> int:
        return self.locations.shape[1]

    @cached_property
    def cells(self) -> np.ndarray:
        if self.given_cells is None:
            return triangulated(self.locations)
        return self.given_cells

    @cached_property
    def vertices(self) -> np.ndarray:
        if self.given_vertices is not None:
            return self.given_vertices
        if self.given_cells is None and self.weights is not None:
            hull = np.abs(simplices.signed_volumes(self.locations[self.cells])).sum()
            # Weights in other units, such as ones, say nothing of the domain.
            if BEYOND_THE_HULL * hull < self.weights.sum() < 2 * hull:
                return grown(self.locations, self.cells, self.weights.sum())
        return self.locations

    @property
    def is_on_vertices(self) -> bool:
        return self.vertices is self.locations

    @cached_property
    def cell_volumes(self) -> np.ndarray:
        return np.abs(simplices.signed_volumes(self.vertices[self.cells]))

    @cached_property
    def bounds(self) -> np.ndarray:  # type: ignore[override]
        corners = self.vertices[np.unique(self.cells)]
        return np.stack([corners.min(0), corners.max(0)], axis=1)

    @cached_property
    def volumes(self) -> np.ndarray:  # type: ignore[override]
        """The user's own weights, or else an equal share of each cell for each of its corners."""
        if self.weights is not None:
            return self.weights
        if self.is_on_vertices:
            shares = np.repeat(self.cell_volumes / (self.dim + 1), self.dim + 1)
            return np.bincount(self.cells.ravel(), shares, self.size)
        nearest = KDTree(self.locations).query(self.vertices[self.cells].mean(1))[1]
        return np.bincount(nearest, self.cell_volumes, self.size)

    @property
    def inside(self) -> np.ndarray:
        """False at nodes that no cell uses."""
        if self.given_cells is None or not self.is_on_vertices:
            return super().inside
        return np.bincount(self.cells.ravel(), minlength=self.size) > 0

    @cached_property
    def spacing(self) -> np.ndarray:
        """(size,): about the distance from each point to its neighbours."""
        distance = self._tree.query(self.locations, min(2 * self.dim + 1, self._tree.n))[0]
        return distance[:, 1:].mean(1)

    @cached_property
    def boundary(self) -> simplices.Faces:
        return simplices.outer_faces(self.vertices, self.cells)

    @cached_property
    def is_thin(self) -> np.ndarray:
        """(boundary faces,): whether each is one side of a slit."""
        if self.given_cells is None:  # bare points cannot show one
            return np.zeros(len(self.boundary.nodes), bool)
        corners = self.vertices[self.boundary.nodes]
        centres = corners.mean(1)
        areas = simplices.area_vectors(corners)
        normals = areas / np.linalg.norm(areas, axis=1, keepdims=True).clip(min=1e-300)
        others = KDTree(centres).query(centres, min(6 * self.dim, len(centres)))[1]
        offsets = centres[others] - centres[:, None]
        sizes = simplices.longest_edges(corners)
        behind = (offsets * normals[:, None]).sum(2)
        opposed = (normals[others] * normals[:, None]).sum(2) < -0.9
        close = np.linalg.norm(offsets, axis=2) < THIN * sizes[:, None]
        return (opposed & close & (behind > 0)).any(1)

    @property
    def slit_faces(self) -> np.ndarray:
        """(faces, dim, dim): their corners."""
        if self.given_cells is None:
            return np.zeros((0, self.dim, self.dim))
        return self.vertices[self.boundary.nodes[self.is_thin]]

    @property
    def has_own_measure(self) -> bool:
        """Whether the user's weights are something other than shares of the cells' volume."""
        return bool(abs(self.volumes.sum() / self.cell_volumes.sum() - 1) > 0.02)

    def is_near(self, points: np.ndarray, cells: float = 0.7) -> np.ndarray:
        distance, index = self._tree.query(points)
        return distance <= cells * self.spacing[self.inside][index]

    def slope_power(self, f: np.ndarray) -> np.ndarray:
        own = np.flatnonzero(self.inside)[:: -(-self.size // SLOPE_POINTS)]
        others = self.nearest(self.locations[own], 2 * self.dim + 1)[:, 1:]
        steps = (self.locations[others] - self.locations[own, None]) / np.ptp(self.bounds, axis=1)
        slopes = (f[..., others] - f[..., own, None]) / np.linalg.norm(steps, axis=2)
        return np.square(slopes).mean((2, 3)).sum(1) * self.dim * self.inside.sum()

    @cached_property
    def _tree(self) -> KDTree:
        return KDTree(self.locations[self.inside])

    def nearest(self, points: np.ndarray, count: int) -> np.ndarray:
        """(points, count): the nearest locations inside the domain, and on this side of a slit."""
        count = min(count, self._tree.n)
        used = np.flatnonzero(self.inside)
        found = used[self._tree.query(points, range(1, count + 1))[1]]
        thin = self.slit_faces
        if not len(thin):
            return found
        reach = np.linalg.norm(self.locations[found[:, -1]] - points, axis=1)
        for k in np.flatnonzero(KDTree(thin.mean(1)).query(points)[0] < 1.5 * reach):
            wider = used[self._tree.query(points[k], min(4 * count, self._tree.n))[1]]
            close = np.linalg.norm(thin.mean(1) - points[k], axis=1) < 3 * reach[k]
            hidden = _is_hidden(points[k], self.locations[wider], thin[close])
            found[k] = wider[np.argsort(hidden, kind="stable")[:count]]
        return found

    def stencil(self, points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Indices and weights, each (points, nodes), that interpolate a smooth field."""
        index = self.nearest(points, scattered.NODES[self.dim])
        return index, scattered.stencil_weights(self.locations[index], points[:, None], np.ones(1))

    def interpolation(self, points: np.ndarray) -> sparse.csr_array:
        return as_sparse(*self.stencil(points), self.size)

    def has_points_of(self, other: Space) -> bool:
        if other is self:
            return True
        if not isinstance(other, Mesh) or other.locations.shape != self.locations.shape:
            return False
        moved = np.linalg.norm(self.locations - other.locations, axis=1)
        return bool((moved <= SAME_POINT * self.spacing).all())

    def wall_points(self) -> np.ndarray:
        return self.vertices[np.unique(self.boundary.nodes)]

    def what_was_found(self) -> list[str]:
        """Lines for the summary of a dataset, on all that the user did not give."""
        if self.given_cells is not None:
            unused = self.size - self.inside.sum()
            if not unused:
                return []
            return [f"unused: {unused} node(s) belong to no cell"]
        moved = "" if self.is_on_vertices else ", moved out to hold the weights' volume"
        weights = "shares of those cells" if self.weights is None else "as given"
        return [
            "boundary: guessed as the rim of Delaunay's cells, less those that span a hole or a "
            f"bay{moved}. 'cells' settles this",
            f"weights: {weights}, with a volume of {self.volumes.sum():.4g}",
        ]

    def describe(self) -> str:
        box = self.describe_bounds()
        cells = f"{len(self.cells)} {'triangles' if self.dim == 2 else 'tetrahedra'}"
        if self.given_cells is None:
            return f"{self.size} scattered points within {box}"
        where = "nodes of" if self.is_on_vertices else "centres of cells, in"
        return f"{self.size} {where} {cells} within {box}"


def _is_hidden(eye: np.ndarray, points: np.ndarray, faces: np.ndarray) -> np.ndarray:
    """Whether the line from `eye` to each point leaves the domain through one of the faces."""
    areas = simplices.area_vectors(faces)
    rays = points - eye
    to_face = ((faces[:, 0] - eye) * areas).sum(1)
    along = rays @ areas.T
    tolerance = 1e-6 * np.linalg.norm(areas, axis=1) * simplices.longest_edges(faces)
    passes = (to_face > -tolerance) & (along > to_face + tolerance)
    hits = eye + rays[:, None] * (to_face / np.where(passes, along, 1))[..., None]
    edges = np.linalg.pinv(faces[:, 1:] - faces[:, :1])
    shares = np.einsum("pfd,fde->pfe", hits - faces[:, 0], edges)
    return (passes & (shares.min(2) > -1e-6) & (shares.sum(2) < 1 + 1e-6)).any(1)
