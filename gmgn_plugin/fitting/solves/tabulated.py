"""Finds the error D of G from what it leaves of clean responses, at every point.

The columns of F are the weighted sources, and those of E = D F their residuals. If the rows of D
have the prior covariance K, its posterior mean is

    E Z^T,        Z = K F (F^T K F + damping)^-1.

A reciprocal system has a symmetric D, so E shows its rows as well as its columns:

    E Z^T + Z E^T - Z (F^T E) Z^T.

That mends the response to a new source too, wherever its error looks like a known source. There K
is G itself, so that K F are the responses. Else it is the smooth series' prior. Cross-validation
chooses the damping.
"""

from collections.abc import Callable, Iterator
from functools import partial
from typing import NamedTuple

import numpy as np

Responses = Callable[[np.ndarray], np.ndarray]  # to sources, with a row for each

FOLDS = 10
DAMPINGS = np.logspace(-1, -8, 8)  # as shares of the largest eigenvalue, the stiffest first
TRUNCATION = 0.3  # of the error that is left: what a lower rank may add


class Solved(NamedTuple):
    left: np.ndarray  # (rank, output values)
    right: np.ndarray  # (rank, source values), and D = left^T right
    share_left: float  # of a new sample's residual


def solve_tables(
    sources: np.ndarray, guides: np.ndarray, residuals: np.ndarray, symmetric: bool, enough: float
) -> Solved:
    """From F, K F and E, with a row for each sample. To leave the share `enough` of E suffices."""
    # All that follows lies in these spans, so its cost does not grow with the points.
    if symmetric:
        at_outputs = at_sources = np.linalg.qr(np.vstack([guides, residuals]).T).Q
    else:
        at_outputs, at_sources = (np.linalg.qr(part.T).Q for part in (residuals, guides))
    samples = _Samples(sources @ at_sources, guides @ at_sources, residuals @ at_outputs)

    folds = np.arange(len(sources)) % FOLDS
    powers = np.zeros(len(DAMPINGS))
    for fold in np.unique(folds):
        fitted = samples.of(folds != fold)
        left_out = samples.of(folds == fold)
        for k, error in enumerate(fitted.errors(DAMPINGS, symmetric)):
            powers[k] += np.square(left_out.residuals - error(left_out.sources)).sum()
    size = np.linalg.norm(residuals)
    shares = np.sqrt(powers) / size
    chosen = np.argmax(shares <= max(shares.min(), enough))

    (error,) = samples.errors(DAMPINGS[[chosen]], symmetric)
    left, values, right = np.linalg.svd(error(np.eye(at_sources.shape[1])).T, full_matrices=False)
    effects = values * np.linalg.norm(samples.sources @ right.T, axis=0) / size
    tails = np.sqrt(np.cumsum(effects[::-1] ** 2))
    rank = max(1, np.sum(tails > TRUNCATION * shares[chosen]))
    return Solved(
        (left * values).T[:rank] @ at_outputs.T, right[:rank] @ at_sources.T, float(shares[chosen])
    )


class _Samples(NamedTuple):
    sources: np.ndarray
    guides: np.ndarray
    residuals: np.ndarray

    def of(self, chosen: np.ndarray) -> "_Samples":
        return _Samples(*(part[chosen] for part in self))

    def errors(self, dampings: np.ndarray, symmetric: bool) -> Iterator[Responses]:
        """D, for each damping."""
        values, vectors = np.linalg.eigh(_symmetric_part(self.sources @ self.guides.T))
        sources, guides, residuals = (vectors.T @ part for part in self)
        overlap = _symmetric_part(sources @ residuals.T) if symmetric else None

        def responses(duals: np.ndarray, new: np.ndarray) -> np.ndarray:
            weights = new @ duals.T
            if overlap is None:
                return weights @ residuals
            return weights @ residuals + (new @ residuals.T - weights @ overlap) @ duals

        for damping in dampings:
            # A system need not be definite: with waves, or with the other sign of f.
            inverses = np.sign(values) / (np.abs(values) + damping * np.abs(values).max())
            yield partial(responses, inverses[:, None] * guides)


def _symmetric_part(matrix: np.ndarray) -> np.ndarray:
    return (matrix + matrix.T) / 2
