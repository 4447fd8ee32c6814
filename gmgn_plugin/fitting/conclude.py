"""What follows the gradient steps: solve, compress, and assess.

No rank waits for another here, so one may do it alone, or each for itself.
"""

import math
from typing import NamedTuple

import numpy as np
import torch

from gmgn_plugin.fitting.candidate import origin_of
from gmgn_plugin.fitting.refine import (
    SOLVING,
    SOLVING_BOTH_WAYS,
    TRAINING,
    refine_sum,
    settle_the_sum,
)
from gmgn_plugin.fitting.solves import low_rank
from gmgn_plugin.fitting.solves.line import solve_on_a_line
from gmgn_plugin.fitting.solves.regressed import solve_regressed
from gmgn_plugin.fitting.solves.rest import solve_rest
from gmgn_plugin.fitting.task import Task
from gmgn_plugin.kernels.regressed.base import Regressed
from gmgn_plugin.models.base import GreenModel
from gmgn_plugin.operators.factors import Factors
from gmgn_plugin.operators.frozen import FrozenOperator
from gmgn_plugin.uncertainty.diagnostics import check_fit
from gmgn_plugin.uncertainty.estimate import Estimate, estimate
from gmgn_plugin.uncertainty.evidence import Evidence
from gmgn_plugin.uncertainty.learned_part import can_be_mended_both_ways
from gmgn_plugin.uncertainty.posterior import Posterior, estimate_from
from gmgn_plugin.uncertainty.residuals import residuals_of, shows_an_offset


class Conclusion(NamedTuple):
    summed: FrozenOperator  # the model's integral, frozen
    has_offset: bool
    noise: float | None
    estimate: Estimate | None
    warnings: list[str]
    missed: np.ndarray | None  # of the survey's u, by cross-validation


class Solved(NamedTuple):
    posterior: np.ndarray | Posterior | None = None
    factors: Factors | None = None  # of the frozen operator, if a solve has made those


def solve(model: GreenModel, task: Task) -> Solved:
    """Finds the weights in which G is linear, and the sum."""
    origin = origin_of(model)
    model.tabulated.fill(None)
    if isinstance(model.network, Regressed):
        posterior = solve_regressed(model, task)
        if model.levels:
            settle_the_sum(model, task)
        return Solved(posterior)
    trained_with = model.integral.sum.settings[:3]
    if origin.losses or not origin.is_solved:
        purpose = SOLVING_BOTH_WAYS if can_be_mended_both_ways(model) else SOLVING
        model.use_sum(*refine_sum(model, task, purpose))
    fit = solve_on_a_line(model, task)
    if fit and not origin.losses:  # the history then has one step, from G = 0
        origin.losses += [1.0, fit.misfit]
    rest = solve_rest(model, task)
    origin.unseen_error = max(origin.unseen_error, rest.unseen_in_g)
    model.use_sum(*trained_with)  # the solves took only rows of theirs, which may be dear to freeze
    factors = settle_the_sum(model, task, rest.unseen_in_u, rest.compressed)
    if fit is None or fit.variance is None:
        return Solved(None, factors)
    return Solved(fit.variance.numpy(), factors)


@torch.no_grad()
def conclude(model: GreenModel, task: Task, solves: bool) -> Conclusion:
    """Without `solves`, G stays as the steps left it, and gets no estimate of its error."""
    origin = origin_of(model)
    survey = task.survey
    solves = solves and model.has_kernel
    model.trust = None
    model.modes.fill(None)
    posterior, factors = solve(model, task) if solves else Solved()
    model.to(model.dtype).eval()  # its network may have trained in a lower precision
    if factors:
        summed = model.integral.freeze(model.integrand, factors=factors)
    else:
        summed = model.freeze_on(model.geometry, model.integrand)
    model.offset.zero_()
    if survey.centred:
        model.fit_offset(*task.pairs, summed)
    has_offset = bool(model.offset.any())

    noise = None
    found = None
    warnings = []
    missed = None
    if model.has_kernel:
        residuals = residuals_of(model, task.pairs, summed=summed)
        if isinstance(posterior, Posterior):
            found = estimate_from(posterior, model, survey)
            missed = posterior.missed
            residuals = residuals.with_noise(posterior.noise)
            origin.losses = [1.0, math.hypot(residuals.noise, residuals.smooth)]
        elif solves:
            found = estimate(Evidence(model, survey, origin, residuals, posterior))
        noise = residuals.noise
        model.trust = found and found.trust
        warnings = check_fit(model, summed, survey, residuals, found)
    if not survey.reduction.is_plain:
        affine = low_rank.solve_low_rank(model, survey.reduction, summed)
        has_offset = affine.has_offset
        warnings += low_rank.check_boundary_data(survey.reduction, affine)
        warnings += low_rank.doubt_the_interpolation(model)
        origin.losses = origin.losses or [1.0, affine.held_out_error]
    return Conclusion(summed, has_offset, noise, found, warnings, missed)


@torch.no_grad()
def ready_for_any_loop(model: GreenModel, task: Task) -> None:
    """Our own descent refines the sum on its way, which another loop cannot be asked to do."""
    if origin_of(model).losses:
        model.use_sum(*refine_sum(model, task, TRAINING))
    complete(model, task)


@torch.no_grad()
def complete(model: GreenModel, task: Task) -> None:
    """Fits the terms beside the integral to it as it is, so that the whole model gives u."""
    if not task.survey.reduction.is_plain:
        summed = model.freeze_on(model.geometry, model.integrand)
        low_rank.solve_low_rank(model, task.survey.reduction, summed)
    elif task.survey.centred and shows_an_offset(model, task.pairs):
        model.fit_offset(*task.pairs)
