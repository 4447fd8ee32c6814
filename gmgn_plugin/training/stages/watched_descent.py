"""Descent that ends when more would not help.

It watches the error on some training pairs that it leaves out. Once that has reached the noise or
stopped falling, or else after `WATCHED_SHARE` of the plan, the cool-down takes the learning rate to
zero, on all the pairs. With `training.steps` given, no pair is left out and the plan is kept.
"""

from gmgn_plugin.evaluation.noise import noise_level
from gmgn_plugin.models.calibration import channel_scales
from gmgn_plugin.ranks import on_first_rank
from gmgn_plugin.training import held_out
from gmgn_plugin.training.fit import Fit
from gmgn_plugin.training.stages.base import StepCount
from gmgn_plugin.training.stages.sampled_descent import SampledDescent
from gmgn_problems.dataset import Pairs

WATCHED_SHARE, LEFT_OUT_SHARE, MIN_SAMPLES = 0.6, 0.1, 10
CHECKS, PATIENCE = 20, 4  # checks in the whole plan; how many in a row may bring no progress
PROGRESS = 0.97  # the power of the error must fall below this share of its least so far
AT_THE_NOISE = 1.05  # times the noise's power
STRONG_MIXING = 0.9


def planned_steps(fit: Fit) -> int:
    """None are needed where a direct solve has already done all that can be done."""
    unneeded = fit.notes.get("solve_suffices") and fit.task.settings.training.steps is None
    return 0 if unneeded else fit.task.steps


def _is_watched(fit: Fit) -> bool:
    return fit.task.settings.training.steps is None and len(fit.task.pairs.f) >= MIN_SAMPLES


def _split(fit: Fit) -> tuple[Pairs, Pairs]:
    return held_out.split(fit.task.pairs, LEFT_OUT_SHARE)


class _MainDescent(SampledDescent):
    def mixing(self, fit: Fit) -> bool | float:
        """Faint responses show G near its diagonal, where a known shape can fit them.

        They magnify errors in the data, so the pairs must have passed the test of reciprocity. They
        also slow the start, so trials go without, and so do waves, which start slowly anyway.
        """
        can_fit_them = fit.model.network.reciprocal and not fit.task.wavenumber
        return super().mixing(fit) and (STRONG_MIXING if can_fit_them else True)


class WatchedDescent(_MainDescent):
    @property
    def name(self) -> str:
        return "watched descent"

    def pairs(self, fit: Fit) -> Pairs:
        return _split(fit)[0] if _is_watched(fit) else fit.task.pairs

    def steps(self, fit: Fit) -> StepCount:
        return StepCount()  # the cool-down counts them

    def run(self, fit: Fit) -> None:
        plan, powers = planned_steps(fit), fit.notes.setdefault("held_out_powers", [])
        fit.observer.announce("training")
        interval, end = max(1, plan // CHECKS), plan
        while len(fit.losses) < int(WATCHED_SHARE * plan):
            self.take_step(fit, self.schedule(len(fit.losses), plan))
            if _is_watched(fit) and len(fit.losses) % interval == 0:
                power, noise = on_first_rank(_held_out_power_and_noise, fit)
                powers.append(power)
                if power < AT_THE_NOISE * noise or has_stalled(powers):
                    end = min(plan, len(fit.losses) + max(len(fit.losses) // 2, 3 * interval))
                    break
        if _is_watched(fit) and fit.losses:
            fit.notes["overfit"] = on_first_rank(_overfit, fit)
        fit.notes["cool_down"] = [len(fit.losses), end]


def has_stalled(powers: list[float]) -> bool:
    earlier, recent = powers[:-PATIENCE], powers[-PATIENCE:]
    return bool(earlier) and min(recent) > PROGRESS * min(earlier)


def _held_out_power_and_noise(fit: Fit) -> tuple[float, float]:
    """Both relative to the variation of u."""
    pairs = _split(fit)[1]
    residuals = held_out.residuals(fit.model, pairs, fit.task.with_offset)
    # Taking out the mean of a few samples takes some of the error with it.
    power = float(residuals.square().mean()) * len(residuals) / (len(residuals) - 1)
    u = fit.model.checked_pairs(*fit.task.pairs)[1]
    return power, noise_level(u - u.nanmean(0), fit.task.geometry.outputs) ** 2


def _overfit(fit: Fit) -> float:
    """The part of the error on the pairs left out that the fitted ones do not show."""
    fitted, left_out = _split(fit)
    fitted = Pairs(*(part[: 4 * len(left_out.f)] for part in fitted))
    errors = []
    for pairs in left_out, fitted:
        u = fit.model.checked_pairs(*pairs)[1]
        residuals = held_out.residuals(fit.model, pairs, fit.task.with_offset)
        errors.append(residuals * channel_scales(u, fit.task.with_offset))
    scales = channel_scales(fit.model.checked_pairs(*fit.task.pairs)[1], fit.task.with_offset)
    unseen, seen = (float((error / scales).square().mean()) for error in errors)
    return max(unseen - 1.5 * seen, 0) ** 0.5


class CoolDown(_MainDescent):
    @property
    def name(self) -> str:
        return "cool down"

    def steps(self, fit: Fit) -> StepCount:
        return StepCount(fit.notes.get("cool_down", [0, planned_steps(fit)])[1], len(fit.losses))

    def run(self, fit: Fit) -> None:
        start, end = fit.notes["cool_down"]
        if len(fit.losses) < end and _is_watched(fit):
            optimisation = fit.optimisation(self.new_optimisation)
            optimisation.loss = self.penalised_loss(optimisation.model, fit)  # on all pairs again
        for step in range(len(fit.losses), end):
            # The plan's schedule, squeezed to end sooner.
            squeezed = start + (step - start) * (fit.task.steps - start) / (end - start)
            self.take_step(fit, self.schedule(squeezed, fit.task.steps))
        fit.observer.may_save(now=end > 0)
