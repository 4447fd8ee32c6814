"""Where readings are few, or loads are not smooth: kernels that one regression fits."""

from collections.abc import Iterator

from gmgn_plugin.fitting.candidate import Candidate, Parts
from gmgn_plugin.fitting.candidates.base import FREER, SLIGHTLY_FREER, proposes, with_sum
from gmgn_plugin.fitting.candidates.which_regression import regressed_kernel
from gmgn_plugin.fitting.trials import Contest

# The rule for cells leaves about this much of u, and so does a network's short run.
ENOUGH = 2e-3


@proposes
def regressed(contest: Contest) -> Iterator[Candidate]:
    task = contest.task
    survey = task.survey
    kernel = regressed_kernel(task)
    network = {"kernel": kernel, "periodic": task.geometry.sources.wraps}
    if kernel == "pairs" and not (contest.leader and contest.leader.is_exact):
        quadrature = "points" if survey.loads == "points" else "trapezoid"
        yield Candidate(
            "a regression on pairs",
            Parts(network, quadrature, self_term=False, levels=0),
            SLIGHTLY_FREER,
            effort=0,
            needs_no_trial=True,
            # Between a few separate loads, a network has nothing to go by.
            rules_out_networks=survey.has_few_readings or task.geometry.is_at_sites,
        )
    if kernel == "shifted":
        # Plain weights would need a self term, so they come in only where nothing else applies.
        for quadrature in survey.quadratures[:-1] or survey.quadratures:
            parts = with_sum(task, Parts(network, quadrature, self_term=False))
            is_likeliest = quadrature == "cells" or task.settings.model.network.kernel == kernel
            name = f"a shifted kernel, {quadrature}"
            yield Candidate(
                name, parts, 1 / FREER, effort=0, enough=ENOUGH, needs_no_trial=is_likeliest
            )
