"""The power of the singularity, which alone says what G is on scales finer than the sources.

A change of the power by d changes that part of G by about the share d.
"""

import math
from collections.abc import Iterator

from gmgn_plugin.kernels.singularities.naming import power_in_words
from gmgn_plugin.uncertainty.doubts.base import Cause, Doubt, finds_doubts
from gmgn_plugin.uncertainty.evidence import Evidence


@finds_doubts
def strength(evidence: Evidence) -> Iterator[Doubt]:
    """On a line, the series is solved with other powers instead, which are its rivals."""
    if evidence.model.geometry.dim == 1 or (found := evidence.survey.strength) is None:
        return
    of_laplace = 2 - evidence.model.geometry.dim
    used = evidence.model.network.singular_power
    if used is None:  # a network is at best as singular as that
        used = of_laplace
    apart = abs(used - found.power)
    why = "the pairs do not settle how strong its singularity is. Add sharper sources, or give"
    if not found.rules_out_laplace:
        apart = max(apart, abs(used - of_laplace))
    elif apart > found.deviation:
        why = (
            f"the pairs show that it goes like {power_in_words(found.power)} near y = x, and this "
            "model does not. Use the default kernel, with no other"
        )
    cause = Cause(
        "strength",
        f"{why} model.network.singularity.",
        "add sharper sources, which show how strong the singularity is",
        shows_as_misfit=False,
    )
    yield Doubt(cause, min(1, math.hypot(apart, found.deviation)) * evidence.unchecked.finer)
