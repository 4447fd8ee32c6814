"""Finds u0, the response to no source, which the centred loss could not see."""

from dataclasses import dataclass

import torch

from gmgn_plugin.evaluation.metrics import observed_points
from gmgn_plugin.models import calibration
from gmgn_plugin.training.fit import Fit
from gmgn_plugin.training.stages.base import Stage

LOOKED_AT_POINTS = 256


@dataclass(frozen=True)
class Offset(Stage):
    # Whether to look for it at a few points first, which spares freezing if there is none.
    looks_first: bool = False

    def run(self, fit: Fit) -> None:
        if fit.task.with_offset and (not self.looks_first or _shows_an_offset(fit)):
            fit.model.fit_offset(*fit.task.pairs)


@torch.no_grad()
def _shows_an_offset(fit: Fit) -> bool:
    model = fit.model
    f, u = model.checked_pairs(*fit.task.pairs)
    points = observed_points(u, LOOKED_AT_POINTS)
    predicted = model(f.unflatten(2, model.geometry.sources.shape), points, offset=False)
    return bool(calibration.mean_residual(f, u[:, :, points] - predicted)[1].any())
