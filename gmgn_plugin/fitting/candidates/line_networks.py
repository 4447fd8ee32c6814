"""On a line: a network, beside the series if the model may have one, with ever more inputs."""

from collections.abc import Iterator

from gmgn_plugin.fitting.candidate import Candidate, Parts
from gmgn_plugin.fitting.candidates.base import (
    FREER,
    SLIGHTLY_FREER,
    leading_quadrature,
    may_use,
    proposes,
    symmetry,
    with_sum,
)
from gmgn_plugin.fitting.candidates.series import series_options
from gmgn_plugin.fitting.candidates.which_regression import REGRESSED
from gmgn_plugin.fitting.trials import Contest

SMOOTH = ["waves", "walls"]
RICH = ["diagonal", "waves", "walls", "ripples"]


@proposes
def line_networks(contest: Contest) -> Iterator[list[Candidate]]:
    task = contest.task
    has_own_proposer = task.settings.model.network.kernel in ("decaying", "equation", *REGRESSED)
    if task.geometry.dim > 1 or has_own_proposer or contest.is_decided:
        return
    network = symmetry(task)
    if may_use(task, "series"):
        network |= series_options(task)
    quadrature = leading_quadrature(contest)
    options = [
        ("a smooth network", SMOOTH, False, 1.0),
        ("a network with ripples", [*SMOOTH, "ripples"], False, FREER),
        ("a network with a peak", RICH, False, FREER * SLIGHTLY_FREER),
        ("a network with a self term", RICH, True, FREER**2 * SLIGHTLY_FREER),
    ]
    if task.is_short:  # few readings cannot tell the others from these
        options = [options[0], options[-1]]
    candidates = []
    for name, features, self_term, freedom in options:
        parts = Parts(network | {"features": features}, quadrature, self_term)
        candidates.append(Candidate(name, with_sum(task, parts), freedom))
    yield candidates
