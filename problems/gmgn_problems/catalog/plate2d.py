"""A square plate with a hole off its centre, and a conductivity that varies threefold."""

import numpy as np

from gmgn_problems.catalog.base import Defaults
from gmgn_problems.catalog.mesh_problem import MeshProblem
from gmgn_problems.meshing import polygon_mesh
from gmgn_problems.spaces import Mesh

_SQUARE = np.array([[0.0, 0], [1, 0], [1, 1], [0, 1]])
_ANGLES = np.linspace(0, 2 * np.pi, 44, endpoint=False)
_HOLE = (0.6, 0.45) + 0.18 * np.stack([np.cos(_ANGLES), np.sin(_ANGLES)], axis=1)


def _mesh(grid: int) -> Mesh:
    return polygon_mesh(_SQUARE, [_HOLE], 1 / (grid - 1))


def _conductivity(x: np.ndarray) -> np.ndarray:
    return 1 + 0.5 * np.sin(2 * np.pi * x[0]) * np.cos(np.pi * x[1])


PROBLEM = MeshProblem(
    "-div(a grad u) = f on a plate with a hole", 2, _mesh, Defaults(38, 100, 0.2), _conductivity
)
