"""A damped string, swept through its first eight resonances.

Its modes are sines, with the frequencies k * FUNDAMENTAL. The response is the steady one, plus
what each mode adds to that, which falls fast with k.
"""

import numpy as np
from scipy import fft

from gmgn_problems.catalog import poisson1d
from gmgn_problems.catalog.base import Benchmark, Defaults, Draws
from gmgn_problems.dataset import Dataset, Pairs
from gmgn_problems.memory import Memory
from gmgn_problems.spaces import Geometry

FUNDAMENTAL = 10.0  # Hz
DAMPING = 0.01
LINES = np.linspace(1, 85, 300)
MODES = 400
CELLS = 8192  # for the sources' sine series


class String(Benchmark):
    equation = "u_tt / c^2 + damping - u'' = f, in sweeps of 300 lines"
    dim = 1
    length = len(LINES)

    @property
    def defaults(self) -> Defaults:
        return Defaults(65, 30, 0.06)

    def dataset(self, grid: int, draws: Draws) -> Dataset:
        steady = poisson1d.PROBLEM
        space = steady.space(grid)
        forcings = draws.forcings(1)
        f, at_rest = steady.pairs(space, forcings)
        k = np.arange(1, MODES + 1)
        fine = forcings.on_grid([np.linspace(0, 1, CELLS + 1)[1:-1]])
        amplitudes = fft.dst(fine, 1)[:, :MODES] / CELLS / (np.pi * k) ** 2
        ratios = LINES[:, None] / (FUNDAMENTAL * k)
        added = 1 / (1 - ratios**2 + 2j * DAMPING * ratios) - 1
        sines = np.sin(np.pi * np.outer(k, space.axes[0]))
        u = at_rest[:, None] + (amplitudes[:, None] * added) @ sines
        train, test = (
            Pairs(*(part.reshape(-1, 1, grid) for part in pairs))
            for pairs in draws.split(f[:, None].repeat(len(LINES), 1), u)
        )
        return Dataset(
            train,
            test,
            Geometry.on(space),
            steady.exact_kernel(space),
            labels={"frequency": {"units": "Hz"}},
            memory=Memory("frequency", LINES),
        )


PROBLEM = String()
