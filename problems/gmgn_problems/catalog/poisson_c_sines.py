"""Like the benchmark Poisson-C-Sines, on triangles in the disk that fits the unit square:

    f = pi / K^2 sum_ij a_ij sqrt(i^2 + j^2) sin(pi i x1) sin(pi j x2),    i, j <= K,

with a uniform on [-1, 1]. The length scale is the shortest wavelength, 2 / K.
"""

from math import ceil

import numpy as np

from gmgn_problems.catalog import disk2d
from gmgn_problems.catalog.base import Benchmark, Defaults, Draws
from gmgn_problems.catalog.mesh_problem import KERNEL_ROWS
from gmgn_problems.dataset import Dataset, ExactKernel
from gmgn_problems.errors import require_memory
from gmgn_problems.forcings import FourierSeries
from gmgn_problems.meshing import polygon_mesh
from gmgn_problems.spaces import Geometry


def _sine_series(draws: Draws) -> FourierSeries:
    modes = max(1, round(2 / draws.length_scale))
    require_memory(200 * sum(draws.counts) * modes**2, "Drawing f", "Raise the length scale.")
    orders = np.arange(1, modes + 1)
    signed = np.arange(-modes, modes + 1)
    amplitudes = draws.each(lambda stream, count: stream.uniform(-1, 1, (count, modes, modes)))
    amplitudes *= np.pi / modes**2 * np.hypot(orders[:, None], orders)
    sines = (abs(signed) == orders[:, None]) * np.sign(signed) / 2j  # as two exponentials each
    return FourierSeries(sines.T @ amplitudes @ sines, np.pi * signed)


class SinesOnADisk(Benchmark):
    equation = "-laplace u = f on a disk, f a sine series"
    dim = 2
    defaults = Defaults(135, 128, 1 / 8)

    def describe_points(self) -> str:
        return "triangles"

    def dataset(self, grid: int, draws: Draws) -> Dataset:
        angles = np.linspace(0, 2 * np.pi, ceil(np.pi * (grid - 1)), endpoint=False)
        rim = (1 + np.stack([np.cos(angles), np.sin(angles)], axis=1)) / 2
        mesh = polygon_mesh(rim, [], 1 / (grid - 1))
        forcings = _sine_series(draws)
        # On the unit disk, which is twice as large, u is four times as large and G the same.
        points = 2 * mesh.points - 1
        particular = disk2d.particular_solution(forcings).at(mesh.points)
        u = (particular + disk2d.rest_of_the_solution(forcings, points @ [1, 1j])) / 4
        u[:, : len(rim)] = 0  # but for rounding, it is that already
        inner = np.random.default_rng(0).permutation(np.arange(len(rim), mesh.size))
        rows = np.sort(inner[:KERNEL_ROWS])
        with np.errstate(divide="ignore"):
            values = disk2d.kernel(points[rows, None], points)
        values[np.arange(len(rows)), rows] = 0  # a stand-in
        kernel = ExactKernel(rows, values[:, None, None], singular=True)
        return Dataset(*draws.split(forcings.at(mesh.points), u), Geometry.on(mesh), kernel)


PROBLEM = SinesOnADisk()
