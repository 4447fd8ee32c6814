"""Other kernels that fit the pairs about as well, as the winning candidate found them."""

from collections.abc import Iterator

from gmgn_plugin.uncertainty.doubts.base import Cause, Doubt, finds_doubts
from gmgn_plugin.uncertainty.evidence import Evidence


@finds_doubts
def rivals(evidence: Evidence) -> Iterator[Doubt]:
    cause = Cause(
        "rivals",
        f"these pairs do not settle {evidence.origin.open_question}. Add sharper sources, or lower "
        "the noise.",
        "add sharper sources, which show G close to y = x",
    )
    yield Doubt(cause, evidence.origin.rival_distance)
