"""Where readings are few, or loads are not smooth: kernels that one regression fits."""

from collections.abc import Iterator

from gmgn_plugin.fitting.candidate import Candidate, Parts
from gmgn_plugin.fitting.candidates.base import (
    FREER,
    SLIGHTLY_FREER,
    has_no_place,
    may_use,
    proposes,
    with_sum,
)
from gmgn_plugin.fitting.task import Task
from gmgn_plugin.fitting.trials import Contest

# Of sensors and sources. A value of the process costs thousands of covariances.
MOST_PAIRS = 400_000
MOST_CHANNELS = 4  # of f: the shifted kernel's time goes with the cube of their number
STIFF = 1 / FREER**2  # with so few weights, the same error in u means far less in G


@proposes
def regressed(contest: Contest) -> Iterator[Candidate]:
    task = contest.task
    survey = task.survey
    leader = contest.leader
    if leader and leader.is_exact:
        return
    shared = {"periodic": task.geometry.sources.wraps}
    if _is_allowed(task, "pairs", _suits_pairs(task)):
        quadrature = "points" if survey.loads == "points" else "trapezoid"
        parts = Parts(shared | {"kernel": "pairs"}, quadrature, self_term=False, levels=0)
        yield Candidate(
            "a regression on pairs", parts, SLIGHTLY_FREER, effort=0, needs_no_trial=True
        )
    elif _is_allowed(task, "shifted", _suits_shifting(task)):
        for quadrature in survey.quadratures[:-1] or survey.quadratures:
            parts = Parts(shared | {"kernel": "shifted"}, quadrature, self_term=False)
            name = f"a shifted kernel, {quadrature}"
            yield Candidate(name, with_sum(task, parts), STIFF, effort=0, needs_no_trial=True)
            if contest.leader and contest.leader.is_exact:
                return


def may_be_regressed(task: Task) -> bool:
    kernels = {"pairs": _suits_pairs(task), "shifted": _suits_shifting(task)}
    return task.is_guarded and any(_is_allowed(task, *kernel) for kernel in kernels.items())


def _suits_pairs(task: Task) -> bool:
    is_small = task.geometry.is_at_sites or task.geometry.all_pairs <= MOST_PAIRS
    return is_small and task.survey.has_separate_loads


def _suits_shifting(task: Task) -> bool:
    """On a line, the series has it among its shapes."""
    survey = task.survey
    is_plane = task.geometry.dim > 1 and not has_no_place(task)
    is_hard = survey.has_few_readings or survey.quadratures[0] in ("cells", "points")
    return is_plane and is_hard and task.pairs.f.shape[1] <= MOST_CHANNELS


def _is_allowed(task: Task, kernel: str, suits: bool) -> bool:
    """It has no network, so it is not tried if a number of steps is given, unless by name."""
    if task.settings.model.network.kernel is not None:
        return may_use(task, kernel)
    return suits and may_use(task, kernel) and task.settings.training.steps is None
