"""The default recipe's descent of its first network, a step at a time."""

from itertools import chain

from gmgn_plugin.api import config_for
from gmgn_plugin.fitting.candidate import Candidate
from gmgn_plugin.fitting.candidates.line_networks import line_networks
from gmgn_plugin.fitting.candidates.networks import networks
from gmgn_plugin.fitting.candidates.singular import singular
from gmgn_plugin.fitting.descent import Descent, sampled_loss
from gmgn_plugin.fitting.progress import Progress
from gmgn_plugin.fitting.start import scaled
from gmgn_plugin.fitting.task import Task
from gmgn_plugin.fitting.trials import Contest
from gmgn_problems.dataset import Dataset


def first_network(task: Task) -> Candidate:
    contest = Contest(task, Progress())
    return next(chain(line_networks(contest), singular(contest), networks(contest)))[0]


class Stepper:
    def __init__(self, data: Dataset, overrides: list[str]) -> None:
        task = Task.of(data, config_for(data, overrides))
        self.settings = task.settings
        self.model = scaled(task, first_network(task).parts)
        self._loss = sampled_loss(self.model, task)
        self._descent = Descent(self.model, task, Progress())

    def __call__(self) -> None:
        self._descent.run(self._loss, len(self._descent.losses) + 1, lambda step: 0.1)
