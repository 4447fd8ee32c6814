"""G as a matrix on the training points. Other points go through interpolation."""

from abc import abstractmethod
from itertools import product
from typing import NamedTuple

import numpy as np
from scipy.spatial.distance import cdist

from benchmarks.experiments.baselines.base import Baseline, flat
from gmgn_plugin.uncertainty.rivals.ridge import fit_least_squares
from gmgn_problems.dataset import Pairs
from gmgn_problems.spaces import Geometry, Grid, Mesh, Space

# Matérn's covariances of smoothness 1/2, 3/2 and 5/2 are these polynomials of r, times exp(-r).
POLYNOMIALS = [1.0], [1.0, 1.0], [1 / 3, 1.0, 1.0]
LENGTHS = (0.03, 0.15, 0.75, 3.0)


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
        assert isinstance(space, Grid | Mesh)
        self._fitted = fit_least_squares(pairs, Geometry(space, space))

    def times(self, f: np.ndarray) -> np.ndarray:
        assert self._fitted is not None
        return flat(self._fitted(f.reshape(len(f), 1, *self.space.shape)))


class _Prior(NamedTuple):
    """One covariance in y, along the combinations of the samples that it makes independent."""

    powers: np.ndarray  # (size, sample): the variances that it gives a mode of u
    sizes: np.ndarray
    rotated: np.ndarray  # (sample, mode): u
    smoothed: np.ndarray  # (sample, point): the weighted sources times the covariance

    def costs(self, noise: float, samples: int) -> np.ndarray:
        """(size, mode). Any size but zero pays for two choices, or noise would pass for signal."""
        variances = self.powers + noise
        fixed = np.log(variances).sum(1) + 2 * np.log(samples) * (self.sizes > 0)
        return fixed[:, None] + 1 / variances @ self.rotated**2


class SmoothLeastSquares(Matrix):
    """G(x, y) = sum_k q_k(x) g_k(y), where the q are smooth modes and each g has a Gaussian prior.

    The marginal likelihood chooses the noise, and for each g a covariance and its size.
    """

    def __init__(self, pairs: Pairs, space: Space) -> None:
        super().__init__(pairs, space)
        distances = cdist(space.points, space.points)

        def covariance(polynomial: list[float], length: float) -> np.ndarray:
            return np.polyval(polynomial, distances / length) * np.exp(-distances / length)

        modes = _eigen(covariance(POLYNOMIALS[0], LENGTHS[1]))[1]
        f, u = flat(pairs.f) * space.volumes, flat(pairs.u) @ modes
        priors = []
        for polynomial, length in product(POLYNOMIALS, LENGTHS):
            smoothed = f @ covariance(polynomial, length)
            values, vectors = _eigen(smoothed @ f.T)
            sizes = np.append(0, np.mean(u**2) / values.mean() * np.logspace(-16, 8, 49))
            priors.append(
                _Prior(np.outer(sizes, values), sizes, vectors.T @ u, vectors.T @ smoothed)
            )

        def costs(noise: float) -> np.ndarray:
            """(prior and size, mode)."""
            return np.vstack([prior.costs(noise, len(f)) for prior in priors])

        noise = min(np.mean(u**2) * np.logspace(-18, 0, 37), key=lambda n: costs(n).min(0).sum())
        which, size = np.divmod(costs(noise).argmin(0), len(priors[0].sizes))
        tests, responses = [], []
        for k, prior in enumerate(priors):
            gains = (which == k) * prior.sizes[size] / (prior.powers[size].T + noise)
            tests.append(prior.smoothed * space.volumes)
            responses.append((prior.rotated * gains) @ modes.T)
        self._tests, self._responses = np.vstack(tests), np.vstack(responses)

    def times(self, f: np.ndarray) -> np.ndarray:
        return f @ self._tests.T @ self._responses


def _eigen(matrix: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    values, vectors = np.linalg.eigh(matrix)
    return values.clip(min=1e-16 * values[-1]), vectors  # rounding leaves some below zero
