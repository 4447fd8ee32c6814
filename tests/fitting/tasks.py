"""The library's own view of some data, for tests of its parts."""

from gmgn_plugin.api import config_for
from gmgn_plugin.fitting.task import Task
from gmgn_plugin.fitting.trials import Contest
from gmgn_problems.loading import as_dataset


def task_of(data, overrides=()):
    data = as_dataset(data)
    return Task.of(data, config_for(data, overrides))


def watch_contests(monkeypatch):
    """A list that gains each contest as it is made."""
    contests, make = [], Contest.__init__

    def make_and_keep(contest, *arguments):
        make(contest, *arguments)
        contests.append(contest)

    monkeypatch.setattr(Contest, "__init__", make_and_keep)
    return contests


def is_right_or_warned_of(history, words, within=2, right=0.02):
    """A wrong G must have its warning and a true estimate. A right one needs neither."""
    if history["kernel_error"] < right:
        return True
    is_estimated = 1 / within < history["kernel_uncertainty"] / history["kernel_error"] < within
    return is_estimated and any(words in warning for warning in history["warnings"])
