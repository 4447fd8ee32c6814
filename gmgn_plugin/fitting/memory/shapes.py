"""A mode's shape everywhere, from a few readings or integrals of it.

    readings = H (M c + s) + noise.

s is a smooth Gaussian process, whose length and size the evidence chooses. M holds any shapes that
it may simply be a multiple of: in a reciprocal system, a mode is driven as it moves. No test of
reciprocity is needed, as s then vanishes, and otherwise takes over.
"""

from typing import NamedTuple

import numpy as np
from scipy.spatial.distance import cdist

from gmgn_problems.axes import points_of, relative_sides

SHORTEST = {1: 1 / 50, 2: 1 / 14, 3: 1 / 4}  # by dimension: of the longest side
LENGTHS = 9
SCATTER = 0.1  # of a shape: what misplaced taps and uneven sensors may add to the noise
SIZES = np.logspace(-4, 13, 18)  # of the process's power over the noise's


def bumps(points: np.ndarray, bounds: np.ndarray, length: float) -> np.ndarray:
    """(point, bump): random weights of these make a process of this length and of size 1."""
    sides = relative_sides(np.ptp(bounds, axis=1))
    unit = (points - bounds[:, 0]) / np.ptp(bounds, axis=1) * sides
    axes = [np.arange(-2.5 * length, side + 2.9 * length, 0.7 * length) for side in sides]
    values = np.exp(-cdist(unit, points_of(axes), "sqeuclidean") / length**2)
    return values / np.linalg.norm(values, axis=1, keepdims=True).clip(min=1e-300)


class Shape(NamedTuple):
    values: np.ndarray  # (point, channel), at the points that were asked for
    variance: np.ndarray
    missed: np.ndarray  # (reading,): by the fit to all the others


class _Length(NamedTuple):
    powers: np.ndarray  # the eigenvalues of H K H^T, over their mean
    vectors: np.ndarray
    reach: np.ndarray  # K H^T in those vectors, like the powers: (point, channel, reading)
    prior: float  # K's diagonal, likewise


class Smoother:
    """For readings H (reading, channel, point) of fields at `points`, wanted `at` others."""

    def __init__(
        self, functionals: np.ndarray, points: np.ndarray, at: np.ndarray, bounds: np.ndarray
    ) -> None:
        self.functionals = functionals
        self._lengths = []
        for length in np.geomspace(SHORTEST[len(bounds)], 1.5, LENGTHS):
            here, there = np.split(bumps(np.vstack([points, at]), bounds, length), [len(points)])
            features = functionals @ here
            flat = features.reshape(len(features), -1)
            size = np.square(flat).sum(1).mean() or 1
            vectors, sizes, _ = np.linalg.svd(flat, full_matrices=len(flat) > flat.shape[1])
            powers = np.pad(np.square(sizes), (0, len(flat) - len(sizes))) / size
            reach = np.einsum(
                "pb,rcb->pcr", there, np.tensordot(vectors.T, features, 1), optimize=True
            )
            self._lengths.append(_Length(powers, vectors, reach / size, 1 / size))

    def __call__(
        self, readings: np.ndarray, noise: float, like: tuple[np.ndarray, np.ndarray] | None = None
    ) -> Shape:
        """`like` is M at `points` and `at` the others. What passes the `noise` is unresolved."""
        count = len(readings)
        none = np.zeros((count, 0)), np.zeros((*self._lengths[0].reach.shape[:2], 0))
        means, means_there = (
            none if like is None else (np.einsum("rcp,pck->rk", self.functionals, like[0]), like[1])
        )
        spare = count - means.shape[1]
        if spare <= 0 or not readings.any():
            values = means_there @ np.linalg.lstsq(means, readings)[0]
            return Shape(values, np.zeros(values.shape), readings)

        power = np.square(abs(readings)).mean()

        def fitted(length: _Length, size: float) -> tuple[float, np.ndarray, np.ndarray, float]:
            roots = np.sqrt(1 + size * length.powers)
            y, design = (length.vectors.T @ part for part in (readings[:, None], means))
            y, design = y / roots[:, None], design / roots[:, None]
            multiples, _, _, sizes = np.linalg.lstsq(design, y)
            left = y - design @ multiples
            scale = max(float(np.square(abs(left)).sum()) / spare, 1e-300)
            cost = spare * np.log(scale) + 2 * np.log(np.r_[roots, sizes + 1e-300]).sum()
            # Few readings cannot rule out a process far larger than they are, nor that they are
            # all scatter. Priors do.
            cost += max(np.log(scale * size / power), 0) ** 2 / 2
            cost += max(np.log(scale / (noise + SCATTER**2 * power)), 0) ** 2
            return cost, multiples[:, 0], left[:, 0] / roots, scale

        choices = [(length, size) for length in self._lengths for size in SIZES]
        length, size = min(choices, key=lambda choice: fitted(*choice)[0])
        _, multiples, pulls, scale = fitted(length, size)
        values = means_there @ multiples + size * length.reach @ pulls
        inverse = 1 / (1 + size * length.powers)
        variance = scale * size * (length.prior - size * np.square(length.reach) @ inverse)
        unresolved = max(scale - noise, 0) * length.prior
        missed = length.vectors @ pulls / (np.square(length.vectors) @ inverse)
        return Shape(values, variance.clip(min=0) + unresolved, missed)
