"""Solves for the smooth series beside a kernel in 2D or 3D, from what the networks left of u.

With F the sources' moments against the p_b, and X the p_a at the output points, the residual is
F C^T X^T. Along each singular vector of X that is a regression on F, so nothing of size n^2 is
formed. The error of leaving each sample out in turn chooses the prior: the series could fit any few
samples, bad ones too.

For a reciprocal system C is symmetric, which about squares the share of it that no sample shows.
That is the solve of tabulated.py, with the series' functions in place of points. The fit that
leaves less of a new sample is taken.
"""

from typing import NamedTuple

import numpy as np
import torch

from gmgn_plugin.fitting.losses.samples import Samples
from gmgn_plugin.fitting.solves.linear_parts import spread_points
from gmgn_plugin.fitting.solves.tabulated import FOLDS, solve_tables
from gmgn_plugin.kernels.singular import Singular
from gmgn_plugin.models.base import GreenModel
from gmgn_plugin.regression import Regression
from gmgn_plugin.uncertainty.learned_part import can_be_mended_both_ways

POINTS = {2: 1500, 3: 700}  # by dimension
DECAYS = (0.5, 0.7, 0.85)  # of the prior, with the degree
DAMPINGS = np.logspace(-9, 2, 34)
# The series slows freezing, so it must leave less than this share of the error.
WORTH_IT = 0.9
CLOSE = 1.12  # times the least error
FAINTEST = 1e-4  # of X's singular values: fainter ones need coefficients that rounding spoils


class _Fit(NamedTuple):
    error: float  # its power, with each sample left out in turn
    regression: Regression
    damping: float
    prior: np.ndarray
    to_outputs: np.ndarray  # X's right singular vectors


class Series(NamedTuple):
    """Errors are shares of u."""

    coefficients: np.ndarray  # (out, in, a, b)
    before: float  # the error without it
    held_out: float  # that of a new sample with it
    hidden: float  # the part of that which the fitted samples do not have


def fit_series(model: GreenModel, kernel: Singular, samples: Samples) -> Series:
    geometry = model.geometry
    chosen = spread_points(samples, POINTS[geometry.dim], line=False)
    residual = samples.residual(model, chosen).cpu().double().numpy()

    outputs = geometry.outputs.points[samples.points[chosen].numpy()]
    at_outputs, at_sources = (
        kernel.rest_functions(torch.tensor(points)).T.numpy()
        for points in (outputs, geometry.sources.points)
    )
    weighted = at_sources * model.integral.quadrature.weights[:, None]
    moments = np.stack([f.flatten(1).cpu().double().numpy() @ weighted for f in samples.f])
    gains = (model.integrand.gain / samples.scales).cpu().double().numpy()
    solved = [
        coefficients(moments * gain[:, None], at_outputs, left, kernel.rest.degrees)
        for gain, left in zip(gains, residual.swapaxes(0, 1), strict=True)
    ]
    changes, held_out, hidden = zip(*solved, strict=True)
    errors = (float(np.mean(powers)) ** 0.5 for powers in (residual**2, held_out, hidden))
    one_way = Series(np.stack(changes), *errors)

    has_one_term = model.source_terms.count == 1
    is_whole = samples.seen is None and len(moments) > FOLDS and one_way.before > 0
    if not (can_be_mended_both_ways(model) and has_one_term and is_whole):
        return one_way
    scales = samples.scales.cpu().double().numpy()
    u = samples.u[:, :, chosen].cpu().double().numpy()
    change, *shares = symmetric_coefficients(moments, at_outputs, residual * scales, u * scales)
    change = change / (gains * scales)[..., None, None]
    both_ways = Series(change, one_way.before, *(share * one_way.before for share in shares))
    if both_ways.held_out < WORTH_IT * one_way.held_out:
        return both_ways
    return one_way


def symmetric_coefficients(
    moments: np.ndarray, at_outputs: np.ndarray, residual: np.ndarray, u: np.ndarray
) -> tuple[np.ndarray, float, float]:
    """C (out, in, a, b), from F (sample, in, b), X (point, a) and fields (sample, out, point).

    With it come the share of a new sample's residual that is left, and the part of that which the
    fitted samples do not have.
    """
    orthonormal, values, right = np.linalg.svd(at_outputs, full_matrices=False)
    is_kept = values > FAINTEST * values[0]
    orthonormal = orthonormal[:, is_kept]
    to_series = right[is_kept].T / values[is_kept]
    # Centred samples add up to zero, so one of them would give away any that is left out.
    sources, guides, within = (
        part[:-1].reshape(len(part) - 1, -1)
        for part in (moments @ to_series, u @ orthonormal, residual @ orthonormal)
    )
    solved = solve_tables(sources, guides, within, symmetric=True, enough=0.0)
    matrix = solved.left.T @ solved.right

    power = np.square(residual[:-1]).sum()
    out_of_reach = max(power - np.square(within).sum(), 0)
    left_out = solved.share_left**2 * np.square(within).sum()
    fitted = np.square(within - sources @ matrix.T).sum()
    shares = np.sqrt(np.array([out_of_reach + left_out, max(left_out - fitted, 0)]) / power)
    blocks = matrix.reshape(2 * (u.shape[1], is_kept.sum())).swapaxes(1, 2)
    return to_series @ blocks @ to_series.T, float(shares[0]), float(shares[1])


def coefficients(
    moments: np.ndarray, at_outputs: np.ndarray, residual: np.ndarray, degrees: np.ndarray
) -> tuple[np.ndarray, float, float]:
    """C (in, a, b), from F (sample, in, b), X (point, a) and the residual (sample, point).

    With it come the mean square of a sample's residual when that sample is left out, and how much
    of that is gained by leaving it out.
    """
    # Centred samples add up to zero, so one of them would give away any that is left out.
    moments = moments[:-1]
    residual = residual[:-1]
    power = float(np.square(residual).sum())
    fits = []
    for decay in DECAYS if len(moments) > 1 else ():
        prior = decay**degrees
        left, values, right = np.linalg.svd(at_outputs * prior, full_matrices=False)
        features = (moments * prior).reshape(len(moments), -1)
        regression = Regression.of(features, residual @ left, values)
        for damping in regression.dampings(DAMPINGS):
            error = power - regression.power + np.square(regression.left_out(damping)).sum()
            fits.append(_Fit(error, regression, damping, prior, right))
    least = min((fit.error for fit in fits), default=np.inf)
    close = [fit for fit in fits if fit.error <= min(CLOSE**2 * least, WORTH_IT**2 * power)]
    if not close:
        nothing = np.zeros((moments.shape[1], len(degrees), len(degrees)))
        return nothing, power / max(residual.size, 1), 0.0
    # Freedom that buys little in u costs much in G, so the stiffest fit that comes close is taken.
    error, regression, damping, prior, right = min(
        close, key=lambda fit: fit.regression.freedom(fit.damping)
    )
    by_source = (regression.weights(damping) @ right).reshape(*moments.shape[1:], -1)
    misfit = power - regression.power + regression.misfit(damping)
    found = prior[:, None] * by_source.swapaxes(1, 2) * prior
    return found, error / residual.size, max(error - misfit, 0) / residual.size
