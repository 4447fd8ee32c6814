"""In 2D and 3D: a network that is given no singularity."""

from collections.abc import Iterator

from gmgn_plugin.fitting.candidate import Candidate, Parts
from gmgn_plugin.fitting.candidates.base import (
    SLIGHTLY_FREER,
    has_no_place,
    may_use,
    proposes,
    symmetry,
    with_sum,
)
from gmgn_plugin.fitting.candidates.which_regression import REGRESSED
from gmgn_plugin.fitting.trials import Contest


@proposes
def networks(contest: Contest) -> Iterator[list[Candidate]]:
    task = contest.task
    given = task.settings.model.network
    if task.geometry.dim == 1 or given.kernel in ("singular", *REGRESSED):
        return
    leader = contest.leader
    # It learns slowly, and what has beaten a network with a singularity will beat this.
    if given.power is not None or (leader and (task.is_short or leader.candidate.is_solved)):
        return
    if may_use(task, "singular") and task.survey.medium:  # an equation has shown the singularity
        return
    if has_no_place(task):  # G then has no diagonal
        yield [Candidate("a plain network", Parts({"features": []}, "trapezoid", self_term=False))]
        return
    inputs = {"a rich network": ["diagonal", "waves", "walls"]}
    network = {}
    if task.survey.has_few_samples:  # then less freedom pays, and so does symmetry
        inputs = {"a lean network": ["diagonal", "walls"]} | inputs
        network = symmetry(task)
    candidates = []
    for k, (name, features) in enumerate(inputs.items()):
        parts = Parts(network | {"features": features}, "trapezoid", self_term=True)
        candidates.append(Candidate(name, with_sum(task, parts), SLIGHTLY_FREER ** (2 + k)))
    yield candidates
