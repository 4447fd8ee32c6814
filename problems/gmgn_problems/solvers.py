"""Reference solutions. A solver maps forcings and an even grid to u, shaped (sample, *grid)."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import fft, signal, sparse
from scipy.sparse.linalg import splu

from gmgn_problems.axes import Axes
from gmgn_problems.forcings import FourierSeries

Field = Callable[[Axes], np.ndarray]
Solver = Callable[[FourierSeries, Axes], np.ndarray]

# The least number of cells per axis of the coarser reference grid, by dimension.
REFERENCE_CELLS = {1: 4096, 2: 64, 3: 32}


def _refined(axes: Axes, factor: int) -> Axes:
    return [np.linspace(axis[0], axis[-1], (len(axis) - 1) * factor + 1) for axis in axes]


def _solve_in_batches(
    solve: Callable[[np.ndarray], np.ndarray], forcings: FourierSeries, fine: Axes, factor: int
) -> np.ndarray:
    """Solve on the fine grid, a few samples at a time, and keep the points of the data grid."""
    unit = [np.linspace(0, 1, len(axis)) for axis in fine]
    batch = max(1, 2**20 // len(fine[0]) ** len(fine))
    kept = (slice(None), *[slice(None, None, factor)] * len(fine))
    return np.concatenate(
        [
            solve(forcings[start : start + batch].on_grid(unit))[kept].copy()
            for start in range(0, len(forcings), batch)
        ]
    )


@dataclass(frozen=True)
class Elliptic:
    """Solves -div(a grad u) + q u = f with u = 0 on the boundary of a box.

    Central differences on two grids, h and h/2, are extrapolated to fourth order.
    """

    diffusion: Field | None = None
    potential: Field | None = None

    def __call__(self, forcings: FourierSeries, axes: Axes) -> np.ndarray:
        # Rougher forcings need finer grids: stay under half a radian per cell.
        cells = max(REFERENCE_CELLS[len(axes)], 2 * forcings.frequencies.max())
        factor = int(np.ceil(cells / (len(axes[0]) - 1)))
        coarse, fine = (self._solve(forcings, axes, k) for k in (factor, 2 * factor))
        return (4 * fine - coarse) / 3

    def _solve(self, forcings: FourierSeries, axes: Axes, factor: int) -> np.ndarray:
        fine = _refined(axes, factor)
        invert = self._inverse(fine)
        interior = (slice(None), *[slice(1, -1)] * len(axes))

        def solve(f: np.ndarray) -> np.ndarray:
            return np.pad(invert(f[interior]), [(0, 0)] + [(1, 1)] * len(axes))

        return _solve_in_batches(solve, forcings, fine, factor)

    def _inverse(self, axes: Axes) -> Callable[[np.ndarray], np.ndarray]:
        if self.diffusion or self.potential:
            lu = splu(self.matrix(axes), permc_spec="MMD_AT_PLUS_A")
            return lambda f: lu.solve(f.reshape(len(f), -1).T).T.reshape(f.shape)
        # Sines diagonalise the plain Laplacian.
        spectra = [
            (2 / (a[1] - a[0]) * np.sin(np.linspace(0, np.pi / 2, len(a))[1:-1])) ** 2 for a in axes
        ]
        eigenvalues, space = sum(np.ix_(*spectra)), range(1, len(axes) + 1)
        return lambda f: fft.idstn(fft.dstn(f, 1, axes=space) / eigenvalues, 1, axes=space)

    def matrix(self, axes: Axes) -> sparse.csc_array:
        """The difference operator on the interior points of an even grid."""
        inner = [axis[1:-1] for axis in axes]
        size = int(np.prod([len(axis) for axis in inner]))
        total = sparse.diags_array(
            self.potential(inner).ravel() if self.potential else np.zeros(size)
        )
        for k, axis in enumerate(axes):
            gradient = sparse.eye_array(1)
            for other, points in enumerate(inner):
                n = len(points)
                step = sparse.eye_array(n + 1, n) - sparse.eye_array(n + 1, n, k=-1)
                gradient = sparse.kron(gradient, step if other == k else sparse.eye_array(n))
            faces = [*inner[:k], (axis[1:] + axis[:-1]) / 2, *inner[k + 1 :]]
            a = self.diffusion(faces).ravel() if self.diffusion else np.ones(gradient.shape[0])
            total = total + gradient.T @ sparse.diags_array(a / (axis[1] - axis[0]) ** 2) @ gradient
        return sparse.csc_array(total)


def log_integral(start: np.ndarray, end: np.ndarray) -> np.ndarray:
    """The integral of ln|t| from `start` to `end`."""

    def primitive(t: np.ndarray) -> np.ndarray:
        return t * (np.log(np.where(t == 0, 1, np.abs(t))) - 1)

    return primitive(end) - primitive(start)


def log_transform(forcings: FourierSeries, axes: Axes) -> np.ndarray:
    """u(x) = integral of ln|x - y| f(y), from the cell-averaged kernel on a much finer grid."""
    factor = int(np.ceil(max(2**16, 100 * forcings.frequencies.max()) / (len(axes[0]) - 1)))
    (x,) = fine = _refined(axes, factor)
    h = (x[-1] - x[0]) / (len(x) - 1)
    offsets = h * np.arange(1 - len(x), len(x))
    cells = log_integral(offsets - h / 2, offsets + h / 2)
    overhang = log_integral(x - x[0], x - x[0] + h / 2)  # the half of the end cell that is outside

    def solve(f: np.ndarray) -> np.ndarray:
        whole = signal.fftconvolve(f, cells[None], mode="valid", axes=1)
        return whole - f[:, :1] * overhang - f[:, -1:] * overhang[::-1]

    return _solve_in_batches(solve, forcings, fine, factor)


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
