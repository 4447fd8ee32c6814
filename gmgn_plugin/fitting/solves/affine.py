"""Fitting u0 + H g to what G leaves of the responses, by a regression over the samples.

The error of leaving each sample out in turn chooses the damping, whether there is an offset, how
smooth H is along the boundary, and which known shape it has at the wall.
"""

from collections.abc import Iterator
from itertools import product
from typing import NamedTuple

import numpy as np
from scipy.spatial.distance import cdist

from gmgn_plugin.models.terms.boundary_shapes import SHAPES, shape_matrix
from gmgn_plugin.regression import Regression
from gmgn_plugin.survey.reduction import Reduction
from gmgn_problems.boundary_data import channel_peaks

DAMPINGS = np.logspace(-16, 0, 33)  # as shares of the largest squared singular value
JUDGED_POINTS = 400
# An offset is given this many times the freedom of H, which leaves it undamped.
OFFSET_FREEDOM = 30
SMOOTH_LENGTH = 0.15  # of the domain
# A richer choice must leave less than this share of the error.
WORTH_IT = 0.9
# Beyond so many entries no dense table is made: of a shape, or of a prior.
MOST_ENTRIES = 2**25
FAMILIAR = 1e-4  # a direction of g is familiar with this share of the largest


class Affine(NamedTuple):
    """The first four are tables of `LowRankTerms`, with `strengths` (function, out, channel)."""

    fields: np.ndarray
    coefficients: np.ndarray
    strengths: np.ndarray
    familiar: np.ndarray
    shape: str | None
    has_offset: bool
    held_out_error: float  # as a share of the residual


class _Choice(NamedTuple):
    error: float
    prior: np.ndarray  # (1 + value of g, feature)
    damping: float
    shape: str | None
    strengths: np.ndarray  # (out, channel of g)


def fit_affine(reduction: Reduction, residual: np.ndarray) -> Affine:
    """`residual` is (sample, out, point), with no NaN."""
    outputs = reduction.geometry.outputs
    g = reduction.g
    weights = reduction.weights
    judged = np.random.default_rng(0).permutation(np.flatnonzero(outputs.inside))[:JUDGED_POINTS]
    shapes = dict(_shape_responses(reduction))
    sizes = np.sqrt(np.mean(np.abs(residual) ** 2, axis=(0, 2), keepdims=True))
    scaled = residual[..., judged] / np.where(sizes > 0, sizes, 1)
    size = float(np.linalg.norm(scaled))

    no_shape = np.zeros((*g.shape[:2], len(judged)))
    no_strengths = np.zeros((residual.shape[1], g.shape[1]))
    best = _Choice(size, np.zeros((1 + g[0].size, 0)), 1, None, no_strengths)
    for prior in _priors(reduction):
        features = _features(reduction, prior)
        for shape in [None, *shapes]:
            known = shapes[shape][..., judged] if shape else no_shape
            error, damping, strengths = _leaving_one_out(features, scaled, known)
            if error < WORTH_IT * best.error:
                best = _Choice(error, prior, damping, shape, strengths * sizes[0])

    if best.shape:
        residual = residual - best.strengths @ shapes[best.shape]
    targets = residual.reshape(len(residual), -1)
    regression = Regression.of(_features(reduction, best.prior), targets[:, :0])
    solved, fields = regression.factors(best.damping, targets)
    by_function = solved.reshape(weights.shape[1], best.prior.shape[1], len(fields))
    # The shape's strength is the same at every mu, so it takes the coefficients of a constant.
    constant = np.linalg.lstsq(weights, np.ones(len(g)))[0]
    return Affine(
        fields.reshape(-1, *residual.shape[1:]).transpose(2, 1, 0),
        best.prior @ by_function,
        np.multiply.outer(constant, best.strengths),
        _familiar(g),
        best.shape,
        bool(best.prior[0].any()),
        best.error / (size or 1),
    )


def _features(reduction: Reduction, prior: np.ndarray) -> np.ndarray:
    g = reduction.g
    inputs = np.hstack([np.ones((len(g), 1)), g.reshape(len(g), -1)]) @ prior
    return (reduction.weights[:, :, None] * inputs[:, None]).reshape(len(inputs), -1)


def _priors(reduction: Reduction) -> Iterator[np.ndarray]:
    """Square roots of covariances of [u0, H], the plainest first."""
    g = reduction.g
    points = reduction.boundary_points
    roots = [np.eye(g.shape[2])]
    if points is not None and len(points) > 2 and g[0].size < MOST_ENTRIES**0.5 / 2:
        r = cdist(points, points) / (
            SMOOTH_LENGTH * np.ptp(reduction.geometry.bounds, axis=1).max()
        )
        roots.append(np.linalg.cholesky((1 + r) * np.exp(-r) + 1e-6 * np.eye(len(r))))
    for offset, root in product([False, True] if reduction.with_offset else [False], roots):
        sizes = np.linalg.norm(g @ root, axis=(0, 2)) / np.sqrt(len(g))
        by_channel = np.kron(np.diag(1 / np.where(sizes > 0, sizes, 1)), root)
        prior = np.pad(by_channel, [(1, 0), (int(offset), 0)])
        prior[0, : int(offset)] = OFFSET_FREEDOM
        if offset or g.any():
            yield prior


def _shape_responses(reduction: Reduction) -> Iterator[tuple[str, np.ndarray]]:
    """H_0 g for each shape: (sample, channel, point)."""
    geometry = reduction.geometry
    points = reduction.boundary_points
    if points is None or geometry.dim == 1 or len(points) < 8:
        return
    if len(points) * geometry.outputs.size <= MOST_ENTRIES:
        for kind in SHAPES:
            yield kind, reduction.g @ shape_matrix(kind, points, geometry).T


def _leaving_one_out(
    features: np.ndarray, residual: np.ndarray, known: np.ndarray
) -> tuple[float, float, np.ndarray]:
    """The least error, its damping, and the multiples (out, channel) of `known` that give it."""
    sizes = channel_peaks(known)
    both = np.concatenate([known / sizes, residual], axis=1)
    regression = Regression.of(features, both.reshape(len(both), -1))
    found = []
    for damping in regression.dampings(DAMPINGS):
        missed = regression.left_out(damping).reshape(both.shape)
        shapes, rest = np.hsplit(missed.swapaxes(1, 2).reshape(-1, both.shape[1]), [sizes.size])
        strengths = np.linalg.lstsq(shapes, rest)[0]
        error = float(np.linalg.norm(rest - shapes @ strengths))
        found.append((error, float(damping), strengths.T / sizes.ravel()))
    return min(found, key=lambda option: option[0])


def _familiar(g: np.ndarray) -> np.ndarray:
    sizes = np.broadcast_to(channel_peaks(g)[0], g.shape[1:]).ravel()
    _, values, directions = np.linalg.svd(g.reshape(len(g), -1) / sizes, full_matrices=False)
    return np.linalg.qr((directions[values > FAMILIAR * values.max(initial=0)] * sizes).conj().T).Q
