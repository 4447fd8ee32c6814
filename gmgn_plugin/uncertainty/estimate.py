"""How wrong G may be, from the training pairs alone: the doubts of doubts/, added in squares.

docs/more_results.md has the calibration.
"""

from collections import defaultdict
from typing import NamedTuple

import numpy as np
import torch

from gmgn_plugin.models.trust import Trust
from gmgn_plugin.uncertainty.doubts.base import FINDERS, Cause
from gmgn_plugin.uncertainty.evidence import Evidence


class Estimate(NamedTuple):
    trust: Trust
    sizes: dict[Cause, float]  # the eps_G that each alone would give, largest first


@torch.no_grad()
def estimate(evidence: Evidence) -> Estimate:
    doubts = [doubt for find in FINDERS for doubt in find(evidence)]
    gain = evidence.model.integrand.gain.cpu().double().numpy()
    weights = np.square(gain / gain.max())
    whole = float(np.sum(evidence.power * weights)) or 1
    mean_over_pairs = evidence.counted / evidence.counted.sum()
    ones = np.ones_like(evidence.kernel[:, :1])

    half = sum(doubt.share**2 for doubt in doubts) / 2
    lefts = [half * evidence.power * ones]
    rights = [ones]
    variances: dict[Cause, float] = defaultdict(float)
    for doubt in doubts:
        variances[doubt.cause] += doubt.share**2
        if doubt.place:
            left, right, _ = np.broadcast_arrays(*doubt.place, ones)
            lefts.append(left)
            rights.append(right)
            by_source = np.tensordot(mean_over_pairs, left, (0, 0)) * right
            variances[doubt.cause] += float(np.sum(by_source * weights)) / whole

    causes = sorted(filter(variances.get, variances), key=variances.__getitem__, reverse=True)
    trust = Trust(
        uncertainty=sum(variances.values()) ** 0.5,
        cause=causes[0].name,
        share=half**0.5,
        left=np.concatenate(lefts, axis=1),
        right=np.concatenate(rights, axis=1),
        coverage=evidence.survey.coverage,
    )
    return Estimate(trust, {cause: variances[cause] ** 0.5 for cause in causes})
