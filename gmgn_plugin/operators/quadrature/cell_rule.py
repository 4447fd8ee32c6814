"""High-order integration over the cells of a mesh, from values at its points.

Each cell integrates the spline through its nearest points (scattered.py), and a point's weight is
its share of all cells. The cells whose spline uses a point at x cannot be trusted where G is
singular there. Together they make a polytope, and the cones from x to its faces integrate it:

    integral of F = sum over the faces of h * integral of F(x + t (s - x)) t^(dim - 1) dt ds,

where h is the signed distance from x to the face's plane. The factor in t tames the singularity.
"""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from gmgn_plugin.operators.quadrature.axis_rule import unit_gauss
from gmgn_problems.spaces import Mesh, scattered, simplices


class Spline(NamedTuple):
    power: int
    nodes: int
    most_magnification: float  # of errors, by its weights in one cell


# By dimension, the most accurate first. A cell takes the first that is tame enough there, or else
# its nearest points alone.
SPLINES = {2: (Spline(7, 27, 5), Spline(3, 20, 3)), 3: (Spline(3, 40, 3),)}
# By dimension. x counts as being at this many of its nearest points.
SINGULAR_POINTS = {2: 3, 3: 1}
ALONG_A_RAY = {2: 5, 3: 3}  # by dimension: Gauss points from x out to a face
GRADING = {2: 2, 3: 1}  # by dimension: substituting t^2 flattens the logarithm
DEGREE = {2: 4, 3: 2}  # by dimension: of the polynomial that stands in for f near x
STENCIL = {2: 22, 3: 19}  # by dimension: its points


class NearRule(NamedTuple):
    """The correction is the sum over points of G weights monomials, times `to_stencil`."""

    points: np.ndarray  # (x, points, dim)
    weights: np.ndarray  # (x, points): the cones', and then minus the cells' own
    radius: np.ndarray  # (x,): the monomials are of (y - x) / radius
    stencil: np.ndarray  # (x, stencil)
    to_stencil: np.ndarray  # (x, monomials, stencil)


class CellRule:
    def __init__(self, mesh: Mesh) -> None:
        self.mesh = mesh
        corners = mesh.vertices[mesh.cells]
        stencils = mesh.nearest(corners.mean(1), SPLINES[mesh.dim][0].nodes)
        shares = _cell_shares(mesh.points, stencils, corners) * mesh.cell_volumes[:, None]
        starts = np.arange(len(corners) + 1) * shares.shape[1]
        shape = (len(corners), mesh.size)
        self._shares = sparse.csr_array((shares.ravel(), stencils.ravel(), starts), shape)
        self.weights = self._shares.sum(0)
        self._users = abs(self._shares).T.tocsr()

        faces = simplices.faces_of(mesh.vertices, mesh.cells)
        numbers = simplices.face_numbers(faces.nodes)
        self._faces = faces.nodes[np.unique(numbers, return_index=True)[1]]
        # A face that two cells share has opposite signs in them, and so drops out of their union.
        signs = _parity(faces.nodes) * _parity(self._faces)[numbers]
        self._rims = sparse.csr_array((signs, (faces.cells, numbers)))

    def near(self, x: np.ndarray, crowding: float) -> NearRule:
        mesh = self.mesh
        dim = self.mesh.dim
        stencil = mesh.nearest(x, STENCIL[dim])
        singular = stencil[:, : SINGULAR_POINTS[dim]]
        starts = np.arange(len(x) + 1) * singular.shape[1]
        at_x = sparse.csr_array(
            (np.ones(singular.size), singular.ravel(), starts), (len(x), mesh.size)
        )
        cells = at_x @ self._users
        cells.data[:] = 1
        nodes, node_weights = padded(cells @ self._shares)
        faces, signs = padded(cells @ self._rims)
        points, weights = cones(x, mesh.vertices[self._faces[faces]], signs, crowding)

        offsets = mesh.points[stencil] - x[:, None]
        distance = np.linalg.norm(offsets, axis=2)
        radius = distance.max(1)
        closeness = 1 / (0.02 + np.square(distance / radius[:, None]))
        design = scattered.monomials(offsets / radius[:, None, None], DEGREE[dim])
        # Damping the higher degrees lets the fit through where the points do not determine them.
        damping = np.diag(1e-12 + 1e-4 * (scattered.exponents(dim, DEGREE[dim]).sum(1) > 1))
        weighted = design.swapaxes(1, 2) * np.square(closeness)[:, None]
        return NearRule(
            np.concatenate([points, mesh.points[nodes]], axis=1),
            np.concatenate([weights, -node_weights], axis=1),
            radius,
            stencil,
            np.linalg.solve(weighted @ design + damping, weighted),
        )


def cones(
    x: np.ndarray, faces: np.ndarray, factors: np.ndarray, crowding: float
) -> tuple[np.ndarray, np.ndarray]:
    """Points and weights, from each x to its faces (x, face, dim, dim), times `factors`."""
    dim = x.shape[1]
    corners = faces - x[:, None, None]
    heights = (simplices.area_vectors(corners) * corners[:, :, 0]).sum(2) * factors
    on_face, face_weights = _face_rule(dim)
    t, ray_weights = unit_gauss(round(ALONG_A_RAY[dim] * crowding))
    grading = GRADING[dim] * crowding
    ray_weights = grading * t ** (grading - 1) * ray_weights
    t = t**grading
    rule = np.kron(t[:, None], on_face), np.kron(ray_weights * t ** (dim - 1), face_weights)
    points = (rule[0] @ corners).reshape(len(x), -1, dim) + x[:, None]
    return points, (heights[..., None] * rule[1]).reshape(len(x), -1)


_LAST_RULE: dict[tuple, CellRule] = {}


def cell_rule(mesh: Mesh) -> CellRule:
    """Keeps the last one: a run builds many models, each with its own copy of one mesh."""
    arrays = mesh.as_arguments().values()
    key = tuple(None if part is None else (part.shape, part.tobytes()) for part in arrays)
    rule = _LAST_RULE.get(key) or CellRule(mesh)
    _LAST_RULE.clear()
    _LAST_RULE[key] = rule
    return rule


def _face_rule(dim: int) -> tuple[np.ndarray, np.ndarray]:
    if dim == 2:
        return simplices.gauss_rule(1, 3)
    return 1 / 6 + np.eye(3) / 2, np.full(3, 1 / 3)


def _cell_shares(points: np.ndarray, stencils: np.ndarray, corners: np.ndarray) -> np.ndarray:
    """(cells, stencil), adding up to 1."""
    dim = points.shape[1]
    barycentric, weights = simplices.gauss_rule(dim, 2)
    shares = np.zeros(stencils.shape)
    waiting = np.arange(len(stencils))
    for power, count, most_magnification in SPLINES[dim]:
        nodes = points[stencils[waiting, :count]]
        found = scattered.stencil_weights(nodes, barycentric @ corners[waiting], weights, power)
        # Points in too few rows do not determine the polynomials, and may miss even a constant.
        is_tame = (np.abs(found).sum(1) <= most_magnification) & np.isclose(found.sum(1), 1, 1e-8)
        shares[waiting[is_tame], :count] = found[is_tame]
        waiting = waiting[~is_tame]
        if not len(waiting):
            break
    fewest = min(dim + 1, stencils.shape[1])
    shares[waiting, :fewest] = 1 / fewest
    return shares


def _parity(nodes: np.ndarray) -> np.ndarray:
    """1 or -1: of the permutation that sorts each row."""
    first, second = np.triu_indices(nodes.shape[1], 1)
    return np.sign(nodes[:, second] - nodes[:, first]).prod(1).astype(float)


def padded(matrix: sparse.csr_array) -> tuple[np.ndarray, np.ndarray]:
    """Each row's columns and values. A short row goes on with zeros."""
    counts = np.diff(matrix.indptr)[:, None]
    slots = np.arange(max(1, counts.max()))
    if not matrix.nnz:
        return np.zeros_like(counts), np.zeros(counts.shape)
    index = (matrix.indptr[:-1, None] + np.minimum(slots, counts - 1)).clip(min=0)
    return matrix.indices[index], matrix.data[index] * (slots < counts)
