"""Reference solutions. A solver maps forcings and an even grid to u, shaped (sample, *grid)."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import fft, sparse
from scipy.sparse.linalg import splu

from gmgn_problems.axes import Axes, shape_of
from gmgn_problems.forcings import FourierSeries
from gmgn_problems.spaces import Grid

Field = Callable[[Axes], np.ndarray]
Solver = Callable[[FourierSeries, Axes], np.ndarray]
# From f to u, both (sample, *grid).
Inverse = Callable[[np.ndarray], np.ndarray]

# The least number of cells per axis of the coarser reference grid, by dimension.
REFERENCE_CELLS = {1: 4096, 2: 64, 3: 32}
KERNEL_CELLS = {1: 4096, 2: 192}  # by dimension: for a kernel, whose singularity needs more
KERNEL_FACTOR = {1: 4096, 2: 4}  # by dimension: but at most so many for each of the grid's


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


class Extrapolated(ABC):
    """A second-order scheme on two grids, h and h/2, extrapolated to fourth order."""

    refinement = 1  # of the reference grids, for a scheme with a larger error

    @abstractmethod
    def inverse(self, axes: Axes, transposed: bool = False) -> Inverse:
        """The scheme on an even grid; `transposed`, that of the adjoint equation."""

    def __call__(self, forcings: FourierSeries, axes: Axes) -> np.ndarray:
        def solve(factor: int) -> np.ndarray:
            fine = refined(axes, factor)
            return solve_in_batches(self.inverse(fine), forcings, fine, factor)

        # Rougher forcings need finer grids: stay under half a radian per cell.
        cells = max(self.refinement * REFERENCE_CELLS[len(axes)], 2 * forcings.frequencies.max())
        factor = int(np.ceil(cells / (len(axes[0]) - 1)))
        return (4 * solve(2 * factor) - solve(factor)) / 3

    def kernel_rows(self, axes: Axes, rows: np.ndarray) -> np.ndarray:
        """G(x, .) is the adjoint equation's response to a unit source at x."""
        dim = len(axes)
        centres = np.transpose(np.unravel_index(rows, shape_of(axes)))

        def solve(factor: int) -> np.ndarray:
            fine = Grid(refined(axes, factor))
            invert = self.inverse(fine.axes, True)
            volumes = fine.volumes.reshape(fine.shape)
            responses = []
            for centre in map(tuple, factor * centres):
                source = np.zeros(fine.shape)
                source[centre] = 1 / volumes[centre]
                responses.append(invert(source[None])[0][(slice(None, None, factor),) * dim].copy())
            return np.stack(responses)

        factor = min(KERNEL_FACTOR[dim], int(np.ceil(KERNEL_CELLS[dim] / (len(axes[0]) - 1))))
        return (4 * solve(2 * factor) - solve(factor)) / 3


@dataclass(frozen=True)
class Elliptic(Extrapolated):
    """Solves -div(a grad u) + q u = f with u = 0 on the walls of a box, by central differences."""

    diffusion: Field | None = None
    potential: Field | None = None

    def inverse(self, axes: Axes, transposed: bool = False) -> Inverse:
        invert = self._interior_inverse(axes)
        interior = (slice(None), *[slice(1, -1)] * len(axes))
        return lambda f: np.pad(invert(f[interior]), [(0, 0)] + [(1, 1)] * len(axes))

    def _interior_inverse(self, axes: Axes) -> Inverse:
        if self.diffusion or self.potential:
            lu = splu(self.matrix(axes), permc_spec="MMD_AT_PLUS_A")
            return lambda f: lu.solve(f.reshape(len(f), -1).T).T.reshape(f.shape)
        # Sines diagonalise the plain Laplacian.
        spectra = [
            (2 / (a[1] - a[0]) * np.sin(np.linspace(0, np.pi / 2, len(a))[1:-1])) ** 2 for a in axes
        ]
        eigenvalues = sum(np.ix_(*spectra))
        space = range(1, len(axes) + 1)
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
