"""Fits an equation's coefficients to u itself, by damped Gauss-Newton steps."""

import math
from collections.abc import Callable
from operator import itemgetter

import numpy as np

from gmgn_plugin.survey.equation.differences import Differences, Unknowns

CELLS = 4096  # of the coarser of two solvers
MOST_STEPS = 8
DAMPINGS = (1e-13, 1e-9, 1e-6, 1e-3)
PROGRESS = 0.8  # a step that leaves more of the error than this is the last
PRIOR = 1e-10  # directions weaker than this stay near the smooth start
ROUNDING = 2e-7  # a smaller error would not show in single precision


class GaussNewton:
    def __init__(self, sources: Callable[[np.ndarray], np.ndarray], x: np.ndarray, u: np.ndarray):
        """`sources` gives (point, sample), and u is (x, sample)."""
        self._u = u
        self._solvers = [Differences(cells, sources, x) for cells in (CELLS, 2 * CELLS)]

    def run(self, unknowns: Unknowns) -> tuple[float, Unknowns]:
        """With their relative error in u."""
        error = self._error(unknowns)
        for _ in range(MOST_STEPS if math.isfinite(error) else 0):
            try:
                with np.errstate(over="raise", invalid="raise"):
                    values, directions, gradient = self._linearised(unknowns)
            except (FloatingPointError, np.linalg.LinAlgError):  # too few splines can be that wild
                break
            steps = (directions @ (gradient / (values + damping)) for damping in DAMPINGS)
            tried = [(self._error(trial), trial) for trial in map(unknowns.plus, steps)]
            before = error
            error, unknowns = min((error, unknowns), *tried, key=itemgetter(0))
            if error > PROGRESS * before or error < ROUNDING:
                break
        return error, unknowns

    def rival(self, unknowns: Unknowns) -> Unknowns:
        """One that the pairs cannot tell from it: a draw, with the residual taken for noise."""
        values, directions, _ = self._linearised(unknowns)
        draw = np.random.default_rng(0).standard_normal(len(values))
        draw *= np.sqrt(np.mean(self._residual(unknowns) ** 2))
        return unknowns.plus(directions @ (draw / np.sqrt(values + PRIOR)))

    def _linearised(self, unknowns: Unknowns) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The eigenvalues and directions of the scaled normal equations, and their right side."""
        size = unknowns.coefficients.size + 2
        residual = self._residual(unknowns).ravel()
        gram = np.zeros((size, size))
        gradient = np.zeros(size)
        for rows in self._solvers[0].jacobian(unknowns):
            own, residual = np.split(residual, [len(rows)])
            gram += rows.T @ rows
            gradient += own @ rows
        sizes = np.sqrt(gram.diagonal())
        sizes[sizes == 0] = 1
        values, vectors = np.linalg.eigh(gram / np.outer(sizes, sizes))
        directions = vectors / sizes[:, None]
        return values.clip(min=0), directions, gradient @ directions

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
