"""Poisson's equation on the unit disk, as a mask on a square grid."""

import numpy as np
from scipy import fft

from gmgn_problems.axes import Axes
from gmgn_problems.catalog.problem import Problem
from gmgn_problems.forcings import FourierSeries
from gmgn_problems.reference_kernels import from_formula


def disk_poisson(forcings: FourierSeries, axes: Axes) -> np.ndarray:
    """Solves -laplace u = f on the unit disk in [-1, 1]^2, to rounding error.

    Each Fourier mode has a particular solution. The harmonic function with the same values on
    the circle, a power series in z = x1 + i x2, is subtracted from their sum.
    """
    omega = forcings.frequencies
    squares = (omega[:, None] ** 2 + omega**2) / 4  # unit coordinates are (x + 1) / 2
    mean = forcings.coefficients[:, squares == 0].real
    particular = FourierSeries(forcings.coefficients / np.where(squares, squares, np.inf), omega)

    terms = int(omega.max()) + 64
    angles = np.pi * np.arange(2 * terms) / terms
    first, second = (np.exp(0.5j * np.outer(omega, t(angles) + 1)) for t in (np.cos, np.sin))
    on_circle = ((particular.coefficients @ second) * first).sum(axis=1).real
    series = fft.rfft(on_circle)[:, :terms] / terms
    series[:, 0] /= 2

    z = (axes[0][:, None] + 1j * axes[1]).ravel()
    z = z / np.maximum(1, np.abs(z))
    u = particular.on_grid([(axis + 1) / 2 for axis in axes])
    rest = mean * (1 - np.abs(z) ** 2) / 4 - (series @ z ** np.arange(terms)[:, None]).real
    return u + rest.reshape(u.shape)


def _kernel(x: np.ndarray, y: np.ndarray) -> np.ndarray:
    squared = ((x - y) ** 2).sum(-1)
    depths = np.maximum(1 - (x**2).sum(-1), 0) * np.maximum(1 - (y**2).sum(-1), 0)
    return np.log1p(depths / squared) / (4 * np.pi)


def _inside(axes: Axes) -> np.ndarray:
    return axes[0][:, None] ** 2 + axes[1] ** 2 < 1 - 1e-12


PROBLEM = Problem(
    "-laplace u = f on the unit disk", 2, disk_poisson, (-1, 1), from_formula(_kernel), _inside
)
