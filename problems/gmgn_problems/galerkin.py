"""Reference solutions on a square for -div(A grad u) + b . grad u + q u = f, with a matrix A.

Bilinear finite elements, so that an insulated wall, n . A grad u = 0, needs nothing of its own.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from gmgn_problems.axes import Axes
from gmgn_problems.solvers import Extrapolated, Inverse
from gmgn_problems.spaces import Grid
from gmgn_problems.spaces.lagrange import as_sparse

# From x1 and x2, which broadcast, to a coefficient's entries.
Coefficient = Callable[[np.ndarray, np.ndarray], tuple]


@dataclass(frozen=True)
class Galerkin(Extrapolated):
    """`diffusion` gives (A11, A12, A22), and `drift` (b1, b2). u = 0 on the other walls."""

    diffusion: Coefficient
    drift: Coefficient = lambda x1, x2: (0, 0)
    potential: Callable[[np.ndarray, np.ndarray], object] = lambda x1, x2: 0
    insulated: tuple[tuple[int, int], ...] = ()  # as (axis, 0 for its low wall or -1 for its high)
    leak: float = 0  # if not 0, the flux out of those walls is this times u
    refinement = 2

    def inverse(self, axes: Axes, transposed: bool = False) -> Inverse:
        free = np.ones([len(axis) for axis in axes], bool)
        for axis, end in {(0, 0), (0, -1), (1, 0), (1, -1)} - set(self.insulated):
            np.moveaxis(free, axis, 0)[end] = False
        free = free.ravel()
        matrix = self._matrix(axes)[free][:, free]
        lu = splu(sparse.csc_array(matrix.T if transposed else matrix), "MMD_AT_PLUS_A")
        # f times each node's area: a second-order load, like the rest.
        areas = Grid(axes).volumes

        def solve(f: np.ndarray) -> np.ndarray:
            u = np.zeros((len(f), len(free)))
            u[:, free] = lu.solve((f.reshape(len(f), -1) * areas)[:, free].T).T
            return u.reshape(f.shape)

        return solve

    def _matrix(self, axes: Axes) -> sparse.csr_array:
        (x1, value1, slope1), (x2, value2, slope2) = map(at_gauss_points, axes)
        value = sparse.kron(value1, value2, format="csr")
        d1, d2 = (
            sparse.kron(slope1, value2, format="csr"),
            sparse.kron(value1, slope2, format="csr"),
        )
        weight = np.full((len(x1), len(x2)), np.prod([(a[1] - a[0]) / 2 for a in axes]))

        def term(
            test: sparse.csr_array, coefficient: object, trial: sparse.csr_array
        ) -> sparse.sparray:
            return test.T @ sparse.diags_array((weight * coefficient).ravel()) @ trial

        a11, a12, a22 = self.diffusion(x1[:, None], x2)
        b1, b2 = self.drift(x1[:, None], x2)
        diffusion = term(d1, a11, d1) + term(d1, a12, d2) + term(d2, a12, d1) + term(d2, a22, d2)
        q = self.potential(x1[:, None], x2)
        lower_order = term(value, b1, d1) + term(value, b2, d2) + term(value, q, value)
        lengths = np.zeros([len(axis) for axis in axes])
        for axis, end in self.insulated:
            np.moveaxis(lengths, axis, 0)[end] += Grid([axes[1 - axis]]).volumes
        leaking = sparse.diags_array(self.leak * lengths.ravel())
        return sparse.csr_array(diffusion + lower_order + leaking)


def at_gauss_points(axis: np.ndarray) -> tuple[np.ndarray, sparse.csr_array, sparse.csr_array]:
    """Two points in each cell, and there the hat functions' values and slopes."""
    cell = np.repeat(np.arange(len(axis) - 1), 2)
    h = axis[1] - axis[0]
    t = np.tile(0.5 + np.array([-1, 1]) / 12**0.5, len(axis) - 1)
    nodes = cell[:, None] + np.arange(2)
    values = as_sparse(nodes, np.stack([1 - t, t], axis=1), len(axis))
    slopes = as_sparse(nodes, np.tile([-1 / h, 1 / h], (len(t), 1)), len(axis))
    return axis[cell] + h * t, values, slopes
