"""On which faces of a mesh's boundary u is zero: where it is far smaller than one cell inside."""

from typing import Any

import numpy as np
from scipy.spatial import KDTree

from gmgn_plugin.survey.walls import Variation
from gmgn_problems.spaces import Geometry, Mesh, simplices

ZERO_AT_NODES = 0.02  # of u one cell inside
ZERO_EXTRAPOLATED = 0.25  # values that must be extrapolated to the wall are less sure
# With fewer readings of u than this share of f's points, the walls are not seen.
DENSE_READINGS = 0.1


def facet_options(responses: Variation, geometry: Geometry) -> list[dict[str, Any]]:
    """The `facets` option of the singular kernel; two, if the responses do not show the walls."""
    mesh = geometry.mesh
    assert mesh is not None
    corners = mesh.vertices[mesh.boundary.nodes]
    if geometry.outputs.size < max(DENSE_READINGS * mesh.size, 200) and not geometry.shares_grid:
        kinds = [np.full(len(corners), is_zero) for is_zero in (True, False)]
    else:
        readings = mesh if geometry.shares_grid else Mesh(geometry.outputs.points)
        kinds = [_is_zero(responses, readings, corners)]
    fixed = {"faces": corners.tolist(), "thin": mesh.is_thin.tolist()}
    return [fixed | {"zero": is_zero.tolist()} for is_zero in kinds]


def _is_zero(responses: Variation, readings: Mesh, corners: np.ndarray) -> np.ndarray:
    u, noise = responses
    u = np.nan_to_num(u.reshape(len(u), -1)).T
    dim = corners.shape[2]
    centres = corners.mean(1)
    areas = simplices.area_vectors(corners)
    nearest = readings.nearest(corners.reshape(-1, dim), 1).reshape(len(corners), dim)
    spacing = readings.spacing[nearest].mean(1, keepdims=True)
    inward = -areas / np.linalg.norm(areas, axis=1, keepdims=True).clip(min=1e-300) * spacing
    inside = _size(readings.interpolation(centres + inward) @ u)
    if np.abs(readings.points[nearest] - corners).max() < 1e-3 * spacing.min():
        is_zero = _size(u[nearest]).max(1) <= ZERO_AT_NODES * inside + 1.5 * noise
        if noise < 1e-3:
            return is_zero
    else:
        weights = readings.interpolation(centres)
        allowed = ZERO_EXTRAPOLATED * inside + 1.5 * noise * np.sqrt(weights.power(2).sum(1))
        is_zero = _size(weights @ u) <= allowed
    # A face that its neighbours contradict was misjudged.
    neighbours = KDTree(centres).query(centres, min(5 ** (dim - 1), len(centres)))[1]
    is_zero = is_zero[neighbours].mean(1) > 0.5
    return is_zero | (is_zero.mean() > 0.93)


def _size(values: np.ndarray) -> np.ndarray:
    return np.sqrt(np.mean(values**2, axis=-1))
