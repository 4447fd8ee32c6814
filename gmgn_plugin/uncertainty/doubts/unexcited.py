"""Where no source acted, and along shapes that none had, G is the network's own guess."""

from collections.abc import Iterator

import numpy as np
import torch

from gmgn_plugin.uncertainty.doubts.base import Cause, Doubt, finds_doubts
from gmgn_plugin.uncertainty.evidence import Evidence
from gmgn_plugin.uncertainty.learned_part import learned_part

REGION = Cause("region", "no source acts in a part of the domain. Add sources there.")
DIRECTION = Cause(
    "direction", "the sources all lack some smooth shapes. Add sources of other shapes."
)
UNCONSTRAINED = 0.8  # of what a network learned, this share is wrong where nothing constrains it


@finds_doubts
def unexcited(evidence: Evidence) -> Iterator[Doubt]:
    nodes = torch.tensor(evidence.nodes)
    learned = learned_part(evidence.model, evidence.kernel, nodes, nodes, evidence.counted)
    by_output = UNCONSTRAINED**2 * np.mean(learned**2, axis=1, keepdims=True)
    regions = evidence.open_regions[:, None, None]
    if not evidence.has_whole_posterior:
        shapes = (evidence.open_shapes[:, None, None] - regions).clip(min=0)
        yield Doubt(DIRECTION, place=(by_output, shapes))
    elif not evidence.survey.term_coverage.has_gap:
        return
    yield Doubt(REGION, place=(by_output, regions))
