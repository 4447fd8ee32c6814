"""The fast loss: every sample, at a few random output points.

Nearly all of a step's cost is the network, which depends on the number of output points and not
on the number of samples. Centring the pairs on their mean removes an offset u0.
"""

from functools import cache

import numpy as np
import torch
from numpy.typing import ArrayLike
from torch import Tensor, nn
from torch.nn.parallel import DistributedDataParallel

from gmgn_plugin.models.base import GreenModel
from gmgn_plugin.ranks import rank_and_count, sum_over_ranks
from gmgn_plugin.training.losses.mixing import MAX_DIRECTIONS
from gmgn_plugin.training.losses.samples import Samples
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
def strata(count: int, total: int, line: bool) -> np.ndarray:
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
    mixing : bool or float
        Recombine the samples so that faint responses count too. A number says how much, from 0
        to 1 for in full; true is 0.5.
    seed : int
        Of the output points that each step draws.
    offset : bool
        Allow for an offset u0. Turn it off if every source has the same total, as one load that
        is moved about does: u0 cannot then be told from G.
    """

    def __init__(
        self,
        model: nn.Module,
        f: ArrayLike | Tensor,
        u: ArrayLike | Tensor,
        *,
        pairs: int = 8192,
        mixing: bool | float = True,
        seed: int = 0,
        offset: bool = True,
    ) -> None:
        require_integer("pairs", pairs, 1)
        self._model, self._bare = model, unwrapped(model)
        self._pairs, self._seed = pairs, seed
        self._samples = Samples.of(self._bare, f, u, mixing, self._bare.dtype, offset)

    def __call__(self, step: int) -> Tensor:
        data = self._samples
        rng, total = np.random.default_rng([self._seed, step]), len(data.points)
        rank, ranks = (0, 1) if self._model is self._bare else rank_and_count()
        affordable = self._pairs // self._bare.integral.sum.pairs_per_row
        count = min(total, max(MIN_POINTS, ranks, affordable))
        edges = strata(count, total, self._bare.geometry.dim == 1)
        chosen = torch.from_numpy(rng.integers(edges[:-1], edges[1:])[rank::ranks])
        samples: slice | Tensor = slice(None)
        if len(data.f) > MAX_DIRECTIONS:
            samples = torch.from_numpy(rng.choice(len(data.f), MAX_DIRECTIONS, replace=False))
        points = data.points[chosen].to(data.f.device)
        predicted = self._model(data.f[samples], points, offset=False) / data.scales
        residual = predicted - data.u[:, :, chosen][samples]
        if data.seen is not None:
            residual = data.where_seen(residual, data.seen[:, :, chosen][samples])
        squares = residual.square().sum()
        squares = sum_over_ranks(squares) if ranks > 1 else squares
        return (squares / (count * residual.shape[:2].numel()) + 1e-30).sqrt()
