"""What is lost where G jumps away from its diagonal, and the model rounds that off.

The spectrum of a jump falls like 1/k. So it has as much power beyond the sources' finest scale as
in the last octave that they show.
"""

from collections.abc import Iterator

from gmgn_plugin.uncertainty.doubts.base import Cause, Doubt, finds_doubts
from gmgn_plugin.uncertainty.evidence import Evidence

ECHO = Cause(
    "echo",
    "it has an echo or a delay, whose edge is finer than the sources. Add sharper ones.",
    "add sharper sources, which show the edge of the echo or the delay",
    shows_as_misfit=False,
)


@finds_doubts
def echo(evidence: Evidence) -> Iterator[Doubt]:
    if evidence.survey.echo is not None:
        yield Doubt(ECHO, evidence.unchecked.faint)
