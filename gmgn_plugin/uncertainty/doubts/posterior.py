"""The variance that a solve found for its own weights."""

from collections.abc import Iterator

import numpy as np

from gmgn_plugin.uncertainty.doubts.base import Doubt, finds_doubts
from gmgn_plugin.uncertainty.doubts.fit import FIT
from gmgn_plugin.uncertainty.doubts.noise import noise_cause
from gmgn_plugin.uncertainty.doubts.unexcited import DIRECTION, REGION
from gmgn_plugin.uncertainty.evidence import Evidence

# A posterior takes its prior for the truth, and so is too narrow where it has only that.
WIDENING_WITH_GAPS = 6.0


@finds_doubts
def posterior(evidence: Evidence) -> Iterator[Doubt]:
    if evidence.posterior is None:
        return
    gaps = {REGION: evidence.open_regions.mean(), DIRECTION: evidence.open_shapes.mean() / 2}
    noise = evidence.residuals.noise
    causes = gaps | {noise_cause(noise) if noise > 1e-5 else FIT: 1e-3}
    widening = WIDENING_WITH_GAPS if any(gaps.values()) else 1
    each_source = np.eye(len(evidence.nodes))[:, :, None, None]
    cause = max(causes, key=causes.__getitem__)
    yield Doubt(cause, place=(widening**2 * evidence.posterior, each_source))
