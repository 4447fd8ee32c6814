"""Choosing the kernel and the quadrature on held-out training pairs.

The candidates that a solve fits alone come first, and end the search if they leave only noise or
rounding. So does an equation that the pairs obey. Otherwise each network gets a short trial.
Freedom that the data do not constrain spoils G, so the first candidate that is not clearly worse
than the best wins.
"""

import math
from collections.abc import Sequence
from dataclasses import replace

from torch import Tensor

from gmgn_plugin.evaluation.uncertainty import relative_deviation
from gmgn_plugin.kernels.series import Series
from gmgn_plugin.models.base import GreenModel
from gmgn_plugin.ranks import on_first_rank
from gmgn_plugin.training import held_out
from gmgn_plugin.training.candidates import (
    RIPPLED,
    SMOOTH,
    direct_candidates,
    equation_candidate,
    network_candidates,
)
from gmgn_plugin.training.fit import Choices, Fit, Task
from gmgn_plugin.training.singularity import examine_singularity
from gmgn_plugin.training.stages.base import Stage, StepCount
from gmgn_plugin.training.stages.sampled_descent import SampledDescent
from gmgn_plugin.training.stages.scale import Scale
from gmgn_plugin.training.stages.solve import Solve
from gmgn_plugin.training.stages.start import Start

TRIAL_SHARE, MIN_TRIAL_STEPS = 0.07, 70
MOST_TRIAL_STEPS_ON_A_LINE = 150  # it has five candidates
# No trained network gets below this error, so a solve that does needs none beside it.
BEYOND_NETWORKS, BEYOND_NETWORKS_OF_A_FAMILY = 1e-5, 3e-4
# The equation has explained u on a fine grid, so what its kernel leaves is error of quadrature.
MOST_ERROR_OF_AN_EQUATION = 1e-3
# A series that leaves more of u than this lacks more than the right singularity.
MOST_ERROR_OF_A_SINGULARITY = 2e-2
# A network's whole run ends about this many times more accurate than its trial.
GAIN_OF_A_WHOLE_RUN = 10
# A later candidate must divide the error by this much. On a line, more is asked to leave the
# plainest inputs, to take a self term, or to leave the known shape, as each can spoil G.
MARGIN, WIDE_MARGIN, AGAINST_A_SHAPE = 1.3, 2.0, 2.5
# A right shape fits within its short trial. One that leaves more of u than this gets no favour.
MOST_ERROR_OF_A_SHAPE, AGAINST_A_POOR_SHAPE = 0.1, 1.05
PLAIN_MARGIN = 2


class Select(Stage):
    def prepare(self, fit: Fit, unfitted: GreenModel) -> None:
        # Noted down, so that a release with other candidates can finish the run.
        if "direct" not in fit.notes:
            fit.notes.update(
                direct=direct_candidates(fit.task), networks=[], scores=[], deviations=[]
            )
            if fit.task.settings.model.network.kernel == "equation":  # so that it fails early
                fit.notes["equation"] = on_first_rank(equation_candidate, fit.task)

    def steps(self, fit: Fit) -> StepCount:
        if len(fit.notes["networks"]) < 2:
            return StepCount()
        each, done = _trial_steps(fit.task), len(fit.notes["scores"]) - len(fit.notes["direct"])
        return StepCount(each * len(fit.notes["networks"]), each * done)

    def run(self, fit: Fit) -> None:
        notes, task = fit.notes, fit.task
        if task.settings.model.network.kernel == "equation":
            fit.choices, notes["kernel_deviation"] = notes["equation"]
            notes["solve_suffices"] = True
            return
        if len(task.pairs.f) < held_out.MIN_SAMPLES:
            fit.choices = network_candidates(task, "computed")[0]
            return
        direct, quadrature = None, "computed"
        if notes["direct"]:
            direct, notes["solve_suffices"] = self._best_direct(fit), True
            if not _suffices(task, notes["scores"][direct]) and self._takes_the_equation(fit):
                return
            if self._finds_a_power(fit, direct):
                direct = self._best_direct(fit)
            _take_direct(fit, direct)
            if _suffices(task, notes["scores"][direct]):
                return
            quadrature = fit.choices["quadrature"]

        if not notes["networks"]:
            notes["networks"] = on_first_rank(network_candidates, task, quadrature)
        networks, first = notes["networks"], len(notes["direct"])
        notes.update(held_out_error=0.0, kernel_deviation=0.0)
        if len(networks) == 1 or _trial_steps(task) < MIN_TRIAL_STEPS:
            fit.choices, notes["solve_suffices"] = networks[0], False
            return
        for k, choices in enumerate(networks):
            fit.observer.announce(f"trial {k + 1}/{len(networks)}")
            self._score(fit, first + k, choices, [Scale(), Start(), SampledDescent()])
        scores = notes["scores"][first:]
        best = held_out.simplest_good_enough(scores, list(map(_margin, networks, scores)))
        reachable = _rms(scores[best]) / GAIN_OF_A_WHOLE_RUN
        if (
            direct is None
            or max(_rms(notes["scores"][direct]), notes["deviations"][direct]) > reachable
        ):
            fit.choices, notes["solve_suffices"] = networks[best], False
        else:
            _take_direct(fit, direct)

    def _best_direct(self, fit: Fit) -> int:
        """Judged by G as well as u: a contorted G can make up for a wrong quadrature."""
        errors = []
        for k, choices in enumerate(fit.notes["direct"]):
            fit.observer.announce("solving")
            residuals = self._score(fit, k, choices, [Scale(), Solve(quick=True)])
            errors.append(math.hypot(_smooth_part(residuals), fit.notes["deviations"][k]))
            if _rms(residuals) < _beyond_networks(fit.task):
                break
        return next(k for k, error in enumerate(errors) if error <= PLAIN_MARGIN * min(errors))

    def _finds_a_power(self, fit: Fit, direct: int) -> bool:
        """If so, it replaces the logarithm in every direct candidate, and their scores are void."""
        notes = fit.notes
        is_open = notes.get("uses_logarithm") and "singularity_deviation" not in notes
        is_hopeless = _smooth_part(notes["scores"][direct]) > MOST_ERROR_OF_A_SINGULARITY
        if not is_open or is_hopeless or fit.task.settings.training.steps is not None:
            return False
        exponent, deviation = examine_singularity(fit.task, notes["direct"][direct])
        notes["singularity_deviation"] = deviation
        if exponent:
            with_power = [choices | {"exponent": exponent} for choices in notes["direct"]]
            notes.update(direct=with_power, scores=[], deviations=[])
        return bool(exponent)

    def _takes_the_equation(self, fit: Fit) -> bool:
        """Its trial is not saved, as it takes only a second."""
        if "equation" not in fit.notes:
            fit.notes["equation"] = on_first_rank(equation_candidate, fit.task)
        if not fit.notes["equation"]:
            return False
        choices, deviation = fit.notes["equation"]
        fitted, kept_apart = held_out.split(fit.task.pairs)
        trial = Fit(replace(fit.task, pairs=fitted))
        trial.choices = choices
        trial.run([Scale(), Solve(quick=True)])
        residuals = on_first_rank(held_out.residuals, trial.model, kept_apart, fit.task.with_offset)
        if suffices := _rms(residuals) < MOST_ERROR_OF_AN_EQUATION:
            fit.choices = choices
            fit.notes.update(held_out_error=_smooth_part(residuals), kernel_deviation=deviation)
        return suffices

    def _score(self, fit: Fit, position: int, choices: Choices, stages: Sequence[Stage]) -> Tensor:
        """The held-out residuals of a trial, which a resumed run may have already."""
        scores = fit.notes["scores"]
        if position == len(scores):
            fitted, kept_apart = held_out.split(fit.task.pairs)
            task = replace(fit.task, pairs=fitted, steps=_trial_steps(fit.task))
            trial = fit.trial(task, choices, stages)
            scores.append(
                on_first_rank(held_out.residuals, trial.model, kept_apart, task.with_offset)
            )
            if "posterior" in trial.notes:
                fit.notes["deviations"].append(
                    relative_deviation(trial.model, trial.notes["posterior"])
                )
            if isinstance(trial.model.network, Series) and trial.model.network.is_singular:
                fit.notes["uses_logarithm"] = True
            fit.observer.may_save()
        return scores[position]


def _take_direct(fit: Fit, direct: int) -> None:
    fit.choices = fit.notes["direct"][direct]
    fit.notes["held_out_error"] = _smooth_part(fit.notes["scores"][direct])
    fit.notes["kernel_deviation"] = fit.notes.get("singularity_deviation", 0.0)


def _suffices(task: Task, residuals: Tensor) -> bool:
    return _rms(residuals) < _beyond_networks(task) or _is_noise(residuals)


def _margin(choices: Choices, residuals: Tensor) -> float:
    if choices.get("kernel") == "decaying":
        fits = _smooth_part(residuals) < MOST_ERROR_OF_A_SHAPE
        return AGAINST_A_SHAPE if fits else AGAINST_A_POOR_SHAPE
    return WIDE_MARGIN if choices.get("features") in (SMOOTH, RIPPLED) else MARGIN


def _trial_steps(task: Task) -> int:
    steps = round(TRIAL_SHARE * task.steps)
    return min(steps, MOST_TRIAL_STEPS_ON_A_LINE) if task.geometry.dim == 1 else steps


def _rms(residuals: Tensor) -> float:
    return float(residuals.square().mean().sqrt())


def _smooth_part(residuals: Tensor) -> float:
    """Their RMS without the noise, which neighbours do not share."""
    products = (residuals[..., :-1] * residuals[..., 1:]).flatten().double()
    if len(products) < 2:
        return _rms(residuals)
    return float((products.mean() - 2 * products.std() / len(products) ** 0.5).clamp(min=0).sqrt())


def _beyond_networks(task: Task) -> float:
    is_family = task.reduction is not None and task.reduction.basis.count > 1
    return BEYOND_NETWORKS_OF_A_FAMILY if is_family else BEYOND_NETWORKS


def _is_noise(residuals: Tensor) -> bool:
    """Whether they differ from each point to the next."""
    before, after = residuals[..., :-1].flatten(), residuals[..., 1:].flatten()
    correlation = float(before @ after / before.square().sum())
    return abs(correlation) < 0.02 + 3 / len(before) ** 0.5
