"""From complex data, or data with g or mu, to real pairs that show G alone.

With Z the rows w(mu) x [1, g] of the samples, the responses are U = A[F] + Z C. Combinations of
the samples that Z does not reach cancel C, as centring cancels an offset. The kernels of the
source's terms (models/terms/sources.py) are fitted to those. Plain pairs need none of this.
"""

from dataclasses import dataclass

import numpy as np
import torch
from scipy.linalg import qr

from gmgn_plugin.models.calibration import filled
from gmgn_plugin.models.terms.parameters import ParameterBasis
from gmgn_plugin.models.terms.sources import SourceTerms
from gmgn_plugin.survey.coverage import offset_is_determined
from gmgn_problems.boundary_data import channel_peaks
from gmgn_problems.dataset import Conditions, Dataset, Pairs
from gmgn_problems.spaces import Geometry

MOST_VALUES = {1: 64, 2: 12, 3: 6}  # by dimension: of mu, that get a kernel each
MOST_POLYNOMIALS = {1: 10, 2: 8, 3: 5}  # by dimension: in mu, otherwise
SAMPLES_A_VALUE = 10  # that a kernel needs at a value of its own
SAMPLES_A_POLYNOMIAL = 12  # that it needs as the factor of a polynomial
# How the factors of the polynomials are expected to fall with the degree.
DECAY_IN_MU = 0.5
NEGLIGIBLE = 1e-6  # a direction of g below this share of the largest is none
MOST_CANCELLED = 0.6  # the share of the samples that may be spent on cancelling g
WAVE_SAMPLES = 16


@dataclass(frozen=True)
class Reduction:
    whole: Pairs
    conditions: Conditions
    geometry: Geometry
    boundary_points: np.ndarray | None
    terms: SourceTerms
    has_kernel: bool  # whether f varies
    with_offset: bool

    @classmethod
    def of(
        cls, data: Dataset, pairs: Pairs, offset: bool | str | None, basis: ParameterBasis | None
    ) -> "Reduction":
        """`pairs` are the dataset's training pairs, less any bad readings."""
        if offset == "auto":
            f = np.hstack([pairs.f.real, pairs.f.imag]) if np.iscomplexobj(pairs.f) else pairs.f
            # A matrix holds responses to unit loads, and so has none.
            is_matrix = data.geometry.is_at_sites
            offset = not is_matrix and (
                not data.f_varies or offset_is_determined(f, data.geometry, data.loads)
            )
        mu = data.train_conditions.mu
        if mu is None:
            basis = ParameterBasis.constant()
        return cls(
            pairs,
            data.train_conditions,
            data.geometry,
            data.boundary_points,
            SourceTerms(data.is_complex, basis or _basis(np.asarray(mu), data.geometry.dim)),
            data.f_varies,
            bool(offset),
        )

    @property
    def basis(self) -> ParameterBasis:
        return self.terms.basis

    @property
    def is_plain(self) -> bool:
        """Whether the pairs are real, with neither g nor mu."""
        return not self.terms.is_complex and all(part is None for part in self.conditions)

    @property
    def weights(self) -> np.ndarray:
        """w(mu): (sample, function)."""
        mu = self.conditions.mu
        given = np.zeros((len(self.whole.f), 0)) if mu is None else mu.astype(float)
        weights = self.basis(torch.tensor(given)).numpy()
        return weights.round() if len(self.basis.nodes) else weights

    @property
    def g(self) -> np.ndarray:
        """(sample, channel, boundary point), of which there may be none."""
        g = self.conditions.g
        if g is None:
            return np.zeros((len(self.whole.f), 1, 0))
        return g.astype(np.result_type(g, float)).reshape(len(g), -1, g.shape[-1])

    @property
    def real_sources(self) -> np.ndarray:
        """The real and the imaginary parts of f, as samples of their own."""
        f = self.whole.f
        if np.iscomplexobj(f) and f.imag.any():
            return np.concatenate([f.real, f.imag])
        return f.real

    @property
    def channel_sizes(self) -> np.ndarray:
        """The expected size of the terms' kernels, by input channel."""
        degrees = np.zeros(self.basis.count)
        degrees = degrees if len(self.basis.nodes) else self.basis.exponents.sum(1)
        return np.repeat(DECAY_IN_MU**degrees, self.whole.f.shape[1] * self.terms.parts)

    def extremes(self) -> list[Pairs]:
        """The pairs as given; of a family, those at each end of its first parameter."""
        mu = self.conditions.mu
        if mu is None:
            return [self.whole]
        order = np.argsort(mu[:, 0], kind="stable")
        count = int(self.weights.sum(0).min()) if len(self.basis.nodes) else WAVE_SAMPLES
        return [self.whole.of(order[:count]), self.whole.of(order[-count:])]

    def groups(self, pairs: Pairs) -> list[tuple[Pairs, slice]]:
        """Some of `term_pairs`, by value of mu, with the input channels that only they have."""
        count = len(self.basis.nodes)
        if count < 2:
            return [(pairs, slice(None))]
        width = pairs.f.shape[1] // count
        owners = np.abs(pairs.f).reshape(len(pairs.f), count, -1).max(2).argmax(1)
        return [(pairs.of(owners == k), slice(k * width, (k + 1) * width)) for k in range(count)]

    def cancelled(self) -> tuple[np.ndarray, float]:
        """Orthonormal directions of Z (sample, direction), and the share of Z that they leave."""
        g = (self.g / channel_peaks(self.g)).reshape(len(self.g), -1)
        inputs = np.hstack([np.ones((len(g), int(self.with_offset))), g])
        directions = [np.zeros((len(g), 0))]
        left = 0.0
        for samples in self._sharing_kernels():
            rows = (self.weights[:, :, None] * inputs[:, None]).reshape(len(g), -1)[samples]
            if not rows.any():
                continue
            vectors, sizes, _ = np.linalg.svd(rows, full_matrices=False)
            rank = min((sizes > NEGLIGIBLE * sizes[0]).sum(), int(MOST_CANCELLED * len(rows)))
            left = max(left, float(np.linalg.norm(sizes[rank:]) / np.linalg.norm(sizes)))
            directions.append(np.zeros((len(g), rank), vectors.dtype))
            directions[-1][samples] = vectors[:, :rank]
        return np.hstack(directions), left

    def _sharing_kernels(self) -> list[np.ndarray]:
        """Masks of the samples that share their kernels."""
        if len(self.basis.nodes):
            return list(self.weights.T > 0)
        return [np.ones(len(self.g), bool)]

    @property
    def origins(self) -> np.ndarray:
        """For each of `term_pairs`, the sample that it is mostly made of."""
        if self.is_plain:
            return np.arange(len(self.whole.f))
        directions = self.cancelled()[0]
        # For each direction one sample is dropped, which the others would otherwise repeat.
        pivots = qr(directions.T, pivoting=True)[2] if directions.size else np.zeros(0, int)
        kept = np.setdiff1d(np.arange(len(directions)), pivots[: directions.shape[1]])
        if self.conditions.mu is not None:  # so that the last, which are held out, span the range
            kept = np.random.default_rng(0).permutation(kept)
        if len(self.basis.nodes):  # and each value has its share of any first few
            values = self.weights[kept].argmax(1)
            share = np.zeros(len(kept))
            for value in np.unique(values):
                share[values == value] = np.linspace(0, 1, (values == value).sum(), endpoint=False)
            kept = kept[np.argsort(share, kind="stable")]
        return kept.repeat(self.terms.parts)

    def term_pairs(self) -> Pairs:
        if self.is_plain:
            return self.whole
        f, u = self.whole
        directions = self.cancelled()[0]
        kept = self.origins[:: self.terms.parts]

        def reduced(values: np.ndarray, complete: np.ndarray) -> np.ndarray:
            along = np.tensordot(directions.conj().T, complete, 1)
            return values[kept] - np.tensordot(directions[kept], along, 1)

        u = reduced(u, filled(u, self.geometry.outputs))
        f = self.weights.reshape(len(f), -1, *[1] * (f.ndim - 1)) * f[:, None]
        f = reduced(f, f).swapaxes(0, 1)
        one = torch.ones(1, 1)
        f = np.hstack([self.terms.inputs(torch.tensor(part), one).numpy() for part in f])
        if not self.terms.is_complex:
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
