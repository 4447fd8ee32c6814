"""On a line: the Green's function of an equation that the pairs obey."""

from collections.abc import Iterator

from gmgn_plugin.fitting.candidate import Candidate, Parts
from gmgn_plugin.fitting.candidates.base import may_use, proposes, with_sum
from gmgn_plugin.fitting.task import Task
from gmgn_plugin.fitting.trials import Contest
from gmgn_problems.errors import InputError

# The equation has explained u on a fine grid, so what its kernel leaves is error of quadrature.
MOST_ERROR = 1e-3


@proposes
def equation(contest: Contest) -> Iterator[Candidate]:
    """It has no network, so it is not tried if a number of steps is given, unless by name."""
    task = contest.task
    is_allowed = may_use(task, "equation") and task.settings.training.steps is None
    if contest.is_decided or not (is_allowed or _is_demanded(task)):
        return
    if found := task.survey.equation:
        parts = Parts({"kernel": "equation"} | found.options, "piecewise", self_term=False)
        yield Candidate(
            "the equation",
            with_sum(task, parts),
            effort=0,
            enough=MOST_ERROR,
            rival_distance=found.deviation,
            open_question="the coefficients of the equation that they obey",
        )


def _is_demanded(task: Task) -> bool:
    return task.settings.model.network.kernel == "equation"


def require_if_demanded(task: Task) -> None:
    if _is_demanded(task) and not task.survey.equation:
        raise InputError(
            "kernel=equation needs clean pairs on a line, of one channel, that obey a smooth "
            "equation of second order. These do not. Leave model.network.kernel unset."
        )
