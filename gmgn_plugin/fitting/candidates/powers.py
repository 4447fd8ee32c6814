"""Whether the logarithm in a solved series is real, or stands in for another shape.

The series uses ln|x - y| for any sharp peak, and smooth sources hardly see the difference. So it is
solved again with |x - y|^p in that place, for the survey's p. If that explains u far better, it is
the true singularity, as of a fractional operator, and the likelihood makes it exact. Else a ladder
of powers is solved. Those that explain u about as well show, by how much their G differs, what the
pairs leave open.
"""

from collections.abc import Iterator
from dataclasses import replace
from operator import attrgetter
from typing import NamedTuple

import numpy as np
import torch
from scipy.optimize import minimize_scalar
from torch import Tensor

from gmgn_plugin.fitting import trials
from gmgn_plugin.fitting.candidate import Candidate
from gmgn_plugin.fitting.candidates.base import proposes
from gmgn_plugin.fitting.task import Task
from gmgn_plugin.kernels.series import Series
from gmgn_plugin.operators.integrand import dense_values

LOGARITHM = 0.0
RUNG = 0.3
NEAREST = (-RUNG, RUNG)
# 1 is left out, as |x - y| is among the series' two pieces already.
EXPONENTS = (-0.6, -0.3, LOGARITHM, 0.3, 0.6, 0.9, 1.3, 1.7)
LIMITS = (-0.9, 1.9)
SURVEYS_BIAS = 0.03  # of p, where G's amplitude varies or its two sides differ
REFINING_SOLVES = 10
# Differences of cost, -2 ln p(u).
# The prior is so crude that equally wrong shapes differ by some hundreds, and so are rivals.
RIVAL = 300
PROMISING = 1000  # a gain worth refining, which only nearly clean pairs give
CONVINCING = 3000  # a gain worth taking
COMPARED_ROWS = 64


class _Solved(NamedTuple):
    is_singular: bool
    cost: float
    rows: Tensor  # some of G's, over its gain


@proposes
def powers(contest: trials.Contest) -> Iterator[Candidate]:
    """Each series again, with the exponent that was found and the doubt that is left."""
    leader = contest.leader
    solved = [t for t in contest.trials.values() if t.candidate.is_solved and _is_series(t)]
    if contest.task.settings.model.network.power is not None:
        return
    if leader is None or not any(trial is leader for trial in solved):
        return
    uses_logarithm = any(trial.model.network.is_singular for trial in solved)
    is_open_ended = contest.task.settings.training.steps is None
    if not (uses_logarithm and is_open_ended):
        return
    exponent, distance = examine_singularity(contest.task, leader.candidate)
    for trial in solved:
        parts = trial.candidate.parts
        yield replace(
            trial.candidate,
            parts=parts.with_options(exponent=exponent) if exponent else parts,
            rival_distance=distance,
            open_question="the shape of a peak at y = x",
        )


def _is_series(trial: trials.Trial) -> bool:
    return isinstance(trial.model.network, Series)


def examine_singularity(task: Task, series: Candidate) -> tuple[float, float]:
    """The exponent for this series, and the eps_G that its rivals imply."""
    solved: dict[float, _Solved] = {}

    def cost(exponent: float) -> float:
        if exponent not in solved:
            solved[exponent] = _solve(task, series, float(exponent))
        return solved[exponent].cost

    of_logarithm = cost(LOGARITHM)
    if not solved[LOGARITHM].is_singular:
        return LOGARITHM, 0.0

    def is_promising(exponent: float) -> bool:
        return LIMITS[0] < exponent < LIMITS[1] and cost(exponent) < of_logarithm - PROMISING

    found = task.survey.strength
    if found and is_promising(found.power):
        start, reach = found.power, SURVEYS_BIAS + 3 * found.deviation
    elif min(map(cost, NEAREST)) > of_logarithm + CONVINCING:
        return LOGARITHM, 0.0
    else:
        start, reach = min(EXPONENTS, key=cost), RUNG
    if is_promising(start):
        bounds = np.clip([start - reach, start + reach], *LIMITS)
        # Its attempts stay in `solved`, beside the others.
        minimize_scalar(cost, bounds=bounds, options={"xatol": 1e-4, "maxiter": REFINING_SOLVES})
    best = min(solved, key=cost)
    exponent = float(best) if cost(best) < of_logarithm - CONVINCING else LOGARITHM
    taken = solved.pop(exponent)
    others = sorted(solved.values(), key=attrgetter("cost"))
    rivals = [other for other in others if other.cost < taken.cost + RIVAL]
    if exponent and not rivals:  # the search's last step is as far as a power is known
        rivals = others[:1]
    return exponent, _spread(taken, rivals)


@torch.no_grad()
def _solve(task: Task, series: Candidate, exponent: float) -> _Solved:
    parts = series.parts.with_options(exponent=exponent)
    model, fit = trials.solved(task, replace(series, parts=parts))
    assert fit is not None and isinstance(model.network, Series)
    geometry = task.geometry
    x = geometry.outputs.points[:: max(1, geometry.outputs.size // COMPARED_ROWS)]
    rows = dense_values(model.term_kernels, torch.tensor(x), torch.tensor(geometry.sources.points))
    rows = rows / model.integrand.gain.cpu()
    return _Solved(model.network.is_singular, fit.cost, rows)


def _spread(taken: _Solved, rivals: list[_Solved]) -> float:
    """The RMS of their relative distances from it."""
    distances = [float((rival.rows - taken.rows).norm() / taken.rows.norm()) for rival in rivals]
    if not rivals:
        return 0.0
    return float(np.sqrt(np.mean(np.square(distances))))
