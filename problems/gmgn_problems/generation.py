"""Turning a problem into a dataset."""

from dataclasses import replace

import numpy as np
import xarray as xr
from threadpoolctl import threadpool_limits

from gmgn_problems.catalog import PROBLEMS
from gmgn_problems.catalog.base import Draws
from gmgn_problems.errors import InputError, require_integer, require_memory, unknown
from gmgn_problems.limits import require_field_within
from gmgn_problems.progress import phase
from gmgn_problems.store import to_tree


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
        Points per axis, or on a mesh per unit of length. One seed samples the same functions on
        every grid.
    train, test : int, optional
        Numbers of samples. Neither changes the samples of the other split.
    seed : int
        Of the forcings and the noise.
    noise : float
        Gaussian noise on the training ``u``, relative to each sample's RMS.
    length_scale : float, optional
        Of the forcings, relative to the side of the domain.

    Examples
    --------
    >>> from gmgn_problems import generate
    >>> generate("poisson2d", grid=33, train=20, test=5)["train/u"].shape
    (20, 1, 33, 33)
    """
    if problem not in PROBLEMS:
        raise unknown("problem", problem, PROBLEMS)
    definition = PROBLEMS[problem]
    default_grid, default_count, default_scale = definition.defaults
    grid = default_grid if grid is None else grid
    train = default_count if train is None else train
    test = default_count if test is None else test
    length_scale = default_scale if length_scale is None else length_scale
    whole = {"grid": (grid, 3), "train": (train, 1), "test": (test, 0), "seed": (seed, 0)}
    for name, (value, minimum) in whole.items():
        require_integer(name, value, minimum)
    if not (0 <= noise < np.inf and 0 < length_scale < np.inf):
        raise InputError("noise must be 0 or more, and the length scale more than 0.")
    length = definition.length
    size = (40 * length * (train + test) + definition.bytes_a_point) * float(grid) ** definition.dim
    require_memory(size, f"Generating {problem}", "Use a smaller --grid or fewer samples.")
    require_field_within(problem, (length * max(train, test), 1, *[grid] * definition.dim))

    *streams, noise_rng = np.random.default_rng(seed).spawn(3)
    # Rounding depends on the number of threads, and a resumed run must find the same data.
    with threadpool_limits(1, user_api="blas"), phase(f"generating {problem}"):
        data = definition.dataset(grid, Draws(streams, (train, test), length_scale))
    if noise:
        u = data.memory.unfolded(data.train.u) if data.memory else data.train.u
        outputs = data.geometry.outputs
        inside = outputs.inside.reshape(outputs.shape)
        rms = np.sqrt(np.mean(abs(u) ** 2, tuple(range(1, u.ndim)), keepdims=True, where=inside))
        normal = noise_rng.standard_normal(u.shape)
        if data.is_complex:
            normal = (normal + 1j * noise_rng.standard_normal(u.shape)) / 2**0.5
        u += noise * rms * normal * inside
    sizes = {name: int(value) for name, (value, _) in whole.items()}
    origin = {"problem": problem, **sizes, "noise": noise, "length_scale": length_scale}
    return to_tree(replace(data, origin=origin))
