"""Poisson's equation on the unit disk, as a mask on a square grid."""

import numpy as np
from scipy import fft

from gmgn_problems.axes import Axes
from gmgn_problems.catalog.problem import Problem
from gmgn_problems.forcings import FourierSeries
from gmgn_problems.reference_kernels import from_formula


def _eigenvalues(forcings: FourierSeries) -> np.ndarray:
    omega = forcings.frequencies
    return (omega[:, None] ** 2 + omega**2) / 4  # unit coordinates are (x + 1) / 2


def particular_solution(forcings: FourierSeries) -> FourierSeries:
    """For f less its constant term, with no regard to the circle."""
    squares = _eigenvalues(forcings)
    coefficients = forcings.coefficients / np.where(squares, squares, np.inf)
    return FourierSeries(coefficients, forcings.frequencies)


def rest_of_the_solution(forcings: FourierSeries, z: np.ndarray) -> np.ndarray:
    """(sample, point) at z = x1 + i x2: the constant term's response, less a harmonic function.

    That is the power series in z with the particular solution's values on the circle.
    """
    omega = forcings.frequencies
    mean = forcings.coefficients[:, _eigenvalues(forcings) == 0].real
    terms = int(omega.max()) + 64
    angles = np.pi * np.arange(2 * terms) / terms
    first, second = (np.exp(0.5j * np.outer(omega, t(angles) + 1)) for t in (np.cos, np.sin))
    on_circle = ((particular_solution(forcings).coefficients @ second) * first).sum(axis=1).real
    series = fft.rfft(on_circle)[:, :terms] / terms
    series[:, 0] /= 2
    z = z / np.maximum(1, np.abs(z))
    return mean * (1 - np.abs(z) ** 2) / 4 - (series @ z ** np.arange(terms)[:, None]).real


def disk_poisson(forcings: FourierSeries, axes: Axes) -> np.ndarray:
    """Solves -laplace u = f on the unit disk in [-1, 1]^2, to rounding error."""
    u = particular_solution(forcings).on_grid([(axis + 1) / 2 for axis in axes])
    z = (axes[0][:, None] + 1j * axes[1]).ravel()
    return u + rest_of_the_solution(forcings, z).reshape(u.shape)


def kernel(x: np.ndarray, y: np.ndarray) -> np.ndarray:
    squared = ((x - y) ** 2).sum(-1)
    depths = np.maximum(1 - (x**2).sum(-1), 0) * np.maximum(1 - (y**2).sum(-1), 0)
    return np.log1p(depths / squared) / (4 * np.pi)


def _inside(axes: Axes) -> np.ndarray:
    return axes[0][:, None] ** 2 + axes[1] ** 2 < 1 - 1e-12


PROBLEM = Problem(
    "-laplace u = f on the unit disk", 2, disk_poisson, (-1, 1), from_formula(kernel), _inside
)
