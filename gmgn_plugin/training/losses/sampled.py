"""The fast loss: every sample, at a few random output points.

Nearly all of a step's cost is the network, which depends on the number of output points and not
on the number of samples. The pairs are centred on their mean, which removes an offset u0.
"""

from functools import cache

import numpy as np
import torch
from numpy.typing import ArrayLike
from torch import Tensor, nn
from torch.nn.parallel import DistributedDataParallel

from gmgn_plugin.models.base import GreenModel
from gmgn_plugin.models.calibration import channel_scales, sample_weights
from gmgn_plugin.ranks import rank_and_count, sum_over_ranks
from gmgn_plugin.training.losses.mixing import MAX_DIRECTIONS, mixing_matrix
from gmgn_problems.errors import InputError, require_integer

MIN_POINTS = 8


def unwrapped(model: nn.Module) -> GreenModel:
    bare = model.module if isinstance(model, DistributedDataParallel) else model
    bare = getattr(bare, "_orig_mod", bare)  # what torch.compile wraps
    if not isinstance(bare, GreenModel):
        raise InputError(
            f"This loss needs a GreenMGNet or GreenLearning, not {type(bare).__name__}."
        )
    return bare


@cache
def _strata(count: int, total: int, line: bool) -> np.ndarray:
    """The edges of `count` runs of the points; a step takes one point from each.

    On a line the runs shorten towards the ends, where a few points hold much of the error.
    """
    edges = np.arange(count + 1)
    if not line:
        return edges * total // count
    return edges + np.round((total - count) * (1 - np.cos(np.pi * edges / count)) / 2).astype(int)


class SampledLoss:
    """Call it with the step's number to get that step's loss, about the relative error of u.

    It has no state, so a resumed run draws the same points. With a model wrapped in
    `DistributedDataParallel`, the ranks divide the points among them.

    Parameters
    ----------
    model : GreenMGNet or GreenLearning
        Already on its device.
    f, u : array or Tensor
        All the training pairs, (samples, channels, *grid). NaN in u is a missing reading.
    pairs : int
        Kernel values per step, which sets the number of output points.
    mixing : bool
        Recombine the samples so that faint responses count too.
    seed : int
    """

    def __init__(
        self,
        model: nn.Module,
        f: ArrayLike | Tensor,
        u: ArrayLike | Tensor,
        *,
        pairs: int = 8192,
        mixing: bool = True,
        seed: int = 0,
    ) -> None:
        require_integer("pairs", pairs, 1)
        self._model, self._bare = model, unwrapped(model)
        self._pairs, self._seed = pairs, seed
        self._prepare(*self._bare.checked_pairs(f, u), mixing)

    def _prepare(self, f: Tensor, u: Tensor, mixing: bool) -> None:
        points = getattr(self._bare, "training_points", torch.arange(u.shape[2])).cpu()
        self._points = points[u.isfinite().any(1).any(0)[points]]
        scales, weights = channel_scales(u), sample_weights(f)
        u = u[:, :, self._points] / scales
        self._centred, self._seen = len(f) > 1, None
        if self._centred:
            share = weights.square() / weights.square().sum()
            f = f - (share * f).sum(0)
            u = u - (share * u).nansum(0) / (share * u.isfinite()).sum(0)
        f, u = f * weights, u * weights

        def ready(values: Tensor) -> Tensor:
            return values.to(self._bare.device, self._bare.dtype)

        if u.isnan().any():
            # Samples with different gaps cannot be combined.
            self._seen, u = ready(u.isfinite() * weights), u.nan_to_num()
        elif mixing or len(f) > MAX_DIRECTIONS:
            matrix = mixing_matrix(u, mixing)
            f, u = torch.tensordot(matrix, f, 1), torch.tensordot(matrix, u, 1)
        size = float(u.square().mean().sqrt()) or 1.0
        self._f = ready(f / size).unflatten(2, self._bare.geometry.sources.shape)
        self._u, self._scales = ready(u / size), ready(scales)

    def __call__(self, step: int) -> Tensor:
        rng, total = np.random.default_rng([self._seed, step]), len(self._points)
        rank, ranks = (0, 1) if self._model is self._bare else rank_and_count()
        affordable = self._pairs // self._bare.integral.sum.pairs_per_row
        count = min(total, max(MIN_POINTS, ranks, affordable))
        edges = _strata(count, total, self._bare.geometry.dim == 1)
        chosen = torch.from_numpy(rng.integers(edges[:-1], edges[1:])[rank::ranks])
        samples: slice | Tensor = slice(None)
        if len(self._f) > MAX_DIRECTIONS:
            samples = torch.from_numpy(rng.choice(len(self._f), MAX_DIRECTIONS, replace=False))
        points = self._points[chosen].to(self._f.device)
        predicted = self._model(self._f[samples], points, offset=False) / self._scales
        residual = predicted - self._u[:, :, chosen][samples]
        if self._seen is not None:
            seen = self._seen[:, :, chosen][samples]
            residual = residual * (seen > 0)
            if self._centred:  # each point has a mean of its own, over the samples that saw it
                mean = (seen * residual).sum(0) / seen.square().sum(0).clamp(min=1e-30)
                residual = residual - seen * mean
        squares = residual.square().sum()
        squares = sum_over_ranks(squares) if ranks > 1 else squares
        return (squares / (count * residual.shape[:2].numel()) + 1e-30).sqrt()
