"""Turning a problem into a dataset."""

import numpy as np
import xarray as xr
from scipy.stats import qmc
from threadpoolctl import threadpool_limits

from gmgn_problems.catalog import DEFAULTS, PROBLEMS
from gmgn_problems.catalog.problem import Problem
from gmgn_problems.dataset import Dataset, ExactKernel, Pairs
from gmgn_problems.errors import InputError, require_integer, require_memory, unknown
from gmgn_problems.forcings import FourierSeries, random_forcings
from gmgn_problems.spaces import Geometry, Grid
from gmgn_problems.store import to_tree

# The exact kernel is kept at some output points only, if all would pass these limits.
MAX_KERNEL_VALUES, MAX_KERNEL_ROWS = 2**21, {1: 1025, 2: 48, 3: 48}


def generate(
    problem: str,
    *,
    grid: int | None = None,
    train: int | None = None,
    test: int | None = None,
    seed: int = 0,
    noise: float = 0.0,
    length_scale: float | None = None,
) -> xr.DataTree:
    """Make the dataset of a benchmark problem. The defaults are the paper's.

    Parameters
    ----------
    problem : str
        A name listed by ``gmgn problems``.
    grid : int, optional
        Points per axis. One seed samples the same functions on every grid.
    train, test : int, optional
        Numbers of samples. Neither changes the samples of the other split.
    seed : int
    noise : float
        Gaussian noise on the training ``u``, relative to each sample's RMS.
    length_scale : float, optional
        Of the forcings, relative to the side of the domain.
    """
    if problem not in PROBLEMS:
        raise unknown("problem", problem, PROBLEMS)
    definition = PROBLEMS[problem]
    default_grid, default_count, default_scale = DEFAULTS[definition.dim]
    grid = default_grid if grid is None else grid
    train = default_count if train is None else train
    test = default_count if test is None else test
    length_scale = default_scale if length_scale is None else length_scale
    whole = {"grid": (grid, 3), "train": (train, 1), "test": (test, 0), "seed": (seed, 0)}
    for name, (value, minimum) in whole.items():
        require_integer(name, value, minimum)
    if not (0 <= noise < np.inf and 0 < length_scale < np.inf):
        raise InputError("noise must be 0 or more, and the length scale more than 0.")
    size = (40 * (train + test) + 4000) * float(grid) ** definition.dim
    require_memory(size, f"Generating {problem}", "Use a smaller --grid or fewer samples.")

    *streams, noise_rng = np.random.default_rng(seed).spawn(3)
    splits = [
        random_forcings(rng, count, definition.dim, length_scale)
        for rng, count in zip(streams, (train, test), strict=True)
    ]
    forcings = FourierSeries(
        np.concatenate([s.coefficients for s in splits]), splits[0].frequencies
    )
    axes = [np.linspace(*definition.interval, grid)] * definition.dim
    # Rounding depends on the number of threads, and a resumed run must find the same data.
    with threadpool_limits(1, user_api="blas"):
        f = forcings.on_grid([np.linspace(0, 1, grid)] * definition.dim)[:, None]
        u = definition.solve(forcings, axes)[:, None]
    mask = definition.inside(axes) if definition.inside else None
    inside = np.ones(f.shape[2:], bool) if mask is None else mask
    if noise:
        rms = np.sqrt(np.mean(u[:train] ** 2, tuple(range(1, u.ndim)), keepdims=True, where=inside))
        u[:train] += noise * rms * noise_rng.standard_normal(u[:train].shape)
    f *= inside
    u *= inside

    origin = {name: int(value) for name, (value, _) in whole.items()}
    sources = Grid(axes, mask)
    with threadpool_limits(1, user_api="blas"):
        kernel = _exact_kernel(definition, sources)
    data = Dataset(
        train=Pairs(f[:train], u[:train]),
        test=Pairs(f[train:], u[train:]),
        geometry=Geometry.on(sources),
        kernel=kernel,
        origin={"problem": problem, **origin, "noise": noise, "length_scale": length_scale},
    )
    return to_tree(data)


def _exact_kernel(problem: Problem, grid: Grid) -> ExactKernel | None:
    if problem.kernel is None:
        return None
    rows = np.flatnonzero(grid.inside)
    count = max(1, min(MAX_KERNEL_ROWS[grid.dim], MAX_KERNEL_VALUES // grid.size))
    if grid.dim == 1:
        rows = rows[:: -(-len(rows) // count)]
    elif len(rows) > count:  # an even stride could fall on the same few columns of the grid
        spread = qmc.Halton(grid.dim, scramble=False).random(8 * count)[1:] * grid.shape
        drawn = np.ravel_multi_index(tuple(spread.astype(int).T), grid.shape)
        rows = np.unique([grid.size // 2, *drawn[grid.inside[drawn]][: count - 1]])
    values = problem.kernel(grid.axes, rows).reshape(len(rows), -1)
    singular = problem.singular_in_1d or grid.dim > 1
    if singular:
        # On the diagonal: the value that makes the trapezoid rule exact for f = 1.
        one = FourierSeries(np.ones((1,) * (grid.dim + 1), complex), np.zeros(1))
        diagonal = np.arange(len(rows)), rows
        values[diagonal] = 0
        missing = problem.solve(one, grid.axes).ravel()[rows] - values @ grid.volumes
        values[diagonal] = missing / grid.volumes[rows]
    return ExactKernel(rows, values.reshape(len(rows), 1, 1, *grid.shape), singular)
