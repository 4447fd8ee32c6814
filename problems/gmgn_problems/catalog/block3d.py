"""Poisson's equation in a leaning block that tapers, on uneven tetrahedra."""

import numpy as np

from gmgn_problems.catalog.base import Defaults
from gmgn_problems.catalog.mesh_problem import MeshProblem
from gmgn_problems.spaces import Mesh

JITTER = 0.18  # cells
_CORNERS = [(0, 0, 0), (1, 0, 0), (1, 1, 0), (0, 1, 0), (0, 0, 1), (1, 0, 1), (1, 1, 1), (0, 1, 1)]


def _mesh(grid: int) -> Mesh:
    index = np.indices([grid] * 3).reshape(3, -1).T
    shifts = np.random.default_rng(0).uniform(-JITTER, JITTER, index.shape)
    x, y, z = (index + shifts * (index % (grid - 1) > 0)).T / (grid - 1)
    points = np.stack([x * (1 - 0.4 * z) + 0.35 * z, y * (1 - 0.3 * z) + 0.05 * z, z], axis=1)
    lowest = index[(index < grid - 1).all(1)]
    return Mesh.checked(points, (lowest[:, None] + _CORNERS) @ [grid**2, grid, 1])


PROBLEM = MeshProblem("-laplace u = f in a tapered block", 3, _mesh, Defaults(22, 100, 0.4))
