"""Steps of the default recipe's descent."""

from functools import partial

from gmgn_plugin.api import config_for, task_for
from gmgn_plugin.training.candidates import network_candidates
from gmgn_plugin.training.fit import Fit
from gmgn_plugin.training.stages.sampled_descent import SampledDescent
from gmgn_plugin.training.stages.scale import Scale
from gmgn_problems import generate
from gmgn_problems.dataset import Dataset
from gmgn_problems.store import from_tree

from .meters import Job


def default_fit(name: str, grid: list[int], samples: int = 200) -> Fit:
    """The default recipe's descent on Poisson's equation, with its first choice of network."""
    return fit_of(
        name, from_tree(generate(f"poisson{len(grid)}d", grid=grid[0], train=samples, test=0))
    )


def fit_of(name: str, data: Dataset) -> Fit:
    fit = Fit(task_for(data, config_for(data, [f"model={name}"])))
    fit.choices = network_candidates(fit.task, "computed")[0]
    fit.run([Scale()])
    return fit


def stepper(fit: Fit) -> Job:
    step = partial(SampledDescent().take_step, fit, 0.1)
    step()  # compiles
    return step
