"""Fits a model's terms of low rank to what its integral leaves, and finds their errors."""

import dataclasses
import math

import numpy as np
import torch

from gmgn_plugin.fitting.solves.affine import Affine, fit_affine
from gmgn_plugin.fitting.solves.rational import DOUBT_WITHOUT_MODES, Rational, fit_rational
from gmgn_plugin.models.base import GreenModel
from gmgn_plugin.models.calibration import filled
from gmgn_plugin.models.terms.boundary_shapes import shape_matrix
from gmgn_plugin.models.terms.low_rank import LowRankTerms
from gmgn_plugin.models.terms.parameters import in_words
from gmgn_plugin.operators.frozen import FrozenOperator
from gmgn_plugin.survey.reduction import Reduction
from gmgn_plugin.uncertainty.diagnostics import POOR_FIT, UNCERTAIN
from gmgn_plugin.uncertainty.metrics import predict

PROBED_VALUES = 60
PROBED_PAIRS = 1500
ASSUMED_ERROR = 1e-3  # of kernels that have no estimate of their own
UNCANCELLED = 1e-2  # so much of g's variation, if left in the terms' pairs, is worth a warning


@torch.no_grad()
def solve_low_rank(model: GreenModel, reduction: Reduction, summed: FrozenOperator) -> Affine:
    """`summed` is the model's integral frozen."""
    f, u = reduction.whole
    residual = u - _responses(model, summed, f, reduction.weights)
    residual = residual.astype(complex if model.is_complex else float)
    residual = filled(residual, model.geometry.outputs).reshape(*u.shape[:2], -1)
    affine = fit_affine(reduction, residual)
    rational = _rational(model, reduction, summed)
    terms = LowRankTerms({}, affine.shape, rational.doubt)
    terms.fill(_tables(reduction, affine, rational))
    model.low_rank = terms.to(model.device, model.dtype)
    return affine


def _responses(
    model: GreenModel, summed: FrozenOperator, f: np.ndarray, weights: np.ndarray
) -> np.ndarray:
    """The sum of the source's terms. `weights` has one row, or one for each sample."""

    def batch(f: np.ndarray, weights: np.ndarray) -> np.ndarray:
        return model.source_terms.response(summed, torch.tensor(f), torch.tensor(weights)).numpy()

    return predict(batch, f, np.broadcast_to(weights, (len(f), weights.shape[1])))


def _rational(model: GreenModel, reduction: Reduction, summed: FrozenOperator) -> Rational:
    f, u = reduction.whole
    basis = reduction.basis
    geometry = reduction.geometry
    interpolates = len(basis.nodes) > 1 and model.has_kernel
    if not (interpolates and geometry.shares_grid and f.shape == u.shape):
        modes = np.zeros((0, f.shape[1], geometry.sources.size))
        return Rational(modes, np.zeros((basis.count, 0, 0)), DOUBT_WITHOUT_MODES * interpolates)

    def members(sources: np.ndarray) -> np.ndarray:
        fields = (sources * model.integral.quadrature.unit_density).reshape(-1, *f.shape[1:])
        each = [_responses(model, summed, fields, row[None]) for row in np.eye(basis.count)]
        return np.reshape(each, (basis.count, *sources.shape))

    error = model.trust.uncertainty if model.trust else ASSUMED_ERROR
    return fit_rational(members, basis, geometry.sources, f.shape[1], error)


def _tables(reduction: Reduction, affine: Affine, rational: Rational) -> dict[str, np.ndarray]:
    """Those of `LowRankTerms`."""
    geometry = reduction.geometry
    f = reduction.whole.f
    moments = np.zeros((*affine.coefficients.shape[:2], 0))
    if len(rational.modes):
        weighted = rational.modes * geometry.sources.volumes
        moments = affine.coefficients @ np.einsum("pck,mcp->km", affine.fields, weighted)
        if affine.shape and reduction.boundary_points is not None:
            known = shape_matrix(affine.shape, reduction.boundary_points, geometry)
            of_shape = np.einsum("boc,mog->bcgm", affine.strengths, weighted @ known)
            moments[:, 1:] += of_shape.reshape(moments[:, 1:].shape)
    tables = {
        "fields": affine.fields,
        "coefficients": affine.coefficients,
        "strengths": affine.strengths.reshape(len(affine.strengths), -1),
        "familiar": affine.familiar,
        "modes": rational.modes.transpose(2, 1, 0),
        "reduced": rational.reduced,
        "moments": moments,
    }
    if not reduction.has_kernel:
        tables["fixed_source"] = f[0].reshape(f.shape[1], -1).T
    return tables


def check_boundary_data(reduction: Reduction, affine: Affine) -> list[str]:
    if reduction.conditions.g is None:
        return []
    if reduction.has_kernel and reduction.cancelled()[1] > UNCANCELLED:
        return [
            "g varies in too many ways for this few samples to tell H from G, so both may be "
            "wrong. Add samples, best some with g = 0."
        ]
    if not reduction.has_kernel and affine.held_out_error > POOR_FIT:
        return [
            f"H misses {affine.held_out_error:.0%} of the response to boundary data that it has "
            "not seen. Check that g and u are paired correctly, or add samples."
        ]
    return []


@torch.no_grad()
def doubt_the_interpolation(model: GreenModel) -> list[str]:
    """Add a family's error between its trained values to the estimate, and warn if it is large."""
    trust = model.trust
    if not (trust and model.low_rank and model.low_rank.doubt):
        return []
    values, errors = _interpolation_errors(model)
    uncertainty = math.hypot(trust.uncertainty, np.sqrt(np.mean(errors**2)))
    model.trust = dataclasses.replace(trust, uncertainty=uncertainty)
    if errors.max() <= UNCERTAIN:
        return []
    return [
        f"Near mu = {in_words(values[errors.argmax()])}, G may be {errors.max():.0%} off: the "
        "trained values are too far apart there, as across a resonance. Add samples at that value."
    ]


def _interpolation_errors(model: GreenModel) -> tuple[np.ndarray, np.ndarray]:
    """Some values of mu between the trained ones, and the likely relative error of G at each."""
    random = np.random.default_rng(0)
    nodes = model.basis.nodes
    sources = model.geometry.sources
    shares = np.linspace(0, 1, PROBED_VALUES)[:, None]
    ends = nodes[random.integers(len(nodes), size=(2, PROBED_VALUES))]
    low, high = model.basis.bounds.T if nodes.shape[1] == 1 else ends
    values = low + shares * (high - low)
    x, y = (
        torch.tensor(random.choice(space.points[space.inside], PROBED_PAIRS))
        for space in (model.geometry.outputs, sources)
    )
    apart = (x != y).any(1)
    x, y = (points[apart].to(model.device) for points in (x, y))
    errors = [
        float(model.interpolation_error(x, y, mu[None]).norm() / model.kernel(x, y, mu).norm())
        for mu in torch.tensor(values).to(model.device)
    ]
    return values, np.array(errors)
