"""Bayesian linear regression, which every direct solve of the library is.

The targets are T = A Z + noise, with noise of variance s^2 and Z ~ N(0, s^2 / damping). With the
singular values a_k of A, the posterior mean keeps the share a_k^2 / (a_k^2 + damping) of T along
each direction. So one decomposition gives, for any damping,

    the weights, and draws from their posterior;
    what each sample is missed by when it is left out;
    the evidence, with s at its most likely value:
        -2 ln p(T) = N ln(|T - A Z|^2 + damping |Z|^2) + sum_k ln(1 + a_k^2 / damping) + constant.

Any other prior, Z = B Z', is this one for the features A B.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import torch

# A fit that leaves less of |T|^2 than this is exact, to the rounding of the normal equations.
EXACT = 3e-14


@dataclass(frozen=True)
class Regression:
    """For A = U diag(a) V*. The columns of T are independent problems."""

    values: np.ndarray  # a: (direction, 1 or column)
    directions: np.ndarray  # V: (weight, direction)
    moments: np.ndarray  # V* A* T: (direction, column)
    power: float  # |T|^2
    # U and T, which the normal equations do not show.
    vectors: np.ndarray
    targets: np.ndarray

    @classmethod
    def of(
        cls, features: np.ndarray, targets: np.ndarray, scales: np.ndarray | float = 1.0
    ) -> "Regression":
        """From (sample, weight) and (sample, column). Column j has the features times scales[j]."""
        # Of the transpose: most have far more weights than samples, and LAPACK prefers tall ones.
        directions, values, vectors = np.linalg.svd(features.conj().T, full_matrices=False)
        vectors = vectors.conj().T
        values = values[:, None] * scales
        moments = values * (vectors.conj().T @ targets)
        power = float(np.linalg.norm(targets) ** 2)
        return cls(values, directions, moments, power, vectors, targets)

    @classmethod
    def of_normal_equations(
        cls, gram: np.ndarray, moments: np.ndarray, power: float
    ) -> "Regression":
        """From A* A, A* T and |T|^2. No sample can then be left out."""
        # By torch, whose threads are already running: NumPy's would compete with them.
        squares, directions = (part.numpy() for part in torch.linalg.eigh(torch.from_numpy(gram)))
        values = np.sqrt(squares.clip(min=0))[:, None]
        unknown = np.zeros((0, 0))
        along = directions.T @ moments.reshape(len(gram), -1)
        return cls(values, directions, along, power, unknown, unknown)

    def dampings(self, shares: np.ndarray) -> np.ndarray:
        """These shares of the largest a^2."""
        return shares * (self.values.max(initial=0) ** 2 or 1.0)

    def _along_directions(self, damping: float) -> np.ndarray:
        return self.moments / (self.values**2 + damping)

    def weights(self, damping: float) -> np.ndarray:
        """The posterior mean: (weight, column)."""
        return self.directions @ self._along_directions(damping)

    def factors(self, damping: float, targets: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Two thin matrices whose product is the weights for other targets of the same samples."""
        values = self.values[:, 0]
        used = values**2 > 1e-3 * damping
        kept = (values / (values**2 + damping))[used]
        return self.directions[:, used] * kept, self.vectors[:, used].conj().T @ targets

    def freedom(self, damping: float) -> float:
        """How many weights the data have fixed."""
        return float(np.sum(self.values**2 / (self.values**2 + damping)))

    def penalised(self, damping: float) -> float:
        """|T - A Z|^2 + damping |Z|^2."""
        return self.power - float(np.vdot(self.moments, self._along_directions(damping)).real)

    def misfit(self, damping: float) -> float:
        """|T - A Z|^2."""
        size = float(np.linalg.norm(self._along_directions(damping)))
        return self.penalised(damping) - damping * size**2

    def log_determinant(self, damping: float) -> float:
        """What the evidence charges for freedom."""
        return float(np.log1p(self.values**2 / damping).sum())

    def draws(self, damping: float, noise: float, count: int) -> np.ndarray:
        """(weight, count): departures from the mean that the posterior allows, where s = noise."""
        normal = np.random.default_rng(0).standard_normal((len(self.values), count))
        return self.directions @ (noise * normal / np.sqrt(self.values**2 + damping))

    @cached_property
    def _along(self) -> np.ndarray:
        """U* T."""
        return self.vectors.conj().T @ self.targets

    @cached_property
    def _beyond(self) -> tuple[np.ndarray | float, np.ndarray | float]:
        """The part of T outside U's span, and that of each sample's unit vector."""
        if self.vectors.shape[1] == len(self.vectors):  # then only rounding is outside
            return 0.0, 0.0
        unreached = 1 - np.sum(np.abs(self.vectors) ** 2, axis=1, keepdims=True)
        return self.targets - self.vectors @ self._along, unreached.clip(min=1e-12)

    def left_out(self, damping: float) -> np.ndarray:
        """(sample, column): what the fit to all other samples misses of each."""
        beyond, unreached = self._beyond
        lost = damping / (self.values**2 + damping)
        missed = beyond + self.vectors @ (lost * self._along)
        return missed / (unreached + np.abs(self.vectors) ** 2 @ lost)


def cost(penalised: float, log_determinant: float, power: float, readings: int) -> float:
    """-2 ln p(T) for so many independent readings. `power` is what counts as all of |T|^2."""
    return readings * np.log(max(penalised / power, EXACT)) + log_determinant
