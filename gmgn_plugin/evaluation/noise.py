"""How much noise the responses carry."""

import math

import torch
from torch import Tensor

MAX_SAMPLES = 256
# The median of |z|, for a standard normal z.
NORMAL_MEDIAN = 0.6745


def noise_level(u: Tensor) -> float:
    """White noise in u (sample, channel, point), as a share of its RMS: an upper estimate.

    Sixth differences remove a smooth signal but not noise. Where neighbours in the array are not
    neighbours in space, the smallest singular value does better.
    """
    u = u[:MAX_SAMPLES]
    estimates = []
    if u.shape[2] > 6:
        differences = u.diff(n=6).abs()
        differences = differences[differences > 0]  # drops NaN too
        if len(differences):
            estimates.append(
                float(differences.median()) / NORMAL_MEDIAN / math.sqrt(math.comb(12, 6))
            )
    rows = u.flatten(1)
    rows = rows[:, rows.isfinite().all(0)]
    if min(rows.shape) >= 8:
        values = torch.linalg.svdvals(rows)
        estimates.append(float(values[len(values) * 3 // 4]) / math.sqrt(max(rows.shape)) / 0.6)
    return min(estimates, default=0) / (float(u.square().nanmean().sqrt()) or 1)
