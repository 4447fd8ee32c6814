"""Benchmark problems on meshes in the unit square or cube."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from gmgn_problems.catalog.base import Benchmark, Defaults, Draws
from gmgn_problems.dataset import Dataset, ExactKernel
from gmgn_problems.finite_elements import Coefficient, FiniteElements
from gmgn_problems.spaces import Geometry, Mesh

KERNEL_ROWS = 48


@dataclass(frozen=True)
class MeshProblem(Benchmark):
    """-div(a grad u) = f, with u = 0 on every wall."""

    equation: str
    dim: int
    mesh: Callable[[int], Mesh]  # from the points per unit of length
    sizes: Defaults
    diffusion: Coefficient | None = None
    bytes_a_point = 100_000

    @property
    def defaults(self) -> Defaults:
        return self.sizes

    def describe_points(self) -> str:
        return "triangles" if self.dim == 2 else "tetrahedra"

    def dataset(self, grid: int, draws: Draws) -> Dataset:
        mesh = self.mesh(grid)
        forcings = draws.forcings(self.dim)
        solver = FiniteElements(mesh, self.diffusion)
        u = solver.solve(forcings.at(solver.points))
        # In 3D the reference is accurate only for sources that are some cells from the walls.
        walls = mesh.wall_points()
        order = np.random.default_rng(0).permutation(mesh.size)[: 20 * KERNEL_ROWS]
        depths = np.linalg.norm(mesh.points[order, None] - walls, axis=2).min(1)
        least = min(0.0 if self.dim == 2 else 2 / grid, depths.max() / 2)
        rows = np.sort(order[depths > least][:KERNEL_ROWS])
        kernel = ExactKernel(rows, solver.kernel_rows(rows)[:, None, None], singular=True)
        return Dataset(*draws.split(forcings.at(mesh.points), u), Geometry.on(mesh), kernel)
