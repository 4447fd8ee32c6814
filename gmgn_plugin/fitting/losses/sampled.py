"""The fast loss: every sample, at a few random output points.

Nearly all of a step's cost is the network, which depends on the number of output points and not
on the number of samples. Centring the pairs on their mean removes an offset u0.
"""

from functools import cache, partial
from typing import Any, NamedTuple

import numpy as np
import torch
from numpy.typing import ArrayLike
from torch import Tensor, nn
from torch.nn.parallel import DistributedDataParallel

from gmgn_plugin.devices import from_the_host
from gmgn_plugin.fitting.losses.base import Loss
from gmgn_plugin.fitting.losses.mixing import MAX_DIRECTIONS
from gmgn_plugin.fitting.losses.near_field import NearField
from gmgn_plugin.fitting.losses.samples import Samples
from gmgn_plugin.fitting.task import task_for
from gmgn_plugin.models.base import GreenModel
from gmgn_plugin.models.responses import InForward
from gmgn_plugin.operators.row_product import RowProduct
from gmgn_plugin.ranks import rank_and_count, sum_over_ranks
from gmgn_plugin.survey.medium import Medium
from gmgn_plugin.survey.survey import Survey
from gmgn_problems.dataset import Pairs
from gmgn_problems.errors import InputError, require_integer

MIN_POINTS = 8
STRONG_MIXING = 0.9


class TermPairs(NamedTuple):
    """What a survey has already made ready for the source's terms."""

    pairs: Pairs
    medium: Medium | None


def best_mixing(model: GreenModel, survey: Survey) -> bool | float:
    """Faint responses show G near its diagonal, where a known shape can fit them.

    They magnify errors in the data, so the pairs must have passed the test of reciprocity. They
    also slow the start, so trials go without, and so do waves, which start slowly anyway.
    """
    if model.network.reciprocal and not survey.wavenumber:
        return STRONG_MIXING
    return True


def unwrapped(model: nn.Module) -> GreenModel:
    bare = model.module if isinstance(model, DistributedDataParallel) else model
    bare = getattr(bare, "_orig_mod", bare)  # what torch.compile wraps
    if not isinstance(bare, GreenModel):
        raise InputError(
            f"This needs a model from design, a GreenMGNet or a GreenLearning, not "
            f"{type(bare).__name__}."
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


class SampledLoss(Loss):
    """Call it with the step's number to get that step's loss, about the relative error of u.

    It has no state, so a resumed run draws the same points. With a model wrapped in
    `DistributedDataParallel`, the ranks divide the points among them.

    Parameters
    ----------
    model : Module
        What `design` gave, or a `GreenMGNet` or `GreenLearning`. It is already on its device.
    f
        The data, as `design` takes them. Bad readings are then left out, and any g and mu used.
        Or, beside `u`, all the sources as an array (samples, channels, *grid).
    u : array or Tensor, optional
        Their responses. NaN is a missing reading.
    pairs : int
        Kernel values per step, which sets the number of output points.
    mixing : bool or float
        Recombine the samples so that faint responses count too. A number says how much, from 0
        to 1 for in full. True is 0.5, or more where the data and the kernel can bear it.
    seed : int
        Of the output points that each step draws.
    offset : bool
        Allow for an offset u0. Turn it off if every source has the same total, as one load that
        is moved about does: u0 cannot then be told from G.

    Examples
    --------
    >>> import torch
    >>> from gmgn_plugin import SampledLoss, design
    >>> model = design("poisson1d", ["model=gl", "training.steps=50"])
    >>> loss = SampledLoss(model, "poisson1d")
    >>> optimizer = torch.optim.Adam(model.parameters(), 1e-2)
    >>> first = loss(0).item()
    >>> for step in range(50):
    ...     optimizer.zero_grad()
    ...     loss(step).backward()
    ...     optimizer.step()
    >>> loss(0).item() < first
    True
    """

    @from_the_host
    def __init__(
        self,
        model: nn.Module,
        f: Any,
        u: ArrayLike | Tensor | None = None,
        *,
        pairs: int = 8192,
        mixing: bool | float = True,
        seed: int = 0,
        offset: bool = True,
    ) -> None:
        require_integer("pairs", pairs, 1)
        self._model = model
        self._bare = unwrapped(model)
        self.device = self._bare.device
        self._pairs = pairs
        self._seed = seed
        medium = None
        if isinstance(f, TermPairs):
            (f, u), medium = f
        elif u is None or self._bare.low_rank:
            survey = task_for(self._bare, f if u is None else (f, u))[0].survey
            f, u = survey.pairs
            medium = survey.medium
            offset = offset and survey.centred
            if mixing is True:
                mixing = best_mixing(self._bare, survey)
        self._samples = Samples.of(self._bare, f, u, mixing, self._bare.dtype, offset)
        self._near_field = None
        if medium and NearField.suits(self._bare):
            self._near_field = NearField(self._bare, medium)
        self._points = self._samples.points.to(self.device)
        quadrature = self._bare.integral.quadrature
        self._kept = quadrature.kept_for(self._samples.points.numpy(), self._bare.integrand)
        self._product: RowProduct | None = None
        self._rank, self._ranks = (0, 1) if model is self._bare else rank_and_count()

    def _rows_a_step(self) -> tuple[int, int]:
        """Over all ranks, and out of how many."""
        total = len(self._points[:: self._kept.stride])
        affordable = self._pairs // self._bare.integral.sum.pairs_per_row
        return min(total, max(MIN_POINTS, self._ranks, affordable)), total

    @from_the_host
    def drawn(self, step: int) -> list[Tensor]:
        """Positions among the points; among the samples; and of the near field's points."""
        rng = np.random.default_rng([self._seed, step])
        edges = strata(*self._rows_a_step(), self._bare.geometry.dim == 1)
        chosen = rng.integers(edges[:-1], edges[1:])[self._rank :: self._ranks]
        samples = np.arange(len(self._samples.f))
        if len(samples) > MAX_DIRECTIONS:
            samples = rng.choice(samples, MAX_DIRECTIONS, replace=False)
        drawn = [torch.from_numpy(chosen * self._kept.stride), torch.from_numpy(samples)]
        return drawn + ([self._near_field.drawn(rng)] if self._near_field else [])

    def _product_of(self, samples: Tensor) -> RowProduct:
        f = self._samples.f
        integral = self._bare.integral
        # What is made in inference mode could not serve a later step's gradient.
        if len(samples) < len(f) or torch.is_inference_mode_enabled():
            return RowProduct(integral, f[samples], self._kept.quadrature)
        if self._product is None or self._product.integral is not integral:
            self._product = RowProduct(integral, f, self._kept.quadrature)
        return self._product

    def of(self, *drawn: Tensor) -> Tensor:
        chosen, samples, *of_near_field = drawn
        data = self._samples
        bare = self._bare
        beside = self._near_field.pairs(*of_near_field) if self._near_field else None
        job = partial(self._product_of(samples), bare.integrand, self._points[chosen], beside)
        predicted, at_pairs = self._model(InForward(job))
        if not bare.has_kernel:  # there is nothing to learn, but any loop may still run
            return predicted.sum() * 0
        residual = predicted / data.scales - data.u[:, :, chosen][samples]
        if data.seen is not None:
            residual = data.where_seen(residual, data.seen[:, :, chosen][samples])
        squares = residual.square().sum()
        squares = sum_over_ranks(squares) if self._ranks > 1 else squares
        loss = (squares / (self._rows_a_step()[0] * residual.shape[:2].numel()) + 1e-30).sqrt()
        if self._near_field is None:
            return loss
        near = self._near_field.loss(of_near_field[0], at_pairs)
        return loss + (near - near.detach())  # its gradient alone, so the value stays an error of u
