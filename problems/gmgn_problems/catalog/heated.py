"""A benchmark problem in time: c u_t - div(a grad u) = f on a box, from rest, with cold walls.

Each record's f is a few random fields, each times a wave in time. The responses to those fields
at some rates s, (A + s c)^-1 f, span the record. In that span the modes are found, and each is
solved in closed form, so there is no error of time stepping. Two grids are extrapolated.
"""

from dataclasses import dataclass

import numpy as np
from scipy import linalg, sparse
from scipy.sparse.linalg import splu

from gmgn_problems.axes import Axes
from gmgn_problems.catalog.base import Benchmark, Defaults, Draws
from gmgn_problems.catalog.problem import Problem
from gmgn_problems.dataset import Dataset, Pairs
from gmgn_problems.forcings import FourierSeries
from gmgn_problems.memory import Memory
from gmgn_problems.solvers import Elliptic, Field, refined
from gmgn_problems.spaces import Geometry

WAVES = 12  # in a record
FASTEST_WAVE = 0.3  # radians a step
RATES = (0, *np.geomspace(0.05, 300, 9))  # in 1 / step
CELLS = {1: 512, 2: 64}  # by dimension: the least of the coarser reference grid


@dataclass(frozen=True)
class Heated(Benchmark):
    equation: str
    dim: int
    steady: Elliptic
    capacity: Field
    sizes: Defaults
    step: float
    length: int = 200

    @property
    def defaults(self) -> Defaults:
        return self.sizes

    def dataset(self, grid: int, draws: Draws) -> Dataset:
        problem = Problem("", self.dim, self.steady, kernel=self.steady.kernel_rows)
        space = problem.space(grid)
        times = self.step * np.arange(self.length)
        fields = [draws.another().forcings(self.dim) for _ in range(WAVES)]
        shares = draws.each(lambda rng, count: rng.random((count, 2, WAVES)))
        omegas = FASTEST_WAVE / self.step * shares[:, 0]
        starts = np.exp(2j * np.pi * shares[:, 1]) * (2 / WAVES) ** 0.5
        waves = starts[:, None] * np.exp(1j * times[:, None] * omegas[:, None])
        f = np.einsum("rtw,wr...->rt...", waves.real, [s.on_grid(space.axes) for s in fields])

        factor = -(-CELLS[self.dim] // (grid - 1))
        coarse, fine = (
            self._responses(space.axes, finer, fields, waves, omegas)
            for finer in (factor, 2 * factor)
        )
        u = (4 * fine - coarse) / 3
        train, test = (
            Pairs(*(part.reshape(-1, 1, *space.shape) for part in pairs))
            for pairs in draws.split(f, u)
        )
        kernel = problem.exact_kernel(space)
        return Dataset(train, test, Geometry.on(space), kernel, memory=Memory("t", times))

    def _responses(
        self,
        axes: Axes,
        factor: int,
        fields: list[FourierSeries],
        waves: np.ndarray,
        omegas: np.ndarray,
    ) -> np.ndarray:
        """(record, time, *grid), by differences on a grid that is finer by this factor."""
        fine = refined(axes, factor)
        inner = [axis[1:-1] for axis in fine]
        stiffness = self.steady.matrix(fine)
        capacity = sparse.diags_array(self.capacity(inner).ravel(), format="csc")
        solvers = [
            splu(stiffness + rate / self.step * capacity, permc_spec="MMD_AT_PLUS_A")
            for rate in RATES
        ]
        times = self.step * np.arange(self.length)
        kept = (slice(None), *[slice(factor - 1, None, factor)] * self.dim)
        records = []
        for k, (wave, omega) in enumerate(zip(waves, omegas, strict=True)):
            loads = np.stack([series[k : k + 1].on_grid(inner).ravel() for series in fields], 1)
            span = linalg.qr(np.hstack([lu.solve(loads) for lu in solvers]), mode="economic")[0]
            rates, mixing = linalg.eigh(span.T @ (stiffness @ span), span.T @ (capacity @ span))
            shapes = (span @ mixing).T
            gains = (shapes @ loads) / (rates[:, None] + 1j * omega)
            motions = (wave @ gains.T - np.exp(-np.outer(times, rates)) * (gains @ wave[0])).real
            on_the_grid = shapes.reshape(-1, *map(len, inner))[kept]
            records.append(np.tensordot(motions, on_the_grid, 1))
        return np.pad(records, [(0, 0)] * 2 + [(1, 1)] * self.dim)
