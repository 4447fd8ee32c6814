"""Solves u'' = p u' + q u + r f on [-1, 1] by central differences, with its derivatives.

With A u = r f the discrete equation, a change of the coefficients changes u by

    du = A^-1 (u' dp + u dq + f dr),

so the rows of A^-1 at the points where u is read give the whole Jacobian.
"""

from collections.abc import Callable, Iterator
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from gmgn_plugin.kernels.equation import spline_basis
from gmgn_problems.spaces import lagrange

INTERPOLATION_ORDER = 6  # from the solver's nodes to those of u
CHUNK_POINTS = 48


class Unknowns(NamedTuple):
    coefficients: np.ndarray  # (3, splines): of p, q and r
    at_walls: np.ndarray  # (2, 2): (0, 1) where u is zero, and else (1, u' / u)

    def plus(self, step: np.ndarray) -> "Unknowns":
        """`step` is in the order of the Jacobian's columns."""
        at_walls = self.at_walls.copy()
        at_walls[:, 1] += at_walls[:, 0] * step[-2:]
        return Unknowns(self.coefficients + step[:-2].reshape(3, -1), at_walls)


class Differences:
    def __init__(self, cells: int, sources: Callable[[np.ndarray], np.ndarray], x: np.ndarray):
        """`sources` gives (point, sample), and u is read at `x`."""
        self.nodes = np.linspace(-1, 1, cells + 1)
        self._spacing = 2 / cells
        self._f = sources(self.nodes)
        stencils = lagrange.stencil(self.nodes, x, INTERPOLATION_ORDER)
        self._reading = lagrange.as_sparse(*stencils, cells + 1)

    def responses(self, unknowns: Unknowns) -> np.ndarray:
        """(x, sample)."""
        return self._reading @ self._solved(unknowns)[1]

    def jacobian(self, unknowns: Unknowns) -> Iterator[np.ndarray]:
        """(x and sample, unknown), some x at a time: the coefficients, then u' / u at each wall."""
        factors, u = self._solved(unknowns)
        terms = np.hstack([np.gradient(u, self._spacing, axis=0), u, self._f])
        terms[[0, -1]] = 0  # those rows of A are the walls' conditions
        basis = spline_basis(self.nodes, unknowns.coefficients.shape[1]).tocsc()
        for first in range(0, self._reading.shape[0], CHUNK_POINTS):
            some = self._reading[first : first + CHUNK_POINTS]
            rows = factors.solve(some.T.toarray(), trans="T").T
            columns = []
            for start, stop in pairwise(basis.indptr):
                support = slice(basis.indices[start], basis.indices[stop - 1] + 1)
                columns.append(rows[:, support] @ (basis.data[start:stop, None] * terms[support]))
            by_term = np.stack(columns, axis=2).reshape(len(rows), 3, u.shape[1], -1).swapaxes(1, 2)
            by_wall = -rows[:, None, [0, -1]] * u[[0, -1]].T * unknowns.at_walls[:, 0]
            size = len(rows) * u.shape[1]
            yield np.hstack([by_term.reshape(size, -1), by_wall.reshape(size, 2)])

    def _solved(self, unknowns: Unknowns) -> tuple[sparse.linalg.SuperLU, np.ndarray]:
        h = self._spacing
        coefficients = unknowns.coefficients
        p, q, r = coefficients @ spline_basis(self.nodes[1:-1], coefficients.shape[1]).T
        bands = [1 / h**2 + p / (2 * h), -2 / h**2 - q, 1 / h**2 - p / (2 * h)]
        inner = sparse.diags_array(bands, offsets=[0, 1, 2], shape=(len(p), len(self.nodes)))
        walls = np.zeros((2, len(self.nodes)))
        one_sided = np.array([-1.5, 2, -0.5]) / h
        (value_l, slope_l), (value_r, slope_r) = unknowns.at_walls
        walls[0, :3] = [slope_l, 0, 0] - value_l * one_sided
        walls[1, -3:] = [0, 0, slope_r] + value_r * one_sided[::-1]
        matrix = sparse.vstack([walls[:1], inner, walls[1:]], format="csc")
        factors = splu(matrix, permc_spec="NATURAL")
        return factors, factors.solve(np.pad(r, 1)[:, None] * self._f)
