"""A triangle with a notch, driven by its boundary values: like that of Lu et al. (2022).

u is zero on the notch. On the other walls it is a Gaussian process in x1.
"""

import numpy as np

from gmgn_problems.catalog.base import Benchmark, Defaults, Draws
from gmgn_problems.dataset import Conditions, Dataset
from gmgn_problems.finite_elements import FiniteElements
from gmgn_problems.meshing import polygon_mesh
from gmgn_problems.spaces import Geometry

SOURCE = 10.0
_OUTLINE = np.array(
    [[0, 0], [0.49, 0], [0.49, 0.4], [0.51, 0.4], [0.51, 0], [1, 0], [0.5, 3**0.5 / 2]]
)


def _on_the_notch(points: np.ndarray) -> np.ndarray:
    return (np.abs(points[:, 0] - 0.5) < 0.01 + 1e-9) & (points[:, 1] < 0.4 + 1e-9)


class Notch(Benchmark):
    equation = "-laplace u = 10 on a notched triangle, u = g on its walls"
    dim = 2
    defaults = Defaults(34, 200, 0.2)
    bytes_a_point = 100_000

    def describe_points(self) -> str:
        return "triangles"

    def dataset(self, grid: int, draws: Draws) -> Dataset:
        mesh = polygon_mesh(_OUTLINE, [], 1 / (grid - 1))
        process = draws.forcings(1)
        solver = FiniteElements(mesh)
        walls = solver.points[solver.on_wall]
        on_walls = process.at(walls[:, :1]) * ~_on_the_notch(walls)
        u = solver.solve(np.full((len(process), len(solver.points)), SOURCE), on_walls)
        driven = mesh.wall_points()[~_on_the_notch(mesh.wall_points())]
        train, test = map(Conditions, np.split(process.at(driven[:, :1]), draws.counts[:1]))
        return Dataset(
            *draws.split(np.full_like(u, SOURCE), u),
            Geometry.on(mesh),
            train_conditions=train,
            test_conditions=test,
            boundary_points=driven,
        )


PROBLEM = Notch()
