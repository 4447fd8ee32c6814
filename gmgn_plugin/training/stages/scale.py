"""Takes the data's units out of the network's task."""

from gmgn_plugin.training.fit import Fit
from gmgn_plugin.training.stages.base import Stage


class Scale(Stage):
    def run(self, fit: Fit) -> None:
        fit.model.fit_scaling(*fit.task.pairs)
        if fit.task.reduction:
            fit.model.scale_gains(fit.task.reduction.channel_sizes)
