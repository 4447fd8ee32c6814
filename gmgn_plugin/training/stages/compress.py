"""Lets the frozen operator be as coarse as the model's own error allows, and no coarser."""

import numpy as np

from gmgn_plugin.evaluation.residuals import residuals_of
from gmgn_plugin.models.green_mgnet import GreenMGNet
from gmgn_plugin.ranks import on_first_rank
from gmgn_plugin.training.fit import Fit
from gmgn_plugin.training.stages.base import Stage
from gmgn_plugin.training.stages.refine import SHARE_OF_NOISE

SHARE_OF_THE_ERROR = 0.5
LEAST_TOLERANCE, MOST_TOLERANCE = 3e-6, 3e-3


class Compress(Stage):
    def run(self, fit: Fit) -> None:
        model, settings = fit.model, fit.task.settings.model
        users_own = settings.levels is not None or settings.correction_range is not None
        if isinstance(model, GreenMGNet) and model.geometry.mesh and not users_own:
            residuals = on_first_rank(residuals_of, model, fit.task.pairs)
            error = SHARE_OF_THE_ERROR * max(residuals.smooth, SHARE_OF_NOISE * residuals.noise)
            model.use_tolerance(float(np.clip(error, LEAST_TOLERANCE, MOST_TOLERANCE)))
