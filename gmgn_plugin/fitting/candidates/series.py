"""On a line: the smooth series, which a solve fits alone."""

from collections.abc import Iterator
from typing import Any

from gmgn_plugin.fitting.candidate import BEYOND_NETWORKS, Candidate, Parts
from gmgn_plugin.fitting.candidates.base import FREER, may_use, proposes, with_sum
from gmgn_plugin.fitting.candidates.which_regression import regressed_kernel
from gmgn_plugin.fitting.task import Task
from gmgn_plugin.fitting.trials import Contest
from gmgn_plugin.kernels.series import DEGREE

# The degree falls with the number of input channels, to keep the unknowns to this.
MOST_UNKNOWNS = 2200
MOST_UNKNOWNS_OF_A_SYSTEM = 3700
MOST_UNKNOWNS_OF_WAVES = 5600
# The degree that waves need: a constant, and so much for each radian across the line.
WAVE_DEGREES = (16, 1.15)
BEYOND_NETWORKS_OF_A_FAMILY = 3e-4


@proposes
def series(contest: Contest) -> Iterator[Candidate]:
    task = contest.task
    if task.geometry.dim > 1 or not may_use(task, "series"):
        return
    if task.survey.floats and regressed_kernel(task):  # which alone knows the gauges
        return
    network = series_options(task) | {"features": [], "symmetric": False}
    is_family = task.survey.reduction.basis.count > 1
    enough = BEYOND_NETWORKS_OF_A_FAMILY if is_family else BEYOND_NETWORKS
    # Plain weights suit point loads, and data from a low-order solver on the same grid.
    for quadrature in task.survey.quadratures:
        freedom = FREER if quadrature == "trapezoid" else 1.0
        parts = with_sum(task, Parts(network, quadrature, self_term=False))
        yield Candidate(f"the series, {quadrature}", parts, freedom, effort=0, enough=enough)
        if contest.leader and contest.leader.is_exact:
            return


def series_options(task: Task) -> dict[str, Any]:
    reduction = task.survey.reduction
    wavenumber = task.survey.wavenumber
    channels = task.pairs.f.shape[1] // len(reduction.groups(task.pairs))
    radians = wavenumber * float(task.geometry.bounds[0, 1] - task.geometry.bounds[0, 0])
    wanted = max(DEGREE, round(WAVE_DEGREES[0] + WAVE_DEGREES[1] * radians))
    unknowns = MOST_UNKNOWNS if reduction.is_plain else MOST_UNKNOWNS_OF_A_SYSTEM
    if wavenumber:
        unknowns = MOST_UNKNOWNS_OF_WAVES
    return {
        "kernel": "series",
        "degree": max(2, min(wanted, int((unknowns / channels) ** 0.5) - 2)),
        "periodic": task.geometry.sources.wraps[0],
        "wavenumber": wavenumber,
        "exponent": task.settings.model.network.power or 0.0,
    }
