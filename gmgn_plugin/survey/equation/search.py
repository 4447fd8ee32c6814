"""Fits u'' = p u' + q u + r f to pairs on a line, with splines for p, q and r.

At each point the equation is linear in the three, so a regression over the samples gives a start,
and shows at once if there is no such equation. Derivatives of coarse readings are rough, so
Gauss-Newton steps then fit u itself. The splines are refined until they explain it.
"""

from typing import Any, NamedTuple

import numpy as np
import torch
from scipy.interpolate import BSpline, make_interp_spline

from gmgn_plugin.kernels.equation import SPLINE_DEGREE, Equation, spline_basis
from gmgn_plugin.operators.integrand import dense_values
from gmgn_plugin.survey.equation.differences import Unknowns
from gmgn_plugin.survey.equation.gauss_newton import ROUNDING, GaussNewton
from gmgn_plugin.survey.medium import regressed
from gmgn_plugin.survey.noise import noise_level
from gmgn_plugin.survey.spread import LEAST_SAMPLES, spread
from gmgn_problems.dataset import Pairs
from gmgn_problems.errors import InputError
from gmgn_problems.spaces import Geometry

FITTED_SAMPLES = 24
LEAST_POINTS = 32
MOST_POINTS = 256
# Sources are independent down to this share of the largest.
DEPENDENT = 1e-4
# At most points, the regression must leave less than this share of f.
MOST_RESIDUAL = 0.05
MOST_ERROR = 1e-5  # the equation may leave this share of u
ABOVE_THE_NOISE = 1.5  # and so many times the noise
SPLINE_COUNTS = (1, 2, 4, 8, 16, 32, 64, 128, 256)
MARGIN = 2  # more splines must divide the error by this much
COMPARED_POINTS = 211
# u is zero at a wall where it is this small, beside what its slope adds over one spacing.
ZERO = 1e-2


class Found(NamedTuple):
    options: dict[str, list[list[float]]]  # of `Equation`
    deviation: float  # the eps_G that the pairs leave open


class _Start(NamedTuple):
    functions: BSpline  # p, q and r, through their values at each point
    weights: BSpline  # small where the readings do not resolve u, as in a layer

    def projected(self, count: int) -> np.ndarray:
        t = np.linspace(-1, 1, 8 * SPLINE_COUNTS[-1])
        weights = self.weights(t)[:, None]
        basis = spline_basis(t, count).toarray()
        return np.linalg.lstsq(weights * basis, weights * self.functions(t), rcond=None)[0].T


def find_equation(pairs: Pairs, geometry: Geometry, centred: bool) -> Found | None:
    """The simplest one that explains the pairs, if they can show one."""
    f, u = (part.astype(float) for part in spread(pairs, FITTED_SAMPLES))
    if not _is_a_whole_line(f, u, geometry):
        return None
    f, u = (part - centred * part.mean(0) for part in (f, u))
    allowed = MOST_ERROR + ABOVE_THE_NOISE * noise_level(torch.from_numpy(u))
    f, u = f[:, 0].T, u[:, 0].T
    if np.linalg.matrix_rank(f, DEPENDENT * np.linalg.norm(f, 2)) < LEAST_SAMPLES or not u.any():
        return None
    x, y = (
        np.interp(space.points[:, 0], geometry.bounds[0], [-1, 1])
        for space in (geometry.outputs, geometry.sources)
    )
    response = make_interp_spline(x, u / np.linalg.norm(u), SPLINE_DEGREE)
    source = make_interp_spline(y, f / np.linalg.norm(f), SPLINE_DEGREE)
    if (start := _regression(response, source, x)) is None:
        return None

    descent = GaussNewton(source, _spread(x), response(_spread(x)))
    fits = []
    at_walls = np.array([_at_wall(response, wall, x) for wall in (-1, 1)])
    for count in SPLINE_COUNTS:
        fits.append(descent.run(Unknowns(start.projected(count), at_walls)))
        if fits[-1][0] < ROUNDING:
            break
    allowed = min(allowed, MARGIN * min(error for error, _ in fits))
    if (simplest := next((fit for error, fit in fits if error < allowed), None)) is None:
        return None
    try:
        kernel = _kernel(simplest)
        rival = _kernel(descent.rival(simplest))
    except InputError:  # it has no G
        return None
    return Found(_options(simplest), float((kernel - rival).norm()))


def _options(unknowns: Unknowns) -> dict[str, Any]:
    return {name: values.tolist() for name, values in unknowns._asdict().items()}


@torch.no_grad()
def _kernel(unknowns: Unknowns) -> torch.Tensor:
    """On a grid, with a norm of one."""
    points = torch.linspace(-1, 1, COMPARED_POINTS, dtype=torch.float64, device="cpu")[:, None]
    values = dense_values(Equation(precision="float64", **_options(unknowns)).cpu(), points, points)
    return values / values.norm()


def _is_a_whole_line(f: np.ndarray, u: np.ndarray, geometry: Geometry) -> bool:
    """With one channel in and out, and u read all along it."""
    if geometry.dim > 1 or geometry.output_axes is None or geometry.grid.mask is not None:
        return False
    if geometry.grid.wraps[0] or f.shape[1] > 1 or u.shape[1] > 1:
        return False
    x = geometry.output_axes[0]
    low, high = geometry.bounds[0]
    has_enough = min(f.shape[2], u.shape[2]) >= LEAST_POINTS
    return has_enough and 0 <= x[0] - low <= x[1] - x[0] and 0 <= high - x[-1] <= x[-1] - x[-2]


def _spread(x: np.ndarray) -> np.ndarray:
    return x[np.linspace(0, len(x) - 1, min(len(x), MOST_POINTS)).round().astype(int)]


def _regression(response: BSpline, source: BSpline, x: np.ndarray) -> _Start | None:
    t = _spread(x[2:-2])  # a spline's derivatives are poor at its ends
    taylor = np.stack([response(t), response(t, 1), response(t, 2) / 2], axis=2)
    medium, unexplained = regressed(t[:, None], taylor, source(t))
    diffusion = medium.diffusion.ravel()
    if np.mean(unexplained < MOST_RESIDUAL) <= 0.5 or not diffusion.all():
        return None
    values = np.column_stack([medium.drift, medium.loss, -np.ones(len(t))]) / diffusion[:, None]
    # The relative error of the diffusion, and so of all three. It is large if that term is small.
    leading = np.abs(diffusion) * np.linalg.norm(response(t, 2), axis=1)
    errors = unexplained * np.linalg.norm(source(t), axis=1) / leading
    weights = 1 / (errors + np.median(errors) + ROUNDING)
    nodes = np.r_[-1, t, 1]
    return _Start(
        make_interp_spline(nodes, np.pad(values, ((1, 1), (0, 0)), "edge")),
        make_interp_spline(nodes, np.pad(weights, 1, "edge"), k=1),
    )


def _at_wall(response: BSpline, wall: int, x: np.ndarray) -> list[float]:
    """The multiple of (u, u') that all samples have there."""
    values = response(wall)
    slopes = response(wall, 1)
    spacing = np.diff(x)[0 if wall < 0 else -1]
    if np.linalg.norm(values) <= ZERO * spacing * np.linalg.norm(slopes):
        return [0.0, 1.0]
    return [1.0, float(values @ slopes / (values @ values))]
