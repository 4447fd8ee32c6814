"""The estimate of eps_G against the truth, over many kinds of experiment.

python -m benchmarks.experiments.calibration [PATTERN ...]

Cases whose names start with "apart" were set aside before the estimate was tuned.
"""

from collections.abc import Callable
from functools import partial

import numpy as np

from benchmarks.experiments.other_systems import KEPT_APART
from benchmarks.experiments.records import Record, run_matching
from gmgn_plugin import train
from gmgn_problems.catalog import PROBLEMS
from gmgn_problems.catalog.problem import Problem
from gmgn_problems.dataset import Dataset, ExactKernel, Pairs
from gmgn_problems.forcings import random_forcings
from gmgn_problems.solvers import Extrapolated, refined
from gmgn_problems.spaces import Geometry, Grid
from gmgn_problems.store import to_tree

# By dimension: points per axis, and how much finer the reference solves are.
GRIDS = {1: (129, 8), 2: (25, 2)}
# 2D runs are short, so that the study takes minutes. Their errors are the larger for it.
STEPS_IN_2D = 400
KINDS = ("rich", "few", "noisy", "local", "symmetric", "zero_mean", "moved", "repeated")
TUNED = {
    "poisson1d": KINDS,
    "airy1d": KINDS,
    "darcy2d": ("rich", "few", "noisy", "local", "symmetric"),
}
APART = {"rod1d": KINDS, "mixed2d": ("rich", "noisy", "local", "zero_mean")}


def sources_of(kind: str, dim: int) -> Callable[[Grid], np.ndarray]:
    """A function that gives the same sources (sample, *grid) on any grid of the unit box."""
    rng, count = np.random.default_rng(KINDS.index(kind)), 16 if kind == "few" else 60
    series = random_forcings(rng, count, dim, 0.04 if dim == 1 else 0.3)
    centres = rng.uniform(0.08, 0.92, (count, 1, dim))

    def on(grid: Grid) -> np.ndarray:
        f, first = series.on_grid(grid.axes), grid.points[:, 0].reshape(grid.shape)
        if kind == "local":
            return f * np.sin(2 * np.pi * first.clip(max=0.5)) ** 4
        if kind == "symmetric":
            return f + np.flip(f, 1)
        if kind == "zero_mean":
            fine = Grid([np.linspace(0, 1, 513 if dim == 2 else 8193)] * dim)
            means = [
                series[k : k + 1].on_grid(fine.axes).ravel() @ fine.volumes for k in range(count)
            ]
            return f - np.reshape(means, (-1, *[1] * dim))
        if kind == "moved":
            width = 0.025 if dim == 1 else 0.07
            return np.exp(-np.square((grid.points - centres) / width).sum(2)).reshape(f.shape)
        return f[np.arange(count) % 5] if kind == "repeated" else f

    return on


def experiment(problem: str, kind: str) -> Dataset:
    definition = (PROBLEMS | KEPT_APART)[problem]
    assert isinstance(definition, Problem)
    solver, (size, factor) = definition.solve, GRIDS[definition.dim]
    assert isinstance(solver, Extrapolated) and definition.kernel is not None
    grid, sources = (
        Grid([np.linspace(0, 1, size)] * definition.dim),
        sources_of(kind, definition.dim),
    )

    def solved(factor: int) -> np.ndarray:
        fine = Grid(refined(grid.axes, factor))
        return solver.inverse(fine.axes)(sources(fine))[
            (slice(None), *[slice(None, None, factor)] * grid.dim)
        ]

    f, u = sources(grid)[:, None], ((4 * solved(2 * factor) - solved(factor)) / 3)[:, None]
    rng = np.random.default_rng(1)
    if kind == "noisy":
        u = u + 0.05 * u.std() * rng.standard_normal(u.shape)
    if kind == "repeated":
        f = f + 0.01 * f.std() * rng.standard_normal(f.shape)
    rows = np.arange(0, grid.size, 1 if grid.dim == 1 else 7)
    kernel = ExactKernel(rows, definition.kernel(grid.axes, rows)[:, None, None], grid.dim > 1)
    return Dataset(Pairs(f, u), Pairs(f[:0], u[:0]), Geometry.on(grid), kernel)


def run(problem: str, kind: str) -> Record:
    data = experiment(problem, kind)
    settings = [f"training.steps={STEPS_IN_2D}"] if data.geometry.dim > 1 else []
    history = train(to_tree(data), overrides=settings, progress=False)[1]
    record = {key: history[key] for key in ("kernel_error", "kernel_uncertainty")}
    return record | {"warnings": [" ".join(text.split()[:6]) for text in history["warnings"]]}


if __name__ == "__main__":
    every = {
        f"{group} {problem} {kind}": partial(run, problem, kind)
        for group, cases in (("tuned", TUNED), ("apart", APART))
        for problem, kinds in cases.items()
        for kind in kinds
    }
    run_matching("calibration", every)
