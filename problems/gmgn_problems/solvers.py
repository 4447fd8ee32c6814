"""Reference solutions. A solver maps forcings and an even grid to u, shaped (sample, *grid)."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import fft, sparse
from scipy.sparse.linalg import splu

from gmgn_problems.axes import Axes
from gmgn_problems.forcings import FourierSeries

Field = Callable[[Axes], np.ndarray]
Solver = Callable[[FourierSeries, Axes], np.ndarray]

# The least number of cells per axis of the coarser reference grid, by dimension.
REFERENCE_CELLS = {1: 4096, 2: 64, 3: 32}


def refined(axes: Axes, factor: int) -> Axes:
    return [np.linspace(axis[0], axis[-1], (len(axis) - 1) * factor + 1) for axis in axes]


def solve_in_batches(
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
        fine = refined(axes, factor)
        invert = self._inverse(fine)
        interior = (slice(None), *[slice(1, -1)] * len(axes))

        def solve(f: np.ndarray) -> np.ndarray:
            return np.pad(invert(f[interior]), [(0, 0)] + [(1, 1)] * len(axes))

        return solve_in_batches(solve, forcings, fine, factor)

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
