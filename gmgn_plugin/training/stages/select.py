"""Choosing the kernel and the quadrature on held-out training pairs.

The candidates that a solve fits alone come first, and end the search if they leave only noise or
rounding, unless a narrow peak is then better held by the shape `decaying`. An equation that the
pairs obey ends it too. Otherwise each network gets a short trial. Freedom that the data do not
constrain spoils G, so the first candidate that is not clearly worse than the best wins.
"""

import math
from collections.abc import Sequence
from dataclasses import replace

from torch import Tensor

from gmgn_plugin.evaluation.reciprocity import is_reciprocal
from gmgn_plugin.evaluation.ripple import ripple_deviation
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
from gmgn_plugin.training.held_out import is_noise, rms, smooth_part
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
# plainest inputs or to take a self term, as either can spoil G.
MARGIN, WIDE_MARGIN = 1.3, 2.0
# The shape `decaying` starts slowly. Given this many times the steps, it is far ahead of the
# networks if it is right, and has stalled if it is wrong, so it needs no margin.
LENGTH_OF_A_SHAPES_TRIAL, AGAINST_A_SHAPE = 3, 1.05
# If a series' peak leaves more of G open than this, that shape may replace it.
MOST_DEVIATION = 2e-2
# Untying that shape's two factors costs a few percent of G, so it takes this much ripple.
MOST_RIPPLE = 0.05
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
        lengths = [_trial_steps(fit.task, choices) for choices in fit.notes["networks"]]
        done = len(fit.notes["scores"]) - len(fit.notes["direct"])
        return StepCount(sum(lengths), sum(lengths[:done]))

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
                if notes["kernel_deviation"] > MOST_DEVIATION:
                    self._try_the_decaying_shape(fit, notes["scores"][direct])
                return
            quadrature = fit.choices["quadrature"]

        if not notes["networks"]:
            notes["networks"] = on_first_rank(network_candidates, task, quadrature)
        networks, first = notes["networks"], len(notes["direct"])
        notes.update(held_out_error=0.0, kernel_deviation=0.0)
        if len(networks) == 1 or _trial_steps(task, networks[0]) < MIN_TRIAL_STEPS:
            fit.choices, notes["solve_suffices"] = networks[0], False
            return
        for k, choices in enumerate(networks):
            fit.observer.announce(f"trial {k + 1}/{len(networks)}")
            self._score(fit, first + k, choices, [Scale(), Start(), SampledDescent()])
        scores = notes["scores"][first:]
        best = held_out.simplest_good_enough(scores, list(map(_margin, networks)))
        reachable = rms(scores[best]) / GAIN_OF_A_WHOLE_RUN
        if (
            direct is None
            or max(rms(notes["scores"][direct]), notes["deviations"][direct]) > reachable
        ):
            fit.choices, notes["solve_suffices"] = networks[best], False
            if _is_decaying(fit.choices) and _has_copied_a_ripple(fit):
                fit.choices = fit.choices | {"tied": False}
        else:
            _take_direct(fit, direct)

    def _best_direct(self, fit: Fit) -> int:
        """Judged by G as well as u: a contorted G can make up for a wrong quadrature."""
        errors = []
        for k, choices in enumerate(fit.notes["direct"]):
            fit.observer.announce("solving")
            residuals = self._score(fit, k, choices, [Scale(), Solve(quick=True)])
            errors.append(math.hypot(smooth_part(residuals), fit.notes["deviations"][k]))
            if rms(residuals) < _beyond_networks(fit.task):
                break
        return next(k for k, error in enumerate(errors) if error <= PLAIN_MARGIN * min(errors))

    def _finds_a_power(self, fit: Fit, direct: int) -> bool:
        """If so, it replaces the logarithm in every direct candidate, and their scores are void."""
        notes = fit.notes
        is_open = notes.get("uses_logarithm") and "singularity_deviation" not in notes
        is_hopeless = smooth_part(notes["scores"][direct]) > MOST_ERROR_OF_A_SINGULARITY
        if not is_open or is_hopeless or fit.task.settings.training.steps is not None:
            return False
        exponent, deviation = examine_singularity(fit.task, notes["direct"][direct])
        notes["singularity_deviation"] = deviation
        if exponent:
            with_power = [choices | {"exponent": exponent} for choices in notes["direct"]]
            notes.update(direct=with_power, scores=[], deviations=[])
        return bool(exponent)

    def _takes_the_equation(self, fit: Fit) -> bool:
        if "equation" not in fit.notes:
            fit.notes["equation"] = on_first_rank(equation_candidate, fit.task)
        if not fit.notes["equation"]:
            return False
        choices, deviation = fit.notes["equation"]
        residuals = _unsaved_trial(fit.task, choices, [Scale(), Solve(quick=True)])
        if suffices := rms(residuals) < MOST_ERROR_OF_AN_EQUATION:
            fit.choices = choices
            fit.notes.update(held_out_error=smooth_part(residuals), kernel_deviation=deviation)
        return suffices

    def _try_the_decaying_shape(self, fit: Fit, of_series: Tensor) -> None:
        """It settles a narrow peak, where any other network would only guess again."""
        networks = on_first_rank(network_candidates, fit.task, "computed")
        for choices in filter(_is_decaying, networks):
            residuals = _unsaved_trial(fit.task, choices, [Scale(), Start(), SampledDescent()])
            if rms(residuals) < AGAINST_A_SHAPE * rms(of_series):
                fit.choices = choices
                fit.notes.update(solve_suffices=False, held_out_error=0.0, kernel_deviation=0.0)

    def _score(self, fit: Fit, position: int, choices: Choices, stages: Sequence[Stage]) -> Tensor:
        """The held-out residuals of a trial, which a resumed run may have already."""
        scores = fit.notes["scores"]
        if position == len(scores):
            fitted, kept_apart = held_out.split(fit.task.pairs)
            task = replace(fit.task, pairs=fitted, steps=_trial_steps(fit.task, choices))
            trial = fit.trial(task, choices, stages)
            scores.append(
                on_first_rank(held_out.residuals, trial.model, kept_apart, task.with_offset)
            )
            if "posterior" in trial.notes:
                fit.notes["deviations"].append(
                    relative_deviation(trial.model, trial.notes["posterior"])
                )
            if _is_decaying(choices):
                error = smooth_part(scores[-1])
                fit.notes["ripple"] = on_first_rank(ripple_deviation, trial.model, fitted, error)
            if isinstance(trial.model.network, Series) and trial.model.network.is_singular:
                fit.notes["uses_logarithm"] = True
            fit.observer.may_save()
        return scores[position]


def _unsaved_trial(task: Task, choices: Choices, stages: Sequence[Stage]) -> Tensor:
    """The held-out residuals of a trial that takes only seconds, which a resumed run repeats."""
    fitted, kept_apart = held_out.split(task.pairs)
    trial = Fit(replace(task, pairs=fitted, steps=_trial_steps(task, choices)))
    trial.choices = choices
    trial.run(stages)
    return on_first_rank(held_out.residuals, trial.model, kept_apart, task.with_offset)


def _is_decaying(choices: Choices) -> bool:
    return choices.get("kernel") == "decaying"


def _has_copied_a_ripple(fit: Fit) -> bool:
    """Whether the shape's trial put the responses' ripple on y too, without reciprocity."""
    task = fit.task
    if fit.notes.get("ripple", 0.0) < MOST_RIPPLE:
        return False
    is_denied = task.settings.model.network.symmetric is False
    return is_denied or not is_reciprocal(task.pairs, task.geometry)


def _take_direct(fit: Fit, direct: int) -> None:
    fit.choices = fit.notes["direct"][direct]
    fit.notes["held_out_error"] = smooth_part(fit.notes["scores"][direct])
    fit.notes["kernel_deviation"] = fit.notes.get("singularity_deviation", 0.0)


def _suffices(task: Task, residuals: Tensor) -> bool:
    return rms(residuals) < _beyond_networks(task) or is_noise(residuals)


def _margin(choices: Choices) -> float:
    if _is_decaying(choices):
        return AGAINST_A_SHAPE
    return WIDE_MARGIN if choices.get("features") in (SMOOTH, RIPPLED) else MARGIN


def _trial_steps(task: Task, choices: Choices) -> int:
    steps = round(TRIAL_SHARE * task.steps)
    if task.geometry.dim == 1:
        steps = min(steps, MOST_TRIAL_STEPS_ON_A_LINE)
    return steps * LENGTH_OF_A_SHAPES_TRIAL if _is_decaying(choices) else steps


def _beyond_networks(task: Task) -> float:
    is_family = task.reduction is not None and task.reduction.basis.count > 1
    return BEYOND_NETWORKS_OF_A_FAMILY if is_family else BEYOND_NETWORKS
