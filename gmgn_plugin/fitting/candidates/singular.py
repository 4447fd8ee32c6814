"""In 2D and 3D: each singularity that suits the data, with its images in the walls."""

from collections.abc import Iterator
from itertools import product

from gmgn_plugin.fitting.candidate import Candidate, Parts
from gmgn_plugin.fitting.candidates.base import SLIGHTLY_FREER, may_use, proposes, with_sum
from gmgn_plugin.fitting.task import Task
from gmgn_plugin.fitting.trials import Contest
from gmgn_plugin.kernels.singularities.base import SINGULARITIES


@proposes
def singular(contest: Contest) -> Iterator[Candidate]:
    task = contest.task
    survey = task.survey
    if task.geometry.dim == 1 or not may_use(task, "singular") or has_no_place(task):
        return
    is_denied = task.settings.model.network.symmetric is False
    shared = {
        "kernel": "singular",
        "wavenumber": survey.wavenumber,
        "reciprocal": not is_denied and survey.is_reciprocal,
    }
    names = [k for k, kind in SINGULARITIES.items() if kind.oscillates == bool(survey.wavenumber)]
    for name, (k, boundary) in product(names, enumerate(survey.boundaries)):
        network = shared | boundary | {"singularity": name}
        for quadrature in survey.quadratures:
            # Plain weights need a self term, which the pairs could fill with anything.
            self_term = quadrature == "trapezoid"
            if not self_term and survey.is_odd_at_the_walls:
                quadrature = "reflected"
            yield Candidate(
                f"{name}, {quadrature}" + ", free walls" * k,
                with_sum(task, Parts(network, quadrature, self_term)),
                freedom=SLIGHTLY_FREER ** (k + self_term),
            )


def has_no_place(task: Task) -> bool:
    """Whether u is one number, such as an average, that the reader has put at the centre."""
    outputs = task.geometry.outputs
    is_central = outputs.size == 1 and (outputs.points[0] == task.geometry.bounds.mean(1)).all()
    return bool(is_central) and task.settings.model.network.kernel is None
