"""G as a matrix on the training points. Other points go through interpolation."""

from abc import abstractmethod
from itertools import product

import numpy as np
from scipy.spatial.distance import cdist

from benchmarks.experiments.baselines.base import Baseline, flat, least_cost_damping
from gmgn_plugin.evaluation.least_squares import fit_least_squares
from gmgn_problems.dataset import Pairs
from gmgn_problems.spaces import Space

# Matérn's covariances of smoothness 1/2, 3/2 and 5/2 are these polynomials of r, times exp(-r).
POLYNOMIALS = [1.0], [1.0, 1.0], [1 / 3, 1.0, 1.0]
LENGTHS = (0.03, 0.15, 0.75)


class Matrix(Baseline):
    @abstractmethod
    def times(self, f: np.ndarray) -> np.ndarray: ...

    def predict(self, f: np.ndarray, space: Space) -> np.ndarray:
        if space.has_points_of(self.space):
            return self.times(f)
        u = self.times(space.interpolate(f.T, self.space).T)
        return self.space.interpolate(u.T, space).T

    def kernel(self, rows: np.ndarray) -> np.ndarray:
        return self.times(np.diag(1 / self.space.volumes))[:, rows].T


class Ridge(Matrix):
    """The one that every run reports beside its own error."""

    def __init__(self, pairs: Pairs, space: Space) -> None:
        super().__init__(pairs, space)
        self._fitted = fit_least_squares(pairs)

    def times(self, f: np.ndarray) -> np.ndarray:
        assert self._fitted is not None
        return flat(self._fitted(f.reshape(len(f), 1, *self.space.shape)))


class SmoothLeastSquares(Matrix):
    """The posterior mean of G, whose prior covariance is K(x, x') L(y, y').

    With F the weighted sources, U has the covariance (F L F^T) x K + noise, which the eigenvectors
    of the two factors make diagonal. The marginal likelihood chooses K, L and the noise.
    """

    def __init__(self, pairs: Pairs, space: Space) -> None:
        super().__init__(pairs, space)
        f, u = flat(pairs.f) * space.volumes, flat(pairs.u)
        distances = cdist(space.points, space.points)

        def covariance(polynomial: list[float], length: float) -> np.ndarray:
            return np.polyval(polynomial, distances / length) * np.exp(-distances / length)

        priors = list(product(POLYNOMIALS, LENGTHS))
        smoothed = [f @ covariance(*prior) for prior in priors]
        among_samples = [_eigen(sources @ f.T) for sources in smoothed]
        least = np.inf
        for prior in priors:
            x_values, x_vectors = _eigen(covariance(*prior))
            along_x = u @ x_vectors
            for sources, (values, vectors) in zip(smoothed, among_samples, strict=True):
                powers, rotated = np.outer(values, x_values), vectors.T @ along_x
                cost, damping = least_cost_damping(powers, rotated**2, u.size)
                if cost < least:
                    least, self._tests = cost, vectors.T @ sources * space.volumes
                    self._responses = (rotated * x_values / (powers + damping)) @ x_vectors.T

    def times(self, f: np.ndarray) -> np.ndarray:
        return f @ self._tests.T @ self._responses


def _eigen(matrix: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    values, vectors = np.linalg.eigh(matrix)
    return values.clip(min=1e-16 * values[-1]), vectors  # rounding leaves some below zero
