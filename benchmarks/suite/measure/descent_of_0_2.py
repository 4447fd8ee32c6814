"""descent.py, for a commit of release 0.2.0."""

from gmgn_plugin.api import config_for, task_for
from gmgn_plugin.training.candidates import network_candidates
from gmgn_plugin.training.fit import Fit
from gmgn_plugin.training.stages.sampled_descent import SampledDescent
from gmgn_plugin.training.stages.scale import Scale
from gmgn_problems.dataset import Dataset


class Stepper:
    def __init__(self, data: Dataset, overrides: list[str]) -> None:
        self._fit = Fit(task_for(data, config_for(data, overrides)))
        self._fit.choices = network_candidates(self._fit.task, "computed")[0]
        self._fit.run([Scale()])
        self.settings = self._fit.task.settings
        self.model = self._fit.model

    def __call__(self) -> None:
        SampledDescent().take_step(self._fit, 0.1)
