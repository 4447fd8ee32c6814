"""A benchmark problem on a grid."""

from dataclasses import dataclass

import numpy as np
import scipy

from gmgn_problems.catalog.base import Benchmark, Defaults, Draws
from gmgn_problems.dataset import Dataset, ExactKernel
from gmgn_problems.forcings import FourierSeries
from gmgn_problems.reference_kernels import KernelRows
from gmgn_problems.solvers import Field, Solver
from gmgn_problems.spaces import Geometry, Grid

# By dimension. They are the paper's.
DEFAULTS = {1: Defaults(513, 100, 0.03), 2: Defaults(65, 200, 0.2), 3: Defaults(33, 200, 0.4)}
FEW_POINTS = Defaults(41, 100, 0.2)  # for a plane that the paper does not have
# The exact kernel is kept at some output points only, if all would pass these limits.
MAX_KERNEL_VALUES = 2**21
MAX_KERNEL_ROWS = {1: 1025, 2: 48, 3: 48}  # by dimension


@dataclass(frozen=True)
class Problem(Benchmark):
    """An equation on `interval` ** `dim`."""

    equation: str
    dim: int
    solve: Solver
    interval: tuple[float, float] = (0, 1)
    kernel: KernelRows | None = None
    inside: Field | None = None
    singular_in_1d: bool = False  # beyond 1D, every kernel is
    complex_sources: bool = False
    sizes: Defaults | None = None  # by default the paper's

    @property
    def defaults(self) -> Defaults:
        return self.sizes or DEFAULTS[self.dim]

    def space(self, grid: int) -> Grid:
        axes = [np.linspace(*self.interval, grid)] * self.dim
        return Grid(axes, self.inside(axes) if self.inside else None)

    def dataset(self, grid: int, draws: Draws) -> Dataset:
        space = self.space(grid)
        f, u = self.pairs(space, draws.forcings(self.dim))
        if self.complex_sources:
            other_f, other_u = self.pairs(space, draws.another().forcings(self.dim))
            f, u = f + 1j * other_f, u + 1j * other_u
        return Dataset(*draws.split(f, u), Geometry.on(space), self.exact_kernel(space))

    def pairs(self, space: Grid, forcings: FourierSeries) -> tuple[np.ndarray, np.ndarray]:
        f = forcings.on_grid([np.linspace(0, 1, size) for size in space.shape])
        inside = space.inside.reshape(space.shape)
        return f * inside, self.solve(forcings, space.axes) * inside

    def exact_kernel(self, grid: Grid) -> ExactKernel | None:
        if self.kernel is None:
            return None
        rows = np.flatnonzero(grid.inside)
        count = max(1, min(MAX_KERNEL_ROWS[grid.dim], MAX_KERNEL_VALUES // grid.size))
        if grid.dim == 1:
            rows = rows[:: -(-len(rows) // count)]
        elif len(rows) > count:  # an even stride could fall on the same few columns of the grid
            halton = scipy.stats.qmc.Halton(grid.dim, scramble=False)
            spread = halton.random(8 * count)[1:] * grid.shape
            drawn = np.ravel_multi_index(tuple(spread.astype(int).T), grid.shape)
            rows = np.unique([grid.size // 2, *drawn[grid.inside[drawn]][: count - 1]])
        values = self.kernel(grid.axes, rows).reshape(len(rows), -1)
        singular = self.singular_in_1d or grid.dim > 1
        if singular:
            # On the diagonal: the value that makes the trapezoid rule exact for f = 1.
            one = FourierSeries(np.ones((1,) * (grid.dim + 1), complex), np.zeros(1))
            diagonal = np.arange(len(rows)), rows
            values[diagonal] = 0
            missing = self.solve(one, grid.axes).ravel()[rows] - values @ grid.volumes
            values[diagonal] = missing / grid.volumes[rows]
        return ExactKernel(rows, values.reshape(len(rows), 1, 1, *grid.shape), singular)
