"""Judging a fit on training pairs that it did not see."""

from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from gmgn_plugin.fitting.task import Task
from gmgn_plugin.models.base import GreenModel
from gmgn_plugin.models.calibration import channel_scales, observed_points
from gmgn_problems.dataset import Pairs

LEAST_SAMPLES = 5  # with fewer, none can be spared
MOST_HELD_OUT = 64
FOLDS = 5
SCORED_PAIRS = 2**19
AT_THE_NOISE = 1.05  # an error within this factor of the noise is as good as any


class HeldOut(NamedTuple):
    error: float  # of u, over all those readings and net of the offset
    folds: list[np.ndarray]  # masks of the samples that were left out together
    is_judged: np.ndarray  # like u: the readings that count


def folds_of(task: Task) -> np.ndarray:
    """(sample,). Neighbours are in different folds, but for the parts of one complex sample."""
    return np.arange(len(task.pairs.f)) // task.survey.reduction.terms.parts % FOLDS


def split_evenly(task: Task) -> tuple[Pairs, Pairs]:
    """As `split`, for loads that come in the order of their places."""
    is_apart = folds_of(task) == FOLDS // 2
    return task.pairs.of(~is_apart), task.pairs.of(is_apart)


def split(pairs: Pairs, share: float = 0.2) -> tuple[Pairs, Pairs]:
    """(to fit, to keep apart). It takes two to tell their error from an offset."""
    apart = min(MOST_HELD_OUT, int(len(pairs.f) * share + 1e-9) + 1)
    if len(pairs.f) >= LEAST_SAMPLES:
        apart = max(apart, 2)
    kept = len(pairs.f) - apart
    return pairs.of(np.s_[:kept]), pairs.of(np.s_[kept:])


@torch.no_grad()
def residuals(
    model: GreenModel,
    pairs: Pairs,
    centred: bool = True,
    scales: Tensor | None = None,
    most_pairs: int = SCORED_PAIRS,
) -> Tensor:
    """(sample, channel, point) at some of the points, by default over these pairs' own size."""
    f, u = model.checked_pairs(*pairs)
    points = observed_points(u, most_pairs // model.integral.sum.pairs_per_row + 1)
    if scales is None:
        scales = channel_scales(u, centred)
    residual = (model.integrate(f, points) - u[:, :, points]) / scales
    if centred:
        residual = residual - residual.nanmean(0)
    return residual.nan_to_num().float()
