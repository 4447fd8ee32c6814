"""Finds u0, the response to no source, which the centred loss could not see."""

from gmgn_plugin.training.fit import Fit
from gmgn_plugin.training.stages.base import Stage


class Offset(Stage):
    def run(self, fit: Fit) -> None:
        fit.model.fit_offset(*fit.task.pairs)
