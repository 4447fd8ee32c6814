"""The default recipe's descent, which goes on from the winning trial and ends when more is no use.

It watches the error on some training pairs that it leaves out. Once that has reached the noise or
stopped falling, or else after `WATCHED_SHARE` of the plan, the cool-down takes the learning rate to
zero, on all the pairs. With `training.steps` given, no pair is left out and the plan is kept.
Otherwise a trial whose error is already small shortens the plan.
"""

import numpy as np
import torch

from gmgn_plugin.fitting import held_out
from gmgn_plugin.fitting.candidate import origin_of
from gmgn_plugin.fitting.descent import Descent, for_all_ranks, sampled_loss
from gmgn_plugin.fitting.losses.sampled import best_mixing
from gmgn_plugin.fitting.progress import Progress
from gmgn_plugin.fitting.refine import AFTER_A_TRIAL, TRAINING, refine_sum
from gmgn_plugin.fitting.task import Task
from gmgn_plugin.kernels.regressed.base import Regressed
from gmgn_plugin.kernels.singular import Singular
from gmgn_plugin.models.base import GreenModel
from gmgn_plugin.models.calibration import channel_scales, observed_points
from gmgn_plugin.ranks import on_first_rank
from gmgn_plugin.uncertainty.metrics import pooled_error
from gmgn_problems.dataset import Pairs

WATCHED_SHARE = 0.6
LEFT_OUT_SHARE = 0.1
JUDGED_POINTS = 256
WATCHED_PAIRS = 2**17  # of points, in a check
CHECKS = 20  # in the whole plan
SMALL_ERROR = 3e-4  # in u: the last solve takes it below the quadrature's own
LEAST_GROWTH = 4.5  # of the steps, from the trial to the whole run
# Far above the noise, the jitter of a high rate would pass for a stall over fewer steps than this.
LEAST_PATIENCE = 200
NEAR_THE_NOISE = 4  # times its power
PATIENCE = 4  # so many checks in a row may bring no progress
PROGRESS = 0.97  # the power of the error must fall below this share of its least so far


def descend(model: GreenModel, task: Task, progress: Progress) -> None:
    origin = origin_of(model)
    is_open_ended = task.settings.training.steps is None
    if origin.is_solved and (is_open_ended or isinstance(model.network, Regressed)):
        return
    descent = Descent(model, task, progress)
    notes = descent.notes
    first = notes.setdefault("first", len(descent.losses))
    is_watched = is_open_ended and len(task.pairs.f) >= held_out.LEAST_SAMPLES
    fitted, left_out = held_out.split(task.pairs, LEFT_OUT_SHARE)
    if is_watched and not notes.keys() & {"plan", "powers"}:
        if first:
            model.use_sum(*on_first_rank(refine_sum, model, task, AFTER_A_TRIAL))
        notes["plan"] = on_first_rank(_steps_needed, model, left_out, task) - first
    plan = notes.get("plan", task.steps - first)
    shared = for_all_ranks(model)
    mixing = best_mixing(model, task.survey)

    if "cool_down" not in notes:
        loss = sampled_loss(shared, task.on(fitted) if is_watched else task, mixing)
        progress.announce("training", first + plan, len(descent.losses))
        powers = notes.setdefault("powers", [])
        interval = max(1, plan // CHECKS)
        last = int(WATCHED_SHARE * plan)
        end = plan
        for taken in range((len(powers) + 1) * interval, last + interval, interval):
            descent.run(
                loss, first + min(taken, last), lambda step: descent.annealed(step - first, plan)
            )
            if is_watched and taken <= last:
                powers.append(on_first_rank(_power, model, left_out, task))
                if _has_ended(powers, interval, task):
                    end = min(plan, taken + max(taken // 2, 3 * interval))
                    break
        if is_watched:
            origin.unseen_error = on_first_rank(_overfit, model, fitted, left_out, task)
            origin.left_out_error = on_first_rank(_error_of_u, model, task)
        model.use_sum(*on_first_rank(refine_sum, model, task, TRAINING))
        notes["cool_down"] = [len(descent.losses) - first, end]

    start, end = notes["cool_down"]

    def squeezed(step: int) -> float:
        """The plan's schedule, made to end sooner."""
        return descent.annealed(
            start + (step - first - start) * (plan - start) / (end - start), plan
        )

    progress.announce("training", first + end, len(descent.losses))
    descent.run(sampled_loss(shared, task, mixing), first + end, squeezed)
    progress.may_save(descent.state, now=True)


def _steps_needed(model: GreenModel, left_out: Pairs, task: Task) -> int:
    """In all. From a trial's error on, the error falls like one over the steps."""
    tried = len(origin_of(model).losses)
    if not tried or not isinstance(model.network, Singular):
        return task.steps
    error = _power(model, left_out, task) ** 0.5
    return min(task.steps, round(tried * max(LEAST_GROWTH, error / SMALL_ERROR)))


def left_out_of(pairs: Pairs) -> np.ndarray:
    """(sample,): whether it is one of those that are watched."""
    return np.arange(len(pairs.f)) >= len(held_out.split(pairs, LEFT_OUT_SHARE)[0].f)


@torch.no_grad()
def _error_of_u(model: GreenModel, task: Task) -> float:
    """On those, at some of the points, and net of any offset that the others show."""
    f, u = model.checked_pairs(*task.pairs)
    points = observed_points(u, JUDGED_POINTS)
    u = u[:, :, points]
    predicted = model.integrate(f, points)
    is_left_out = torch.tensor(left_out_of(task.pairs))
    if task.survey.centred:
        u = u - (u - predicted)[~is_left_out].nanmean(0)
    return pooled_error(predicted[is_left_out].numpy(), u[is_left_out].numpy())


def _has_ended(powers: list[float], interval: int, task: Task) -> bool:
    noise = task.survey.noise**2
    patience = PATIENCE
    if powers[-1] > NEAR_THE_NOISE * noise and not task.is_short:
        patience = max(PATIENCE, LEAST_PATIENCE // interval)
    return powers[-1] < held_out.AT_THE_NOISE * noise or has_stalled(powers, patience)


def has_stalled(powers: list[float], patience: int = PATIENCE) -> bool:
    earlier = powers[:-patience]
    return bool(earlier) and min(powers[-patience:]) > PROGRESS * min(earlier)


def _power(model: GreenModel, left_out: Pairs, task: Task) -> float:
    """Of the error, relative to the variation of u."""
    residuals = held_out.residuals(model, left_out, task.survey.centred, most_pairs=WATCHED_PAIRS)
    # Taking out the mean of a few samples takes some of the error with it.
    return float(residuals.square().mean()) * len(residuals) / (len(residuals) - 1)


def _overfit(model: GreenModel, fitted: Pairs, left_out: Pairs, task: Task) -> float:
    """The part of the error on the pairs left out that the fitted ones do not show."""
    centred = task.survey.centred
    scales = channel_scales(model.checked_pairs(*task.pairs)[1], centred)
    unseen, seen = (
        float(held_out.residuals(model, pairs, centred, scales).square().mean())
        for pairs in (left_out, fitted.of(np.s_[: 4 * len(left_out.f)]))
    )
    return max(unseen - 1.5 * seen, 0) ** 0.5
