"""A benchmark problem on the unit square whose source and response are vectors."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from gmgn_problems.catalog.base import Benchmark, Defaults, Draws
from gmgn_problems.catalog.problem import FEW_POINTS, Problem
from gmgn_problems.dataset import Dataset, Pairs
from gmgn_problems.mechanics import Component, Scheme
from gmgn_problems.spaces import Geometry


@dataclass(frozen=True)
class VectorProblem(Benchmark):
    equation: str
    scheme: Callable[[int], Scheme]
    dim: int = 2

    @property
    def defaults(self) -> Defaults:
        return FEW_POINTS

    def _component(self, out: int, source: int) -> Problem:
        solver = Component(self.scheme, out, source)
        return Problem(self.equation, self.dim, solver, kernel=solver.kernel_rows)

    def dataset(self, grid: int, draws: Draws) -> Dataset:
        channels = range(self.dim)
        problems = [[self._component(out, source) for source in channels] for out in channels]
        space = problems[0][0].space(grid)
        forcings = [draws.forcings(self.dim), draws.another().forcings(self.dim)]
        # (out, source, f or u, sample, *grid)
        parts = np.array([[row[k].pairs(space, forcings[k]) for k in channels] for row in problems])
        pairs = Pairs(parts[0, :, 0].swapaxes(0, 1), parts[:, :, 1].sum(1).swapaxes(0, 1))
        train = draws.counts[0]

        kernels = [problem.exact_kernel(space) for row in problems for problem in row]
        values = np.stack([kernel.values for kernel in kernels if kernel], axis=1)
        assert kernels[0] is not None
        kernel = kernels[0]._replace(values=values.reshape(-1, self.dim, self.dim, *space.shape))
        return Dataset(pairs.of(np.s_[:train]), pairs.of(np.s_[train:]), Geometry.on(space), kernel)
