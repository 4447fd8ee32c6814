"""From complex data, or data with g or mu, to real pairs that show G alone.

With Z the rows w(mu) x [1, g] of the samples, the responses are U = A[F] + Z C. Combinations of
the samples that Z does not reach cancel C, as centring cancels an offset. The core is fitted to
those, with mu and the imaginary part in its channels (models/system/mixed_kernel.py).
"""

from dataclasses import dataclass

import numpy as np
import torch
from scipy.linalg import qr

from gmgn_plugin.evaluation.coverage import offset_is_determined
from gmgn_plugin.evaluation.wavenumber import wavenumber
from gmgn_plugin.models.calibration import filled
from gmgn_plugin.models.system.mixed_kernel import lifted
from gmgn_plugin.models.system.parameters import ParameterBasis
from gmgn_problems.dataset import Conditions, Dataset, Pairs
from gmgn_problems.spaces import Geometry

# By dimension: the most kernels that a family is made of.
MOST_VALUES, MOST_POLYNOMIALS = {1: 64, 2: 12, 3: 6}, {1: 10, 2: 8, 3: 5}
# Samples that one kernel needs: at a value of its own, and as the factor of a polynomial.
SAMPLES_A_VALUE, SAMPLES_A_POLYNOMIAL = 10, 12
# How the factors of the polynomials are expected to fall with the degree.
DECAY_IN_MU = 0.5
# Directions of Z below this share of the largest are rounding. At most this share of the samples
# is spent on cancelling it.
NEGLIGIBLE, MOST_CANCELLED = 1e-6, 0.6
WAVE_SAMPLES = 16


def is_system(data: Dataset) -> bool:
    return data.is_complex or any(part is not None for part in data.train_conditions)


@dataclass(frozen=True)
class Reduction:
    whole: Pairs
    conditions: Conditions
    geometry: Geometry
    boundary_points: np.ndarray | None
    basis: ParameterBasis
    is_complex: bool
    has_kernel: bool  # whether f varies
    with_offset: bool

    @classmethod
    def of(cls, data: Dataset, pairs: Pairs, offset: bool | str | None) -> "Reduction":
        """`pairs` are the dataset's training pairs, less any bad readings."""
        if offset == "auto":
            f = np.hstack([pairs.f.real, pairs.f.imag]) if np.iscomplexobj(pairs.f) else pairs.f
            offset = not data.f_varies or offset_is_determined(f, data.geometry)
        mu = data.train_conditions.mu
        return cls(
            pairs,
            data.train_conditions,
            data.geometry,
            data.boundary_points,
            ParameterBasis.constant() if mu is None else _basis(mu, data.geometry.dim),
            data.is_complex,
            data.f_varies,
            bool(offset),
        )

    @property
    def weights(self) -> np.ndarray:
        """w(mu): (sample, function)."""
        mu = self.conditions.mu
        given = np.zeros((len(self.whole.f), 0)) if mu is None else mu.astype(float)
        weights = self.basis(torch.tensor(given)).numpy()
        return weights.round() if len(self.basis.nodes) else weights

    @property
    def g(self) -> np.ndarray:
        """(sample, boundary points), of which there may be none."""
        g = self.conditions.g
        return np.zeros((len(self.whole.f), 0)) if g is None else g.astype(np.result_type(g, float))

    @property
    def real_sources(self) -> np.ndarray:
        """The real and the imaginary parts of f, as samples of their own."""
        f = self.whole.f
        return np.concatenate([f.real, f.imag]) if np.iscomplexobj(f) and f.imag.any() else f.real

    @property
    def channel_sizes(self) -> np.ndarray:
        """The expected size of the core's kernel in each of its input channels."""
        degrees = np.zeros(self.basis.count)
        degrees = degrees if len(self.basis.nodes) else self.basis.exponents.sum(1)
        return np.repeat(DECAY_IN_MU**degrees, self.whole.f.shape[1] * (1 + self.is_complex))

    def wavenumber(self) -> float:
        """For a family, the larger of those at the two ends of its first parameter."""
        mu = self.conditions.mu
        if mu is None:
            return wavenumber(self.whole, self.geometry)
        order, count = np.argsort(mu[:, 0], kind="stable"), WAVE_SAMPLES
        if len(self.basis.nodes):
            count = int(self.weights.sum(0).min())
        ends = (
            Pairs(*(part[end] for part in self.whole)) for end in (order[:count], order[-count:])
        )
        return max(wavenumber(pairs, self.geometry) for pairs in ends)

    def cancelled(self) -> tuple[np.ndarray, float]:
        """Orthonormal directions of Z (sample, direction), and the share of Z that they leave."""
        g = self.g / (np.abs(self.g).max(initial=0) or 1)
        inputs = np.hstack([np.ones((len(g), int(self.with_offset))), g])
        directions, left = [np.zeros((len(g), 0))], 0.0
        for samples in self._groups():
            rows = (self.weights[:, :, None] * inputs[:, None]).reshape(len(g), -1)[samples]
            if not rows.any():
                continue
            vectors, sizes, _ = np.linalg.svd(rows, full_matrices=False)
            rank = min((sizes > NEGLIGIBLE * sizes[0]).sum(), int(MOST_CANCELLED * len(rows)))
            left = max(left, float(np.linalg.norm(sizes[rank:]) / np.linalg.norm(sizes)))
            directions.append(np.zeros((len(g), rank), vectors.dtype))
            directions[-1][samples] = vectors[:, :rank]
        return np.hstack(directions), left

    def _groups(self) -> list[np.ndarray]:
        """Masks of the samples that share their kernels."""
        return list(self.weights.T > 0) if len(self.basis.nodes) else [np.ones(len(self.g), bool)]

    @property
    def origins(self) -> np.ndarray:
        """For each of the core's pairs, the sample that it is mostly made of."""
        directions = self.cancelled()[0]
        # For each direction one sample is dropped, which the others would otherwise repeat.
        pivots = qr(directions.T, pivoting=True)[2] if directions.size else np.zeros(0, int)
        kept = np.setdiff1d(np.arange(len(directions)), pivots[: directions.shape[1]])
        if self.conditions.mu is not None:  # so that the last, which are held out, span the range
            kept = np.random.default_rng(0).permutation(kept)
        if len(self.basis.nodes):  # and each value has its share of any first few
            values, share = self.weights[kept].argmax(1), np.zeros(len(kept))
            for value in np.unique(values):
                share[values == value] = np.linspace(0, 1, (values == value).sum(), endpoint=False)
            kept = kept[np.argsort(share, kind="stable")]
        return kept.repeat(1 + self.is_complex)

    def for_core(self) -> Pairs:
        (f, u), directions = self.whole, self.cancelled()[0]
        kept = self.origins[:: 1 + self.is_complex]

        def reduced(values: np.ndarray, complete: np.ndarray) -> np.ndarray:
            along = np.tensordot(directions.conj().T, complete, 1)
            return values[kept] - np.tensordot(directions[kept], along, 1)

        u = reduced(u, filled(u, self.geometry.outputs))
        f = self.weights.reshape(len(f), -1, *[1] * (f.ndim - 1)) * f[:, None]
        f = reduced(f, f).swapaxes(0, 1)
        one = torch.ones(1, 1)
        f = np.hstack([lifted(torch.tensor(part), one, self.is_complex).numpy() for part in f])
        if not self.is_complex:
            return Pairs(f, u)
        # The two parts of a sample stay together, so that neither is held out alone.
        order = np.arange(len(f)).reshape(2, -1).T.ravel()
        u = np.concatenate([u.real, np.where(np.isnan(u), np.nan, u.imag)])
        return Pairs(f[order], u[order])


def _basis(mu: np.ndarray, dim: int) -> ParameterBasis:
    """A kernel for each value if the samples suffice, and else for each of some polynomials."""
    values, counts = np.unique(mu.astype(float), axis=0, return_counts=True)
    affordable = int(np.clip(len(mu) // SAMPLES_A_POLYNOMIAL, 2, MOST_POLYNOMIALS[dim]))
    each_has_enough = counts.min() >= SAMPLES_A_VALUE and len(values) <= MOST_VALUES[dim]
    if each_has_enough or (len(values) <= affordable and counts.min() > 2):
        return ParameterBasis.through(values)
    return ParameterBasis.polynomials(mu.astype(float), affordable)
