"""How wrong G may be, from the training pairs alone: the doubts of doubts/, added in squares.

docs/accuracy.md has the calibration.
"""

from collections import defaultdict
from typing import NamedTuple

import numpy as np
import torch

from gmgn_plugin.models.base import GreenModel
from gmgn_plugin.models.trust import Trust
from gmgn_plugin.uncertainty.doubts.base import FINDERS, Cause
from gmgn_plugin.uncertainty.evidence import Evidence


class Estimate(NamedTuple):
    trust: Trust
    sizes: dict[Cause, float]  # the eps_G that each alone would give, largest first
    # (out, in): mean squares over all pairs, of the terms' kernels over their gains.
    variance: np.ndarray
    power: np.ndarray

    def by_block(self, model: GreenModel) -> np.ndarray:
        """(out, in): eps_G of the response in one channel to the source in one channel."""
        gain = model.integrand.gain.cpu().double().numpy()
        shape = model.out_channels, -1, model.in_channels
        variance, power = (
            (part * np.square(gain / gain.max())).reshape(shape).sum(1)
            for part in (self.variance, self.power)
        )
        return np.sqrt(variance / np.maximum(power, 1e-12 * variance).clip(min=1e-300))


@torch.no_grad()
def estimate(evidence: Evidence) -> Estimate:
    doubts = [doubt for find in FINDERS for doubt in find(evidence)]
    gain = evidence.model.integrand.gain.cpu().double().numpy()
    weights = np.square(gain / gain.max())
    whole = float(np.sum(evidence.power * weights)) or 1
    mean_over_pairs = evidence.counted / evidence.counted.sum()
    ones = np.ones_like(evidence.kernel[:, :1])

    half = sum(doubt.share**2 for doubt in doubts) / 2
    # A response is wrong by a share of all that drives it, so weak blocks share strong ones' error.
    even = half * evidence.power.mean(1, keepdims=True)
    lefts = [even * ones]
    by_block = even + half * evidence.power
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
            by_block = by_block + by_source.sum((0, 1))

    causes = sorted(filter(variances.get, variances), key=variances.__getitem__, reverse=True)
    trust = Trust(
        uncertainty=sum(variances.values()) ** 0.5,
        cause=causes[0].name,
        share=half**0.5,
        left=np.concatenate(lefts, axis=1),
        right=np.concatenate(rights, axis=1),
        coverage=evidence.survey.coverage,
    )
    sizes = {cause: variances[cause] ** 0.5 for cause in causes}
    return Estimate(trust, sizes, by_block, evidence.power)
