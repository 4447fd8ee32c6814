"""In 2D and 3D: each singularity that suits the data, with its images in the walls."""

from collections.abc import Iterator, Sequence
from itertools import product
from typing import Any, NamedTuple

from gmgn_plugin.fitting.candidate import Candidate, Parts
from gmgn_plugin.fitting.candidates.base import (
    SLIGHTLY_FREER,
    has_no_place,
    may_use,
    proposes,
    with_sum,
)
from gmgn_plugin.fitting.task import Task
from gmgn_plugin.fitting.trials import Contest, best
from gmgn_plugin.kernels.singularities.base import SINGULARITIES
from gmgn_plugin.kernels.singularities.naming import power_in_words


@proposes
def singular(contest: Contest) -> Iterator[list[Candidate]]:
    task = contest.task
    survey = task.survey
    if task.geometry.dim == 1 or not may_use(task, "singular") or has_no_place(task):
        return
    if contest.is_decided:
        return
    is_denied = task.settings.model.network.symmetric is False
    shared = {
        "kernel": "singular",
        "wavenumber": survey.wavenumber,
        "directional": survey.is_vector,
        "reciprocal": not is_denied and survey.is_reciprocal,
    }

    def candidates(sources: list[_Source], quadratures: Sequence[str]) -> list[Candidate]:
        found = []
        walls = enumerate(survey.boundaries)
        for source, (k, boundary), quadrature in product(sources, walls, quadratures):
            # Plain weights need a self term, which the pairs could fill with anything.
            self_term = quadrature in ("trapezoid", "points")
            if quadrature == "computed" and survey.is_odd_at_the_walls:
                quadrature = "reflected"
            name = f"{source.name}, {quadrature}" + ", free walls" * k
            parts = with_sum(task, Parts(shared | boundary | source.options, quadrature, self_term))
            freedom = source.freedom * SLIGHTLY_FREER ** (k + self_term)
            found.append(Candidate(name, parts, freedom))
        return found

    likeliest, *others = _sources(task)
    if task.is_short or len(survey.quadratures) == 1:
        yield candidates([likeliest, *others], survey.quadratures[:1])
        return
    # The rules are tried on the likeliest source alone, and the others get the one that won.
    yield (first := candidates([likeliest], survey.quadratures))
    if trials := [contest.trials[c.name] for c in first if c.name in contest.trials]:
        yield candidates(others, [best(trials).model.quadrature_name])


class _Source(NamedTuple):
    name: str
    options: dict[str, Any]  # of the singular kernel
    freedom: float = 1.0


def _sources(task: Task) -> list[_Source]:
    """The likeliest first."""
    survey = task.survey
    fixed = task.settings.model.network.power
    if fixed is not None and fixed != 2 - task.geometry.dim:
        return [_of_power(fixed)]
    oscillates = bool(survey.wavenumber)
    sources = {
        name: _Source(name, {"singularity": name})
        for name, kind in SINGULARITIES.items()
        if kind.oscillates == oscillates
    }
    if fixed is None and (found := survey.strength):
        power = _of_power(found.power)
        if not found.rules_out_laplace:
            return [*sources.values(), power._replace(freedom=SLIGHTLY_FREER)]
        del sources["laplace"]
        return [power, *sources.values()]
    if survey.drift:
        return [_Source("a plume", {"drift": survey.drift}), *sources.values()]
    return list(sources.values())


def _of_power(power: float) -> _Source:
    return _Source(power_in_words(power), {"singularity": power})
