"""Trying candidates on held-out training pairs, and the one rule that ranks them.

A trial's score is the error that it leads one to expect of G, times its candidate's freedom:

    freedom * sqrt((e / gain)^2 + deviation^2).

e is its held-out error in u beyond the noise, which a whole run divides by `gain`. The deviation is
what its own posterior and its rivals leave open. Once a trial leaves only noise or rounding, no
trial that leaves much more can win.
"""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import torch
from torch import Tensor

from gmgn_plugin.fitting import held_out
from gmgn_plugin.fitting.candidate import Candidate, restored, snapshot
from gmgn_plugin.fitting.descent import Descent, sampled_loss
from gmgn_plugin.fitting.progress import Progress
from gmgn_plugin.fitting.solves.line import solve_on_a_line
from gmgn_plugin.fitting.solves.linear_parts import LinearFit, set_weights
from gmgn_plugin.fitting.solves.regressed import solve_regressed
from gmgn_plugin.fitting.start import started
from gmgn_plugin.fitting.task import Task
from gmgn_plugin.kernels.regressed.base import Regressed
from gmgn_plugin.models.base import GreenModel
from gmgn_plugin.module import plain
from gmgn_plugin.ranks import shared
from gmgn_plugin.survey.noise import is_noise, noise_level, rms
from gmgn_plugin.uncertainty.evidence import kernel_on_lattice

TRIAL_SHARE = 0.07  # of a whole run's steps
SHARE_OF_AN_OPEN_PLAN = 0.095  # which is short, and a user's own loop starts from the trial
LEAST_STEPS = 70  # a shorter trial says nothing
MOST_STEPS_ON_A_LINE = 150  # it has five trained candidates
GAIN_OF_A_WHOLE_RUN = 10  # over a network's trial
CHANCE = 0.02  # of the noise's power: a smaller difference between trials means nothing
NEARLY_EXACT = 3  # times an exact trial's error: one that just misses being exact still competes
FAILED = 0.5  # trials that all leave more of u than this say nothing, so the freest wins


@dataclass(frozen=True)
class Trial:
    candidate: Candidate
    model: GreenModel
    residuals: Tensor  # on the held-out pairs, relative to their u
    deviation: float = 0.0  # the eps_G that its posterior implies, if it has one

    @cached_property
    def error(self) -> float:
        return rms(self.residuals)

    @property
    def is_exact(self) -> bool:
        return self.error < self.candidate.enough

    @cached_property
    def explains_all(self) -> bool:
        return self.is_exact or is_noise(self.residuals)

    @property
    def largest_error_of_a_rival(self) -> float:
        return self.error * (NEARLY_EXACT if self.is_exact else held_out.AT_THE_NOISE)

    def score(self, noise_power: float) -> float:
        excess = max(self.error**2 - noise_power, CHANCE * noise_power) ** 0.5
        if self.is_exact:
            excess = 0
        elif not self.candidate.is_solved:
            excess /= GAIN_OF_A_WHOLE_RUN
        expected = math.hypot(excess, self.deviation, self.candidate.rival_distance)
        return self.candidate.freedom * expected


def noise_power(residuals: Tensor) -> float:
    return (min(1, noise_level(residuals)) * rms(residuals)) ** 2


def best(trials: list[Trial]) -> Trial:
    closest = min(trials, key=lambda trial: trial.error)
    noise = noise_power(closest.residuals)
    if closest.error**2 - noise > FAILED**2:
        return max(
            trials, key=lambda trial: (not trial.candidate.is_solved, trial.candidate.freedom)
        )
    allowed = max((t.largest_error_of_a_rival for t in trials if t.explains_all), default=math.inf)
    return min((t for t in trials if t.error <= allowed), key=lambda trial: trial.score(noise))


@torch.no_grad()
def solved(task: Task, candidate: Candidate) -> tuple[GreenModel, LinearFit | None]:
    """By a quick solve alone: its untrained network takes no part in G."""
    model = started(task, candidate)
    if isinstance(model.network, Regressed):
        solve_regressed(model, task, quick=True)
        return model, None
    trained = [part for part in model.network.linear_parts() if part.trained]
    set_weights(trained, [torch.zeros_like(part.weights) for part in trained])
    return model, solve_on_a_line(model, task, quick=True)


class Contest:
    """The trials so far. One that a resumed run has saved, or that is asked twice, runs once."""

    def __init__(self, task: Task, progress: Progress) -> None:
        self.task = task
        self.trials: dict[str, Trial] = {}
        self._progress = progress
        self._records: list[dict[str, Any]] = progress.saved.get("trials", [])
        if task.survey.has_separate_loads:
            self.fitted, self._kept_apart = held_out.split_evenly(task)
        else:
            self.fitted, self._kept_apart = held_out.split(task.pairs)
        self._steps = round(TRIAL_SHARE * task.steps)
        if task.settings.training.steps is None:
            self._steps = max(round(SHARE_OF_AN_OPEN_PLAN * task.steps), LEAST_STEPS)
        if task.geometry.dim == 1:
            self._steps = min(self._steps, MOST_STEPS_ON_A_LINE)

    @property
    def leader(self) -> Trial | None:
        if not self.trials:
            return None
        return best(list(self.trials.values()))

    @property
    def is_decided(self) -> bool:
        """Whether a solve has left nothing for a network to learn."""
        leader = self.leader
        if leader is None or not leader.candidate.is_solved:
            return False
        tried = (trial.candidate for trial in self.trials.values())
        return leader.explains_all or any(candidate.rules_out_networks for candidate in tried)

    def can_try(self, candidate: Candidate) -> bool:
        has_steps = candidate.is_solved or self._steps >= LEAST_STEPS
        return (
            has_steps
            and len(self.task.pairs.f) >= held_out.LEAST_SAMPLES
            and len(self._kept_apart.f) > 0
        )

    def enter(self, candidates: list[Candidate]) -> None:
        """Any ranks share them."""
        entering: list[Candidate] = []
        for candidate in candidates:
            others = [t.candidate for name, t in self.trials.items() if name != candidate.name]
            # The user's settings may have made two candidates one.
            if not any(_are_alike(other, candidate) for other in others + entering):
                entering.append(candidate)
        untried = [candidate for candidate in entering if not self._record_of(candidate)]
        for record in shared(self.tried, untried):
            self._records.append(record)
            self._progress.may_save(lambda: {"trials": self._records})
        for candidate in entering:
            record = self._record_of(candidate)
            model = restored(self.task, record["model"])
            trial = Trial(candidate, model, record["residuals"], record["deviation"])
            self.trials[candidate.name] = trial

    def _record_of(self, candidate: Candidate) -> dict[str, Any]:
        """Empty, if it has not been tried."""
        return next((r for r in self._records if r["asked"] == _asked(candidate)), {})

    def tried(self, candidate: Candidate) -> dict[str, Any]:
        task = self.task.on(self.fitted)
        steps = candidate.effort * self._steps
        self._progress.announce(f"trying {candidate.name}", steps or None)
        deviation = 0.0
        if candidate.is_solved:
            model, fit = solved(task, candidate)
            if fit and fit.variance is not None:  # each channel counts alike
                power = max(float((kernel_on_lattice(model) ** 2).sum()), 1e-30)
                deviation = (float(fit.variance.sum()) / power) ** 0.5
        else:
            model = started(task, candidate)
            descent = Descent(model, task, self._progress.for_a_trial())
            descent.run(
                sampled_loss(model, task), steps, lambda step: descent.annealed(step, steps)
            )
        residuals = held_out.residuals(model, self._kept_apart, task.survey.centred)
        found = {"model": snapshot(model), "residuals": residuals, "deviation": deviation}
        return {"asked": _asked(candidate)} | found


def _asked(candidate: Candidate) -> list[Any]:
    return [candidate.name, plain(candidate.parts)]


def _are_alike(first: Candidate, second: Candidate) -> bool:
    is_fresh = first.weights is None and second.weights is None
    return is_fresh and (first.parts, first.effort) == (second.parts, second.effort)
