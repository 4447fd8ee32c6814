"""Lets the frozen operator be as coarse as the model's own error allows, and no coarser."""

import numpy as np

from gmgn_plugin.evaluation.residuals import residuals_of
from gmgn_plugin.models.green_mgnet import GreenMGNet
from gmgn_plugin.ranks import on_first_rank
from gmgn_plugin.training.fit import Fit
from gmgn_plugin.training.stages.base import Stage
from gmgn_plugin.training.stages.refine import SHARE_OF_NOISE

SHARE_OF_THE_ERROR = 1.0
LEAST_TOLERANCE, MOST_TOLERANCE = 2e-7, 3e-3


class Compress(Stage):
    def run(self, fit: Fit) -> None:
        model, settings = fit.model, fit.task.settings.model
        users_own = settings.levels is not None or settings.correction_range is not None
        geometry = model.geometry
        # Beyond 1D, AugNN's two pieces meet far from the diagonal too, which suits only a grid.
        is_smooth = geometry.dim == 1 or model.network.has_shape
        # In 3D a tree's near blocks hold more pairs than a grid's bands.
        suits_the_grid = is_smooth and geometry.sensors is None and geometry.dim < 3
        suits = geometry.mesh is not None or suits_the_grid
        if isinstance(model, GreenMGNet) and suits and not users_own:
            residuals = on_first_rank(residuals_of, model, fit.task.pairs, fit.task.with_offset)
            error = SHARE_OF_THE_ERROR * max(residuals.smooth, SHARE_OF_NOISE * residuals.noise)
            model.use_tolerance(float(np.clip(error, LEAST_TOLERANCE, MOST_TOLERANCE)))
