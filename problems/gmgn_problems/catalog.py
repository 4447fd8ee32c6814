"""The benchmark problems. To add one, add an entry to `PROBLEMS`."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from gmgn_problems.axes import Axes
from gmgn_problems.forcings import random_forcings
from gmgn_problems.solvers import Elliptic, Field, Solver, disk_poisson, log_integral, log_transform


@dataclass(frozen=True)
class Problem:
    """An equation on `interval` ** `dim`."""

    equation: str
    dim: int
    solve: Solver
    interval: tuple[float, float] = (0, 1)
    # G(x, y, h), for points (..., dim) that broadcast; h sizes the cell of a singular diagonal.
    kernel: Callable[[np.ndarray, np.ndarray, float], np.ndarray] | None = None
    inside: Field | None = None


def _log_kernel(x: np.ndarray, y: np.ndarray, h: float) -> np.ndarray:
    return log_integral(x - y - h / 2, x - y + h / 2)[..., 0] / h


def _poisson_kernel(x: np.ndarray, y: np.ndarray, h: float) -> np.ndarray:
    return (np.minimum(x, y) - x * y)[..., 0]


def _disk_kernel(x: np.ndarray, y: np.ndarray, h: float) -> np.ndarray:
    # The mean of ln r over a cell is ln(0.34605 h).
    squared = np.maximum(((x - y) ** 2).sum(-1), (0.34605 * h) ** 2)
    depths = np.maximum(1 - (x**2).sum(-1), 0) * np.maximum(1 - (y**2).sum(-1), 0)
    return np.log1p(depths / squared) / (4 * np.pi)


def _double_well(axes: Axes) -> np.ndarray:
    return axes[0] ** 2 + 1.5 * np.exp(-((4 * axes[0]) ** 4))


def _permeability(axes: Axes) -> np.ndarray:
    """One fixed log-normal field. The paper does not give its own."""
    return np.exp(0.5 * random_forcings(np.random.default_rng(0), 1, 2, 0.5).on_grid(axes)[0])


PROBLEMS = {
    "log1d": Problem("u = integral of ln|x - y| f(y)", 1, log_transform, (-1, 1), _log_kernel),
    "poisson1d": Problem("-u'' = f", 1, Elliptic(), kernel=_poisson_kernel),
    "schrodinger1d": Problem(
        "-0.01 u'' + V u = f, V a double well",
        1,
        Elliptic(lambda axes: np.full_like(axes[0], 0.01), _double_well),
        (-3, 3),
    ),
    "airy1d": Problem("-u'' + 100 x u = f", 1, Elliptic(potential=lambda axes: 100 * axes[0])),
    "poisson2d": Problem("-laplace u = f", 2, Elliptic()),
    "darcy2d": Problem("-div(a grad u) = f, a fixed", 2, Elliptic(_permeability)),
    "disk2d": Problem(
        "-laplace u = f on the unit disk",
        2,
        disk_poisson,
        (-1, 1),
        _disk_kernel,
        inside=lambda axes: axes[0][:, None] ** 2 + axes[1] ** 2 < 1 - 1e-12,
    ),
    "poisson3d": Problem("-laplace u = f", 3, Elliptic()),
}

# By dimension: points per axis, samples per split and the forcings' length scale.
DEFAULTS = {1: (513, 100, 0.03), 2: (65, 200, 0.2), 3: (33, 200, 0.4)}
