"""What follows the gradient steps: solve, compress, and assess.

No rank waits for another here, so one may do it alone, or each for itself.
"""

import math
from typing import NamedTuple

import numpy as np
import torch

from gmgn_plugin.fitting.candidate import origin_of
from gmgn_plugin.fitting.refine import frozen_tolerance, refine_sum
from gmgn_plugin.fitting.solves import low_rank
from gmgn_plugin.fitting.solves.line import solve_on_a_line
from gmgn_plugin.fitting.solves.regressed import solve_regressed
from gmgn_plugin.fitting.solves.rest import solve_rest
from gmgn_plugin.fitting.task import Task
from gmgn_plugin.kernels.regressed.base import Regressed
from gmgn_plugin.models.base import GreenModel
from gmgn_plugin.operators.frozen import FrozenOperator
from gmgn_plugin.uncertainty.diagnostics import check_fit
from gmgn_plugin.uncertainty.estimate import Estimate, estimate
from gmgn_plugin.uncertainty.evidence import Evidence
from gmgn_plugin.uncertainty.posterior import Posterior, estimate_from
from gmgn_plugin.uncertainty.residuals import residuals_of, shows_an_offset


class Conclusion(NamedTuple):
    summed: FrozenOperator  # the model's integral, frozen
    has_offset: bool
    noise: float | None
    estimate: Estimate | None
    warnings: list[str]
    missed: np.ndarray | None  # of the survey's u, by cross-validation


def solve(model: GreenModel, task: Task) -> np.ndarray | Posterior | None:
    """Finds the weights in which G is linear, and the sum. Gives the posterior, if there is one."""
    origin = origin_of(model)
    model.tabulated.fill(None)
    if isinstance(model.network, Regressed):
        posterior = solve_regressed(model, task)
        if model.levels:
            model.use_sum(*refine_sum(model, task, is_trained=True))
            model.use_tolerance(frozen_tolerance(model, task, 0.0))
        return posterior
    if origin.losses or not origin.is_solved:
        model.use_sum(*refine_sum(model, task, is_trained=True))
    fit = solve_on_a_line(model, task)
    if fit and not origin.losses:  # the history then has one step, from G = 0
        origin.losses += [1.0, fit.misfit]
    unseen = solve_rest(model, task)
    origin.unseen_error = max(origin.unseen_error, unseen.in_g)
    model.use_sum(*refine_sum(model, task, is_trained=True, unseen=unseen.in_u))
    model.use_tolerance(frozen_tolerance(model, task, unseen.in_u))
    if fit is None or fit.variance is None:
        return None
    return fit.variance.numpy()


@torch.no_grad()
def conclude(model: GreenModel, task: Task, solves: bool) -> Conclusion:
    """Without `solves`, G stays as the steps left it, and gets no estimate of its error."""
    origin = origin_of(model)
    survey = task.survey
    solves = solves and model.has_kernel
    model.trust = None
    model.modes.fill(None)
    posterior = solve(model, task) if solves else None
    model.to(model.dtype).eval()  # its network may have trained in a lower precision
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
        residuals = residuals_of(model, task.pairs)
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
        model.use_sum(*refine_sum(model, task, is_trained=False))
    complete(model, task)


@torch.no_grad()
def complete(model: GreenModel, task: Task) -> None:
    """Fits the terms beside the integral to it as it is, so that the whole model gives u."""
    if not task.survey.reduction.is_plain:
        summed = model.freeze_on(model.geometry, model.integrand)
        low_rank.solve_low_rank(model, task.survey.reduction, summed)
    elif task.survey.centred and shows_an_offset(model, task.pairs):
        model.fit_offset(*task.pairs)
