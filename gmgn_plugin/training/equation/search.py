"""Fits u'' = p u' + q u + r f to pairs on a line, with splines for p, q and r.

At each point the equation is linear in the three, so a regression over the samples gives a start,
and shows at once if there is no such equation. Derivatives of coarse readings are rough, so
Gauss-Newton steps then fit u itself. The splines are refined until they explain it.
"""

import math
from operator import itemgetter

import numpy as np
import torch
from scipy.interpolate import BSpline, make_interp_spline

from gmgn_plugin.evaluation.noise import noise_level
from gmgn_plugin.kernels.equation import SPLINE_DEGREE, spline_basis
from gmgn_plugin.training.equation.differences import Differences, Unknowns
from gmgn_problems.dataset import Pairs
from gmgn_problems.spaces import Geometry

MOST_SAMPLES, LEAST_POINTS, MOST_POINTS = 24, 32, 256
# With fewer independent sources, the three terms could explain any u at each point.
LEAST_SOURCES, DEPENDENT = 8, 1e-4
# At most points, the regression must leave less than this share of u''.
MOST_RESIDUAL = 0.05
# The equation may leave this share of u, beyond the noise.
MOST_ERROR, ABOVE_THE_NOISE = 1e-5, 1.5
SPLINE_COUNTS = (1, 2, 4, 8, 16, 32, 64, 128, 256)
# More splines must divide the error by MARGIN, and are not tried below ROUNDING.
MARGIN, ROUNDING = 2, 2e-7
CELLS, MOST_STEPS, DAMPINGS = 4096, 8, (1e-13, 1e-9, 1e-6, 1e-3)
PROGRESS = 0.8  # a step that leaves more of the error than this is the last
# u is zero at a wall where it is this small, beside what its slope adds over one spacing.
ZERO = 1e-2


def find_equation(pairs: Pairs, geometry: Geometry, centred: bool) -> Unknowns | None:
    """The simplest one that explains the pairs, if they can show one."""
    f, u = (part[:MOST_SAMPLES].astype(float) for part in pairs)
    if not _is_a_whole_line(f, u, geometry):
        return None
    f, u = (part - centred * part.mean(0) for part in (f, u))
    allowed = MOST_ERROR + ABOVE_THE_NOISE * noise_level(torch.from_numpy(u))
    f, u = f[:, 0].T, u[:, 0].T
    if np.linalg.matrix_rank(f, DEPENDENT * np.linalg.norm(f, 2)) < LEAST_SOURCES or not u.any():
        return None
    x, y = (
        np.interp(space.points[:, 0], geometry.bounds[0], [-1, 1])
        for space in (geometry.outputs, geometry.sources)
    )
    response = make_interp_spline(x, u / np.linalg.norm(u), SPLINE_DEGREE)
    source = make_interp_spline(y, f / np.linalg.norm(f), SPLINE_DEGREE)
    if (start := _regression(response, source, x)) is None:
        return None

    descent, found = _GaussNewton(response, source, x), []
    at_walls = np.array([_at_wall(response, wall, x) for wall in (-1, 1)])
    for count in SPLINE_COUNTS:
        found.append(descent.run(Unknowns(_projected(start, count), at_walls)))
        if found[-1][0] < ROUNDING:
            break
    least = min(error for error, _ in found)
    return next((fit for error, fit in found if error < min(MARGIN * least, allowed)), None)


def _is_a_whole_line(f: np.ndarray, u: np.ndarray, geometry: Geometry) -> bool:
    """With one channel in and out, and u read all along it."""
    if geometry.dim > 1 or geometry.output_axes is None or geometry.grid.mask is not None:
        return False
    if geometry.grid.wraps[0] or f.shape[1] > 1 or u.shape[1] > 1 or not np.isfinite(u).all():
        return False
    x, (low, high) = geometry.output_axes[0], geometry.bounds[0]
    has_enough = min(f.shape[2], u.shape[2]) >= LEAST_POINTS
    return has_enough and 0 <= x[0] - low <= x[1] - x[0] and 0 <= high - x[-1] <= x[-1] - x[-2]


def _spread(x: np.ndarray) -> np.ndarray:
    return x[np.linspace(0, len(x) - 1, min(len(x), MOST_POINTS)).round().astype(int)]


def _regression(response: BSpline, source: BSpline, x: np.ndarray) -> BSpline | None:
    """p, q and r, through their values at each point."""
    t = _spread(x[2:-2])  # a spline's derivatives are poor at its ends
    terms, curvature = np.stack([response(t, 1), response(t), source(t)], axis=2), response(t, 2)
    sizes = np.linalg.norm(terms, axis=(0, 1))
    values = np.einsum("tks,ts->tk", np.linalg.pinv(terms / sizes, 1e-8), curvature) / sizes
    residuals = np.einsum("tsk,tk->ts", terms, values) - curvature
    is_explained = np.linalg.norm(residuals, axis=1) < MOST_RESIDUAL * np.linalg.norm(
        curvature, axis=1
    )
    if is_explained.mean() <= 0.5:
        return None
    return make_interp_spline(np.r_[-1, t, 1], np.pad(values, ((1, 1), (0, 0)), "edge"))


def _projected(functions: BSpline, count: int) -> np.ndarray:
    t = np.linspace(-1, 1, 8 * SPLINE_COUNTS[-1])
    return np.linalg.lstsq(spline_basis(t, count).toarray(), functions(t), rcond=None)[0].T


def _at_wall(response: BSpline, wall: int, x: np.ndarray) -> list[float]:
    """The multiple of (u, u') that all samples have there."""
    values, slopes = response(wall), response(wall, 1)
    spacing = np.diff(x)[0 if wall < 0 else -1]
    if np.linalg.norm(values) <= ZERO * spacing * np.linalg.norm(slopes):
        return [0.0, 1.0]
    return [1.0, float(values @ slopes / (values @ values))]


class _GaussNewton:
    def __init__(self, response: BSpline, source: BSpline, x: np.ndarray) -> None:
        self._u = response(_spread(x))
        self._solvers = [Differences(cells, source, _spread(x)) for cells in (CELLS, 2 * CELLS)]

    def run(self, unknowns: Unknowns) -> tuple[float, Unknowns]:
        """And their relative error in u."""
        error = self._error(unknowns)
        for _ in range(MOST_STEPS if math.isfinite(error) else 0):
            before = error
            tried = [(self._error(trial), trial) for trial in self._steps(unknowns)]
            error, unknowns = min((error, unknowns), *tried, key=itemgetter(0))
            if error > PROGRESS * before or error < ROUNDING:
                break
        return error, unknowns

    def _steps(self, unknowns: Unknowns) -> list[Unknowns]:
        """One for each damping."""
        jacobian = self._solvers[0].jacobian(unknowns)
        gram, gradient = jacobian.T @ jacobian, jacobian.T @ self._residual(unknowns).ravel()
        sizes = np.sqrt(gram.diagonal())
        sizes[sizes == 0] = 1
        values, vectors = np.linalg.eigh(gram / np.outer(sizes, sizes))
        projected = (gradient / sizes) @ vectors
        steps = (vectors @ (projected / (values.clip(min=0) + damping)) for damping in DAMPINGS)
        return [unknowns.plus(step / sizes) for step in steps]

    def _residual(self, unknowns: Unknowns) -> np.ndarray:
        coarse, fine = (solver.responses(unknowns) for solver in self._solvers)
        return self._u - (4 * fine - coarse) / 3  # Richardson's extrapolation

    def _error(self, unknowns: Unknowns) -> float:
        """Infinite for an equation too wild to take a step from."""
        try:
            with np.errstate(all="ignore"):
                error = np.linalg.norm(self._residual(unknowns)) / np.linalg.norm(self._u)
        except RuntimeError:  # its matrix is singular
            return math.inf
        return float(error) if error < 1e3 else math.inf
