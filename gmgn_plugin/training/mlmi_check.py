"""Is MLMI's own error what limits the fit? Measured against the dense sum on sampled rows."""

import math
from typing import NamedTuple

import torch

from gmgn_plugin.models.calibration import channel_scales
from gmgn_plugin.models.green_mgnet import GreenMGNet
from gmgn_plugin.operators.frozen import FrozenOperator
from gmgn_plugin.operators.integrator import Integrator
from gmgn_plugin.training.metrics import observed_points
from gmgn_problems.dataset import Pairs
from gmgn_problems.errors import InputError

CHECKED_PAIRS, CHECKED_SAMPLES = 2**20, 64
# A wider setting may need at most this many kernel values to freeze.
AFFORDABLE_PAIRS = 2e7


class Errors(NamedTuple):
    """Relative to the variation of u: MLMI against the dense sum, and the model against u."""

    mlmi: float
    fit: float

    @property
    def limiting(self) -> bool:
        return self.mlmi > 0.5 * self.fit


@torch.no_grad()
def measure(model: GreenMGNet, pairs: Pairs, operator: FrozenOperator | None = None) -> Errors:
    integrator = model._integrator
    f, u = model._as_pairs(pairs.f[:CHECKED_SAMPLES], pairs.u[:CHECKED_SAMPLES])
    rows = observed_points(u, max(32, CHECKED_PAIRS // f.shape[2]))
    scales, u = channel_scales(u), u[:, :, rows]
    f, rows = f.to(model.device, model.dtype), rows.to(model.device)
    field = f.unflatten(2, integrator.source_shape)

    whole = ((operator or model.freeze())(field) - model.offset).flatten(2)[:, :, rows]
    exact = integrator.exact_rows(model.kernel, rows, model._self_term(integrator))

    def size(values: torch.Tensor) -> float:
        values = values - values.nanmean(0) if len(values) > 1 else values  # ignore the offset
        return float((values / scales).square().nanmean().sqrt())

    gap = (whole - integrator.apply_rows(exact, rows, f)).cpu()
    return Errors(size(gap) / (size(u) or 1), size(whole.cpu() - u) / (size(u) or 1))


def widen(model: GreenMGNet, pairs: Pairs, trained: bool) -> tuple[int, int]:
    """Double the range or drop a level while MLMI limits the fit; return (levels, range).

    Once the model is `trained`, a change must lower its error on the training pairs.
    """
    geometry = model._geometry
    all_pairs = math.prod(geometry.source_shape) * math.prod(geometry.output_shape)
    if not model.levels:
        return model.levels, model.correction_range
    errors = measure(model, pairs)
    while errors.limiting and model.levels:
        best = current = model._integrator
        levels, m = model.levels, model.correction_range
        for setting in (levels, 2 * m), (levels - 1, m):
            try:
                model._use(wider := Integrator(geometry, *setting, current.order))
            except InputError:  # too large for memory
                continue
            if wider.p * all_pairs <= AFFORDABLE_PAIRS:
                new = measure(model, pairs)
                if new.fit < 0.95 * errors.fit if trained else new.mlmi < 0.7 * errors.mlmi:
                    best, errors = wider, new
        model._use(best)
        if best is current:
            break
    return model.levels, model.correction_range
