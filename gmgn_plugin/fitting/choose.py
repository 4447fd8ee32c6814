"""The default recipe's choice of a model: one loop over all candidates."""

import math
from dataclasses import replace
from itertools import filterfalse
from typing import Any

from gmgn_plugin.fitting.candidate import Candidate, origin_of
from gmgn_plugin.fitting.candidates.base import PROPOSERS
from gmgn_plugin.fitting.progress import Progress
from gmgn_plugin.fitting.start import started
from gmgn_plugin.fitting.task import Task
from gmgn_plugin.fitting.trials import Contest, solved
from gmgn_plugin.kernels.regressed.base import Regressed
from gmgn_plugin.models.base import GreenModel
from gmgn_plugin.survey.noise import smooth_part
from gmgn_problems.errors import log


def choose(task: Task, progress: Progress) -> GreenModel:
    """With the weights of the trial that won."""
    contest = Contest(task, progress)
    for propose in PROPOSERS:
        for proposed in propose(contest):
            group = proposed if isinstance(proposed, list) else [proposed]
            group = [_with_users_own(candidate, task) for candidate in group]
            for candidate in filterfalse(contest.can_try, group):
                if candidate.needs_no_trial:
                    return _with_origin(solved(task, candidate)[0], candidate)
                if not candidate.is_solved:  # with no trials, the first network is taken on trust
                    return _with_origin(started(task, candidate), candidate)
            contest.enter(list(filter(contest.can_try, group)))

    winner = contest.leader
    assert winner is not None
    candidate = winner.candidate
    if task.earlier and candidate.weights is None:
        log.warning("Note: a fresh start fits these pairs better than the earlier model does.")
    if not candidate.is_solved:
        return _with_origin(winner.model, candidate)
    model = winner.model
    unseen_error = smooth_part(winner.residuals)
    if task.settings.training.steps and not isinstance(model.network, Regressed):
        # Those steps train its network, which needs something left to learn. No posterior may
        # follow them, so the trial's says what the pairs leave open.
        model = started(task, candidate)
        unseen_error = math.hypot(unseen_error, winner.deviation)
    origin_of(model).unseen_error = unseen_error
    return _with_origin(model, candidate)


def tried_for_the_first_rank(task: Task, candidate: Candidate) -> dict[str, Any]:
    return Contest(task, Progress()).tried(candidate)


def _with_users_own(candidate: Candidate, task: Task) -> Candidate:
    if candidate.weights is not None:
        return candidate
    return replace(candidate, parts=candidate.parts.with_users_own(task))


def _with_origin(model: GreenModel, candidate: Candidate) -> GreenModel:
    origin = origin_of(model)
    origin.is_solved = candidate.is_solved
    origin.rival_distance = candidate.rival_distance
    origin.open_question = candidate.open_question
    return model
