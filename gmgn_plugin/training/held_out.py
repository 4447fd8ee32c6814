"""Judging candidates on training pairs that their fits did not see."""

from collections.abc import Sequence

import numpy as np
import torch
from torch import Tensor

from gmgn_plugin.evaluation.metrics import observed_points
from gmgn_plugin.evaluation.noise import noise_level
from gmgn_plugin.models.base import GreenModel
from gmgn_plugin.models.calibration import channel_scales
from gmgn_problems.dataset import Pairs

MIN_SAMPLES, MOST_HELD_OUT, SCORED_PAIRS = 5, 64, 2**19
# Trials that all leave more of u than this unexplained say nothing, so the richest wins.
FAILED = 0.5


def split(pairs: Pairs, share: float = 0.2) -> tuple[Pairs, Pairs]:
    """(to fit, to keep apart)."""
    kept = len(pairs.f) - min(MOST_HELD_OUT, int(len(pairs.f) * share + 1e-9) + 1)
    return Pairs(*(part[:kept] for part in pairs)), Pairs(*(part[kept:] for part in pairs))


@torch.no_grad()
def residuals(model: GreenModel, pairs: Pairs, with_offset: bool = True) -> Tensor:
    """(sample, channel, point) at some of the points; `with_offset`, less their mean."""
    f, u = model.checked_pairs(*pairs)
    points = observed_points(u, SCORED_PAIRS // model.integral.sum.pairs_per_row + 1)
    predicted = model(f.unflatten(2, model.geometry.sources.shape), points)
    residual = (predicted - u[:, :, points]) / channel_scales(u, with_offset)
    return (residual - residual.nanmean(0) if with_offset else residual).nan_to_num().float()


def simplest_good_enough(residuals: list[Tensor], margins: float | Sequence[float] = 2) -> int:
    """The first candidate whose error, net of the noise in u, is within its margin of the best."""
    powers = [float(residual.square().mean()) for residual in residuals]
    least = min(powers)
    noise = min(1, noise_level(residuals[powers.index(least)])) ** 2 * least
    if least - noise > FAILED**2:
        return len(powers) - 1
    # Where noise hides the error, a difference under 2% of its power is taken for chance.
    allowed = noise + np.square(margins) * max(least - noise, 0.02 * noise)
    return int(np.argmax(np.array(powers) <= allowed))


def rms(residuals: Tensor) -> float:
    return float(residuals.square().mean().sqrt())


def smooth_part(residuals: Tensor) -> float:
    """Their RMS without the noise, which neighbours do not share."""
    products = (residuals[..., :-1] * residuals[..., 1:]).flatten().double()
    if len(products) < 2:
        return rms(residuals)
    return float((products.mean() - 2 * products.std() / len(products) ** 0.5).clamp(min=0).sqrt())


def is_noise(residuals: Tensor) -> bool:
    """Whether they differ from each point to the next."""
    before, after = residuals[..., :-1].flatten(), residuals[..., 1:].flatten()
    correlation = float(before @ after / before.square().sum())
    return abs(correlation) < 0.02 + 3 / len(before) ** 0.5
