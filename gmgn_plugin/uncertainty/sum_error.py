"""Is MLMI's own error what limits the fit? Measured against the dense sum on sampled rows."""

from typing import NamedTuple

import torch
from torch import Tensor

from gmgn_plugin.models.base import GreenModel
from gmgn_plugin.models.calibration import channel_scales, observed_points
from gmgn_plugin.operators.frozen import FrozenOperator
from gmgn_plugin.operators.integral import Integral
from gmgn_plugin.operators.row_product import RowProduct
from gmgn_plugin.survey.spread import spread
from gmgn_problems.dataset import Pairs

# A probe takes as many rows as hold this many pairs of points, within these limits.
PAIRS = 2**18
ROWS = (32, 256)
SAMPLES = 32


class Probe:
    """Some of the pairs at some of the points, to compare ways of summing a model's kernel."""

    def __init__(self, model: GreenModel, pairs: Pairs) -> None:
        f, u = model.checked_pairs(*spread(pairs, SAMPLES))
        rows = observed_points(u, min(max(PAIRS // f.shape[2], ROWS[0]), ROWS[1]))
        self._model = model
        self._scales = channel_scales(u)
        self.f = f.to(model.device, model.dtype)
        self.u = u[:, :, rows]
        self.rows = rows.to(model.device)

    @torch.no_grad()
    def response(self, integral: Integral, subtract_shape: bool = True) -> Tensor:
        integrand = self._model.integrand
        integrand.has_shape &= subtract_shape
        return RowProduct(integral, self.f)(integrand, self.rows).u.cpu()

    @torch.no_grad()
    def whole(self, integral: Integral) -> Tensor:
        """As `response`, from the product at all points."""
        return integral(self._model.integrand, self.f).flatten(2)[:, :, self.rows].cpu()

    @torch.no_grad()
    def share_of_white_noise(self) -> float:
        """The response to these sources with random signs at each point, over that to themselves.

        A compressed kernel's error has no pattern, so u feels about this share of it.
        """
        signs = torch.randint(2, self.f.shape, generator=torch.Generator().manual_seed(0)) * 2 - 1
        white = self._model.integrate(self.f * signs.to(self.f), self.rows)
        return self.size(white.cpu()) / (self.size(self.u) or 1)

    def size(self, values: Tensor) -> float:
        """As a share of the variation of u. An offset does not count."""
        if len(values) > 1:
            values = values - values.nanmean(0)
        return float((values / self._scales).square().nanmean().sqrt())


class Errors(NamedTuple):
    """Relative to the variation of u: MLMI against the dense sum, and the model against u."""

    mlmi: float
    fit: float

    @property
    def limiting(self) -> bool:
        return self.mlmi > 0.5 * self.fit


@torch.no_grad()
def measure(model: GreenModel, pairs: Pairs, summed: FrozenOperator) -> Errors:
    """`summed` is the model's integral frozen."""
    probe = Probe(model, pairs)
    whole = summed(probe.f.unflatten(2, model.geometry.sources.shape))
    fast = whole.flatten(2)[:, :, probe.rows].cpu()
    exact = probe.response(model.integral.dense())
    return Errors(probe.size(fast - exact), probe.size(fast - probe.u))
