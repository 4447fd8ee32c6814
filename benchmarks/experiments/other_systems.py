"""Systems outside the catalog. None of `KEPT_APART` was looked at while the recipe was tuned."""

from collections.abc import Callable
from dataclasses import replace
from itertools import product

import numpy as np
from scipy import sparse, special
from scipy.interpolate import RectBivariateSpline, make_interp_spline
from scipy.sparse.linalg import splu

from gmgn_problems.catalog import airy_family
from gmgn_problems.catalog.problem import Problem
from gmgn_problems.dataset import Dataset, ExactKernel, Pairs
from gmgn_problems.forcings import random_forcings
from gmgn_problems.galerkin import Galerkin
from gmgn_problems.solvers import Elliptic
from gmgn_problems.spaces import Geometry, Grid, Mesh

_ROD = Elliptic(lambda axes: 1.2 + np.tanh(12 * (axes[0] - 0.4)), lambda axes: 30 * axes[0] ** 2)
_SCREENED = Galerkin(
    lambda x1, x2: (1, 0, 1),
    potential=lambda x1, x2: 40,
    insulated=((0, 0), (0, -1), (1, 0), (1, -1)),
)
_VORTEX = Galerkin(
    lambda x1, x2: (1 + special.erf(4 * (x1 + x2 - 1)) / 2, 0, 0.4),
    lambda x1, x2: (12 * (x2 - 0.5), 12 * (0.5 - x1)),
    insulated=((1, 0),),
)
KEPT_APART = {
    "rod1d": Problem("a rod of two materials, with a loss", 1, _ROD, kernel=_ROD.kernel_rows),
    "screened2d": Problem(
        "-laplace u + 40 u = f, insulated", 2, _SCREENED, kernel=_SCREENED.kernel_rows
    ),
    "vortex2d": Problem("a vortex in a layered medium", 2, _VORTEX, kernel=_VORTEX.kernel_rows),
}
# Each sample has a value of its own.
_VALUES = np.random.default_rng(0).uniform([[1.0], [1.1]], [[10.0], [9.9]], (2, 150))
AIRY_OWN_VALUES = replace(
    airy_family.PROBLEM, train_values=tuple(_VALUES[0]), test_values=tuple(_VALUES[1])
)


def sine_series(samples: int, modes: int, seed: int) -> Pairs:
    """Like the Poisson benchmark of Raonić et al. (2023), on 64 x 64 points."""
    k = np.arange(1, modes + 1)
    sines, squares = np.sin(np.pi * np.outer(k, np.linspace(0, 1, 64))), k[:, None] ** 2 + k**2
    amplitudes = np.random.default_rng(seed).uniform(-1, 1, (samples, 1, modes, modes))
    f = np.pi / modes**2 * amplitudes * np.sqrt(squares)
    return Pairs(sines.T @ f @ sines, sines.T @ (f / (np.pi**2 * squares)) @ sines)


def moved_to_a_mesh(fine: Dataset, mesh: Mesh, kernel: ExactKernel, degree: int) -> Dataset:
    """The pairs of a fine plane grid, through splines."""

    def moved(fields: np.ndarray) -> np.ndarray:
        axes = fine.geometry.grid.axes
        splines = (RectBivariateSpline(*axes, field[0], kx=degree, ky=degree) for field in fields)
        return np.stack([spline.ev(*mesh.points.T) for spline in splines])[:, None]

    train, test = (Pairs(*map(moved, part)) for part in (fine.train, fine.test))
    return Dataset(train, test, Geometry.on(mesh), kernel)


def from_kernel(
    kernel: Callable[[np.ndarray, np.ndarray], np.ndarray],
    grid: Grid,
    sources: Callable[..., np.ndarray],
) -> Dataset:
    """On [0, 1], by the midpoint rule on a fine grid. `sources` gives (samples, points)."""
    (x,), fine = grid.axes, (np.arange(19_200) + 0.5) / 19_200
    f, u = sources(x)[:, None], (sources(fine) @ kernel(x[:, None], fine).T / len(fine))[:, None]
    exact = ExactKernel(np.arange(len(x)), kernel(x[:, None], x)[:, None, None])
    return Dataset(Pairs(f, u), Pairs(f[:0], u[:0]), Geometry.on(grid), exact)


def power_law(exponent: float, points: int = 257, samples: int = 60) -> Dataset:
    """G = |x - y|^exponent (1 + x y / 2) on [0, 1], by Gauss-Jacobi rules on each side of x."""
    x, sources = np.linspace(0, 1, points), smooth_sources(samples, 0.03)
    nodes, weights = special.roots_jacobi(80, 0, exponent)
    u = np.zeros((samples, 1, points))
    for k, wall in product(range(points), (0, 1)):
        half = (wall - x[k]) / 2
        y = x[k] + half * (nodes + 1)
        u[:, 0, k] += abs(half) ** (1 + exponent) * sources(y) @ (weights * (1 + x[k] * y / 2))
    f, is_infinite = sources(x)[:, None], exponent < 0
    distance = abs(x[:, None] - x) + is_infinite * np.eye(points)  # eps_G then skips the diagonal
    values = distance**exponent * (1 + np.outer(x, x) / 2)
    exact = ExactKernel(np.arange(points), values[:, None, None], singular=is_infinite)
    return Dataset(Pairs(f, u), Pairs(f[:0], u[:0]), Geometry.on(Grid([x])), exact)


def turning_point(power: int = 1) -> Dataset:
    """1e-4 u'' + x^power u' - u / 2 = f on [-1, 1], with f at 200 points and u at 100."""
    small = 1e-4
    step = 400
    fine, h = np.linspace(-1, 1, 99 * step + 1, retstep=True)
    x, y, drift = fine[::step], np.linspace(-1, 1, 200), fine[1:-1] ** power / (2 * h)
    bands = [small / h**2 - drift[1:], -2 * small / h**2 - 0.5, small / h**2 + drift[:-1]]
    solver = splu(sparse.diags_array(bands, offsets=[-1, 0, 1], format="csc"))
    # Each row of G solves the transposed differences.
    loads = sparse.eye_array(len(fine), format="csc")[1:-1, ::step].toarray()
    rows = np.pad(solver.solve(loads, "T").T, ((0, 0), (1, 1))) / h
    sources = smooth_sources(100, 0.03)
    pairs = Pairs(sources((y + 1) / 2)[:, None], (h * sources((fine + 1) / 2) @ rows.T)[:, None])
    kernel = make_interp_spline(fine, rows, k=1, axis=1)(y)
    exact = ExactKernel(np.arange(len(x)), kernel[:, None, None])
    return Dataset(
        pairs.of(slice(80)), pairs.of(slice(80, None)), Geometry.on(Grid([y]), [x]), exact
    )


def smooth_sources(count: int, length: float = 0.05, seed: int = 0) -> Callable[..., np.ndarray]:
    series = random_forcings(np.random.default_rng(seed), count, 1, length)
    return lambda y: series.on_grid([y])
