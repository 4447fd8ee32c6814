"""Solves for the smooth series beside a kernel in 2D or 3D, from what the networks left of u.

With F the sources' moments against the p_b, and X the p_a at the output points, the residual is
F C^T X^T. The SVDs of F and X make that regression diagonal, so nothing of size n^2 is formed, and
the error of leaving each sample out in turn costs little. That error chooses the prior: the series
could fit any few samples, bad ones too.
"""

import math
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from gmgn_plugin.kernels.singular import Singular
from gmgn_plugin.ranks import on_first_rank
from gmgn_plugin.training.fit import Fit
from gmgn_plugin.training.linear_fit import spread_points
from gmgn_plugin.training.losses.samples import Samples
from gmgn_plugin.training.stages.base import Stage

POINTS = {2: 1500, 3: 700}  # by dimension
MOST_SAMPLES = 800
DECAYS, DAMPINGS = (0.5, 0.7, 0.85), np.logspace(-9, 2, 34)
# The series slows freezing, so it must leave less than this share of the error.
WORTH_IT = 0.9
CLOSE = 1.12  # times the least error


class _Fit(NamedTuple):
    error: float  # its power, with each sample left out in turn
    misfit: float  # its power, with none left out
    freedom: float
    prior: Tensor
    factors: tuple[Tensor, Tensor, Tensor]  # of the coefficients over their prior


class SolveRest(Stage):
    @property
    def name(self) -> str:
        return "solve for the rest"

    def run(self, fit: Fit) -> None:
        kernel = fit.model.network
        if isinstance(kernel, Singular):
            coefficients, fit.notes["hidden_error"] = on_first_rank(_coefficients, fit, kernel)
            kernel.rest.coefficients.copy_(coefficients)
            kernel.rest.notice_coefficients()


@torch.no_grad()
def _coefficients(fit: Fit, kernel: Singular) -> tuple[Tensor, float]:
    """And the error in u that they hide: new samples have it, and the fitted ones do not."""
    model, geometry = fit.model, fit.task.geometry
    f, u = (part[:MOST_SAMPLES] for part in fit.task.pairs)
    samples = Samples.of(model, f, u, False, model.dtype, fit.task.with_offset, may_compress=False)
    chosen = spread_points(samples, POINTS[geometry.dim], line=False)
    rows = samples.points[chosen]
    residual = samples.u[:, :, chosen] - model(samples.f, rows, offset=False) / samples.scales
    if samples.seen is not None:
        residual = samples.where_seen(residual, samples.seen[:, :, chosen])

    at_outputs, at_sources = (
        kernel.rest_functions(torch.tensor(points)).T
        for points in (geometry.outputs.points[rows.numpy()], geometry.sources.points)
    )
    weighted = at_sources * torch.tensor(model.integral.quadrature.weights)[:, None]
    moments = torch.stack([f.flatten(1).cpu().double() @ weighted for f in samples.f])
    gains = (model.integrand.gain / samples.scales).cpu().double()
    degrees = torch.tensor(kernel.rest.degrees)
    solved = [
        regression(moments * gain[:, None], at_outputs, left.cpu().double(), degrees)
        for gain, left in zip(gains, residual.unbind(1), strict=True)
    ]
    changes, hidden = zip(*solved, strict=True)
    return kernel.rest.coefficients.cpu() + torch.stack(changes), float(np.mean(hidden)) ** 0.5


def regression(
    moments: Tensor, at_outputs: Tensor, residual: Tensor, degrees: Tensor
) -> tuple[Tensor, float]:
    """C (in, a, b), from F (sample, in, b), X (point, a) and the residual (sample, point).

    With it comes the mean square that a sample's residual gains when that sample is left out.
    """
    # Centred samples add up to zero, so one of them would give away any that is left out.
    moments, residual = moments[:-1], residual[:-1]
    power = float(residual.square().sum())
    fits = []
    for decay in DECAYS if len(moments) > 1 else ():
        prior = decay**degrees
        f_left, f_values, f_right = torch.linalg.svd((moments * prior).flatten(1), False)
        x_left, x_values, x_right = torch.linalg.svd(at_outputs * prior, False)
        values, in_span = f_values[:, None] * x_values, residual @ x_left
        projected, beyond_span = f_left.T @ in_span, power - in_span.square().sum()
        for damping in torch.tensor(DAMPINGS) * values.max().square():
            kept = values.square() / (values.square() + damping)
            left = in_span - f_left @ (kept * projected)
            left_out = left / (1 - f_left.square() @ kept)
            z = values * projected / (values.square() + damping)
            error, misfit = (float(beyond_span + r.square().sum()) for r in (left_out, left))
            fits.append(_Fit(error, misfit, float(kept.sum()), prior, (f_right.T, z, x_right)))
    least = min((fit.error for fit in fits), default=math.inf)
    # Freedom that buys little in u costs much in G, so the stiffest fit that comes close is taken.
    close = [fit for fit in fits if fit.error <= min(CLOSE**2 * least, WORTH_IT**2 * power)]
    if not close:
        return moments.new_zeros(moments.shape[1], *[len(degrees)] * 2), 0.0
    best = min(close, key=lambda fit: fit.freedom)
    by_source = torch.linalg.multi_dot(best.factors).unflatten(0, moments.shape[1:])
    hidden = max(best.error - best.misfit, 0) / residual.numel()
    return best.prior[:, None] * by_source.mT * best.prior, hidden
