"""Noise in the readings, of which a network's weights take up a part."""

from collections.abc import Iterator

from gmgn_plugin.uncertainty.doubts.base import Cause, Doubt, finds_doubts
from gmgn_plugin.uncertainty.evidence import Evidence


def noise_cause(level: float) -> Cause:
    return Cause(
        "noise",
        f"u has {level:.1%} noise, too much for this few readings. Add more samples.",
        "add more samples of any kind: four times as many halve the error from noise",
    )


@finds_doubts
def noise(evidence: Evidence) -> Iterator[Doubt]:
    yield Doubt(noise_cause(evidence.residuals.noise), evidence.from_noise)
