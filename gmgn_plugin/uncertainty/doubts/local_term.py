"""The share of the response that a self term c(x) f(x) carries.

Smooth sources cannot tell such a term from a narrow peak of G, which `kernel` then lacks.
"""

from collections.abc import Iterator

from gmgn_plugin.operators.integral import Integral
from gmgn_plugin.operators.quadrature.self_term import WithSelfTerm
from gmgn_plugin.uncertainty.doubts.base import Cause, Doubt, finds_doubts
from gmgn_plugin.uncertainty.evidence import Evidence
from gmgn_plugin.uncertainty.sum_error import Probe

LOCAL = Cause(
    "local",
    "part of the response is a local term c(x) f(x), which `kernel` leaves out. If the system has "
    "none, G has a peak too narrow for these sources: add sharper ones.",
    "add sharper sources, which can tell a narrow peak of G from a local term",
    shows_as_misfit=False,
)


@finds_doubts
def local_term(evidence: Evidence) -> Iterator[Doubt]:
    """Beyond 1D the term stands for the singular cell, as it is meant to."""
    integral = evidence.model.integral
    if integral.geometry.dim > 1 or not isinstance(integral.quadrature, WithSelfTerm):
        return
    probe = Probe(evidence.model, evidence.survey.pairs)
    whole = probe.response(integral)
    without = probe.response(Integral(integral.sum, integral.quadrature.rule))
    yield Doubt(LOCAL, probe.size(whole - without) / (probe.size(whole) or 1))
