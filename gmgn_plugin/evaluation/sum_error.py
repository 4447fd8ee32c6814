"""Is MLMI's own error what limits the fit? Measured against the dense sum on sampled rows."""

from typing import NamedTuple

import torch

from gmgn_plugin.evaluation.metrics import observed_points
from gmgn_plugin.models.base import GreenModel
from gmgn_plugin.models.calibration import channel_scales
from gmgn_plugin.operators.frozen import FrozenOperator
from gmgn_problems.dataset import Pairs

CHECKED_PAIRS, CHECKED_SAMPLES = 2**20, 64


class Errors(NamedTuple):
    """Relative to the variation of u: MLMI against the dense sum, and the model against u."""

    mlmi: float
    fit: float

    @property
    def limiting(self) -> bool:
        return self.mlmi > 0.5 * self.fit


@torch.no_grad()
def measure(model: GreenModel, pairs: Pairs, operator: FrozenOperator | None = None) -> Errors:
    f, u = model.checked_pairs(pairs.f[:CHECKED_SAMPLES], pairs.u[:CHECKED_SAMPLES])
    rows = observed_points(u, max(32, CHECKED_PAIRS // f.shape[2]))
    scales, u = channel_scales(u), u[:, :, rows]
    f = f.to(model.device, model.dtype).unflatten(2, model.geometry.sources.shape)
    rows = rows.to(model.device)

    operator = operator or model.freeze()
    fast = (operator(f) - model.offset).flatten(2)[:, :, rows].cpu()
    dense = model.integral.dense()
    exact = dense.apply_rows(dense.rows(model.integrand, rows), rows, f).cpu()

    def size(values: torch.Tensor) -> float:
        if len(values) > 1:
            values = values - values.nanmean(0)  # ignore the offset
        return float((values / scales).square().nanmean().sqrt())

    variation = size(u) or 1
    return Errors(size(fast - exact) / variation, size(fast - u) / variation)
