"""On a line: the known shape of a source in an absorbing medium."""

from collections.abc import Iterator
from dataclasses import replace

from gmgn_plugin.fitting.candidate import Candidate, Parts
from gmgn_plugin.fitting.candidates.base import (
    FREER,
    leading_quadrature,
    may_use,
    proposes,
    with_sum,
)
from gmgn_plugin.fitting.held_out import AT_THE_NOISE
from gmgn_plugin.fitting.task import Task
from gmgn_plugin.fitting.trials import Contest
from gmgn_plugin.survey.noise import smooth_part
from gmgn_plugin.uncertainty.doubts.ripple import ripple_deviation

# It starts slowly. Given this many times the steps, it is far ahead of the networks if it is right,
# and has stalled if it is wrong.
EFFORT = 3
# It settles a narrow peak, where a network would only guess again. So it is tried even after a
# solve has explained u, if that leaves more of G open than this.
MOST_OPEN = 2e-2
# Untying its two factors costs a few percent of G, so that takes this much ripple.
MOST_RIPPLE = 0.05


@proposes
def decaying(contest: Contest) -> Iterator[Candidate]:
    task = contest.task
    leader = contest.leader
    if task.geometry.dim > 1 or not may_use(task, "decaying"):
        return
    if leader and contest.is_decided and leader.candidate.rival_distance <= MOST_OPEN:
        return
    if task.settings.model.network.kernel is None and not _may_decay(task):
        return
    network = {"kernel": "decaying", "walls": task.survey.box_walls}
    parts = with_sum(task, Parts(network, leading_quadrature(contest), self_term=False))
    tied = Candidate("a decaying shape", parts, FREER / AT_THE_NOISE, EFFORT)
    yield tied

    # Without reciprocity, tying has copied any ripple of the responses onto the sources.
    leader = contest.leader
    is_denied = task.settings.model.network.symmetric is False
    if leader and (is_denied or not task.survey.is_roughly_reciprocal):
        ripple = ripple_deviation(leader.model, contest.fitted, smooth_part(leader.residuals))
        if ripple >= MOST_RIPPLE:
            yield replace(tied, parts=parts.with_options(tied=False))


def _may_decay(task: Task) -> bool:
    one_channel = task.pairs.f.shape[1] == 1 and task.pairs.u.shape[1] == 1
    if not task.geometry.is_on_a_grid:
        return False
    return one_channel and not task.geometry.sources.periodic and not task.survey.is_local
