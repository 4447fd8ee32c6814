"""recipe=sampled: the default recipe of release 0.1.0, with which its runs resume and repeat.

Each set of the network's inputs gets a short trial, and the simplest that is not clearly worse
wins. The descent then starts afresh. Half way and at its end, MLMI is widened for as long as its
own error limits the fit.
"""

from functools import partial
from typing import Any

from torch import Tensor

from gmgn_plugin.config.settings import Settings
from gmgn_plugin.fitting import held_out
from gmgn_plugin.fitting.candidate import Parts, build
from gmgn_plugin.fitting.descent import Descent, for_all_ranks, sampled_loss
from gmgn_plugin.fitting.progress import Progress
from gmgn_plugin.fitting.start import scaled
from gmgn_plugin.fitting.task import Task
from gmgn_plugin.fitting.trials import CHANCE, FAILED, noise_power
from gmgn_plugin.models.base import GreenModel
from gmgn_plugin.ranks import on_first_rank
from gmgn_plugin.survey.noise import rms
from gmgn_plugin.uncertainty import sum_error
from gmgn_problems.errors import InputError
from gmgn_problems.spaces import Geometry

RICH = ["diagonal", "waves", "walls"]
TRIAL_SHARE = 0.1
LEAST_TRIAL_STEPS = 100
AFFORDABLE_PAIRS = 2e7  # a wider setting may need at most this many kernel values to freeze


def defaults(settings: Settings, geometry: Geometry, samples: int) -> dict[str, Any]:
    pairs = 16_384 if geometry.dim == 1 else 49_152
    return {"training.steps": 3000, "training.pairs": min(pairs, geometry.all_pairs // 2)}


def check(unfitted: GreenModel, task: Task) -> None:
    build(task, _candidates(task)[-1])  # refuses settings that it cannot take


def choose(task: Task, progress: Progress) -> GreenModel:
    candidates = _candidates(task)
    steps = round(TRIAL_SHARE * task.steps)
    if len(candidates) == 1:
        return scaled(task, candidates[0])
    if steps < LEAST_TRIAL_STEPS or len(task.pairs.f) < held_out.LEAST_SAMPLES:
        return scaled(task, candidates[1])  # it suits most kernels
    fitted, kept_apart = held_out.split(task.pairs)
    residuals = []
    for k, parts in enumerate(candidates):
        progress.announce(f"trial {k + 1}/{len(candidates)}", steps)
        model = scaled(task.on(fitted), parts)
        descent = Descent(model, task, progress.for_a_trial())
        descent.run(
            sampled_loss(model, task.on(fitted)), steps, partial(descent.annealed, steps=steps)
        )
        residuals.append(held_out.residuals(model, kept_apart))
    return scaled(task, candidates[simplest_good_enough(residuals)])


def _candidates(task: Task) -> list[Parts]:
    """Simplest first, with the user's own settings put in."""
    inputs = [(RICH, True)]
    if task.geometry.dim == 1:
        inputs = [([], False), (["waves", "walls"], False), *inputs, ([*RICH, "ripples"], True)]
    elif task.survey.has_few_samples:
        inputs = [(["diagonal", "walls"], True), *inputs]
    model = task.settings.model
    network: dict[str, Any] = {}
    if model.augmented is not False and model.network.kernel in (None, "augnn"):
        network["symmetric"] = len(inputs) > 1 and task.survey.is_roughly_reciprocal
    distinct: list[Parts] = []
    for features, self_term in inputs:
        parts = Parts(network | {"features": features}, self_term=self_term).with_users_own(task)
        if parts not in distinct:
            distinct.append(parts)
    return distinct


def simplest_good_enough(residuals: list[Tensor]) -> int:
    """The first whose error, net of the noise in u, is within twice the best."""
    closest = min(residuals, key=rms)
    noise = noise_power(closest)
    excess = rms(closest) ** 2 - noise
    if excess > FAILED**2:
        return len(residuals) - 1
    allowed = noise + 2**2 * max(excess, CHANCE * noise)
    return next(k for k, residual in enumerate(residuals) if rms(residual) ** 2 <= allowed)


def descend(model: GreenModel, task: Task, progress: Progress) -> None:
    descent = Descent(model, task, progress)
    loss = sampled_loss(for_all_ranks(model), task)
    progress.announce("training", task.steps, len(descent.losses))
    for until, is_trained in (task.steps // 2, False), (task.steps, True):
        if len(descent.losses) <= until:
            descent.run(loss, until, lambda step: descent.annealed(step, task.steps))
            progress.may_save(descent.state, now=is_trained)
            model.use_sum(*on_first_rank(_widened, model, task, is_trained))


def _widened(model: GreenModel, task: Task, is_trained: bool) -> tuple[int, int]:
    """Double the range or drop a level, again and again. Once trained, that must improve u."""
    best = model.levels, model.correction_range
    if not model.levels or task.settings.model.fixes_the_sum:
        return best

    def measure() -> sum_error.Errors:
        return sum_error.measure(
            model, task.pairs, model.freeze_on(model.geometry, model.integrand)
        )

    errors = measure()
    current = None
    while errors.limiting and best[0] and best != current:
        current = levels, m = best
        for setting in (levels, 2 * m), (levels - 1, m):
            try:
                model.use_sum(*setting)
            except InputError:  # too large for memory
                continue
            if model.integral.sum.pairs > AFFORDABLE_PAIRS:
                continue
            new = measure()
            if new.fit < 0.95 * errors.fit if is_trained else new.mlmi < 0.7 * errors.mlmi:
                best = setting
                errors = new
    return best
