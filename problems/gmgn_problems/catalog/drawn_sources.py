"""Poisson's equation on the unit square, under the sources of a published benchmark."""

from collections.abc import Callable
from dataclasses import dataclass
from math import ceil

import numpy as np

from gmgn_problems.catalog import poisson2d
from gmgn_problems.catalog.base import Benchmark, Defaults, Draws
from gmgn_problems.dataset import Dataset
from gmgn_problems.errors import require_memory
from gmgn_problems.solvers import Elliptic, refined
from gmgn_problems.spaces import Geometry

# One f (point, point), from a stream, the points of either axis, and the length scale.
Source = Callable[[np.random.Generator, np.ndarray, float], np.ndarray]


@dataclass(frozen=True)
class DrawnSources(Benchmark):
    equation: str
    source: Source
    sizes: Defaults
    cells: int  # an axis: the least that resolve a source of the default length scale
    dim = 2

    @property
    def defaults(self) -> Defaults:
        return self.sizes

    def dataset(self, grid: int, draws: Draws) -> Dataset:
        space = poisson2d.PROBLEM.space(grid)
        sharpness = max(1, self.sizes.length_scale / draws.length_scale)
        factor = ceil(sharpness * self.cells / (grid - 1))
        require_memory(400.0 * (factor * grid) ** 2, "Solving", "Raise the length scale.")
        coarse, fine = (refined(space.axes, times) for times in (factor, 2 * factor))
        solve_coarse, solve_fine = map(Elliptic().inverse, (coarse, fine))
        kept = np.s_[0, :: 2 * factor, :: 2 * factor]

        def pairs(stream: np.random.Generator, count: int) -> np.ndarray:
            found = np.empty((count, 2, grid, grid))
            for pair in found:
                f = self.source(stream, fine[0], draws.length_scale)[None]
                rough = solve_coarse(f[:, ::2, ::2])[0, ::factor, ::factor]
                pair[:] = f[kept], (4 * solve_fine(f)[kept] - rough) / 3
            return found

        f, u = draws.each(pairs).swapaxes(0, 1)
        kernel = poisson2d.PROBLEM.exact_kernel(space)
        return Dataset(*draws.split(f, u), Geometry.on(space), kernel)
