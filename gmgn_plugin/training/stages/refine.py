"""Makes MLMI accurate enough that its own error does not limit the fit.

The error is measured against the dense sum on a few rows, so nothing has to be frozen. Of the
settings that are accurate enough, the one with the fewest kernel values is taken.
"""

from dataclasses import dataclass
from itertools import product

import torch
from torch import Tensor

from gmgn_plugin.evaluation.metrics import observed_points
from gmgn_plugin.evaluation.noise import noise_level
from gmgn_plugin.models.calibration import channel_scales
from gmgn_plugin.models.green_mgnet import GreenMGNet
from gmgn_plugin.operators.integral import Integral
from gmgn_plugin.operators.sums import build_sum
from gmgn_plugin.operators.sums.base import Sum
from gmgn_plugin.operators.sums.grid.hierarchy import CORRECTION_RANGE, default_levels
from gmgn_plugin.ranks import on_first_rank
from gmgn_plugin.training.fit import Fit
from gmgn_plugin.training.stages.base import Stage
from gmgn_problems.dataset import Pairs
from gmgn_problems.errors import InputError

CHECKED_PAIRS, LEAST_ROWS, MOST_ROWS, CHECKED_SAMPLES = 2**20, 48, 256, 32
# The most kernel values that freezing may need.
AFFORDABLE_PAIRS = 1e8
RANGES = (3, 4, 5, 6, 8, 11, 16, 28)
# MLMI's error may be this share of the model's: once trained, and while the model's still falls.
SHARE_TRAINED, SHARE_IN_TRAINING = 0.3, 0.05
# Many noisy readings give a model about this share of their noise. Rounding leaves this much.
SHARE_OF_NOISE, ROUNDING = 0.02, 1e-6


@dataclass(frozen=True)
class Refine(Stage):
    """Until the model is `trained`, only the rows that training uses have to be accurate."""

    trained: bool
    after: str

    @property
    def name(self) -> str:
        return f"refine after {self.after}"

    def run(self, fit: Fit) -> None:
        model, settings = fit.model, fit.task.settings.model
        users_own = settings.levels is not None or settings.correction_range is not None
        if isinstance(model, GreenMGNet) and model.levels and fit.losses and not users_own:
            model.use_sum(*on_first_rank(self._setting, model, fit.task.pairs))

    @torch.no_grad()
    def _setting(self, model: GreenMGNet, pairs: Pairs) -> tuple[int, int]:
        f, u = model.checked_pairs(pairs.f[:CHECKED_SAMPLES], pairs.u[:CHECKED_SAMPLES])
        rows = observed_points(u, min(MOST_ROWS, max(LEAST_ROWS, CHECKED_PAIRS // f.shape[2])))
        scales, noise = channel_scales(u), noise_level(u - u.nanmean(0), model.geometry.outputs)
        f, u = f.to(model.device, model.dtype), u[:, :, rows]
        rows = rows.to(model.device)

        def response(integral: Integral) -> Tensor:
            # A frozen sum cannot subtract the kernel's shape, as training does. But on a mesh this
            # sum is never frozen.
            subtracts = not self.trained or model.geometry.mesh is not None
            matrix = integral.rows(model.integrand, rows, subtracts)
            return integral.apply_rows(matrix, rows, f).cpu()

        def size(values: Tensor) -> float:
            values = values - values.nanmean(0) if len(values) > 1 else values
            return float((values / scales).square().nanmean().sqrt())

        exact = response(model.integral.dense())
        misfit = size(exact - u)
        error = SHARE_OF_NOISE * misfit if noise > 0.7 * misfit else max(misfit, ROUNDING)
        allowed = error * (SHARE_TRAINED if self.trained else SHARE_IN_TRAINING)
        errors = {}
        for summation in _sums(model, self.trained):
            setting = summation.settings[:2]
            errors[setting] = size(response(Integral(summation, model.integral.quadrature)) - exact)
            if errors[setting] <= allowed:
                break
        return min(errors, key=errors.__getitem__)


def _sums(model: GreenMGNet, trained: bool) -> list[Sum]:
    """The model's own, and wider ones that can be afforded, cheapest first."""
    levels, m, order = model.integral.sum.settings[:3]
    if trained:  # training may have used a leaner one than any frozen operator should
        levels = min(levels, default_levels(model.geometry.sources))
        m = max(m, CORRECTION_RANGE[model.geometry.dim])
    sums = [build_sum(model.geometry, levels, m, order)]
    # On a mesh the range is only for single rows: the frozen operator has its tolerance.
    widest = 3 * CORRECTION_RANGE[model.geometry.dim] if model.geometry.mesh else 4 * m
    ranges = [m, *(wider for wider in RANGES if m < wider <= widest)]
    for fewer, wider in product(range(max(0, levels - 2), levels + 1), ranges):
        if (fewer, wider) == (levels, m) or (fewer == 0 and wider > m):
            continue
        try:
            summation = build_sum(model.geometry, fewer, wider, order)
        except InputError:  # too large for memory
            continue
        if summation.pairs <= AFFORDABLE_PAIRS or (model.geometry.mesh and fewer):
            sums.append(summation)
    return sorted(sums, key=lambda wider: wider.pairs if trained else wider.pairs_per_row)
