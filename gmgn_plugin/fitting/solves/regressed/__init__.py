"""Fitting the kernels of kernels/regressed, with their errors cross-validated."""

from gmgn_plugin.fitting.solves.regressed.pairs import solve_on_pairs
from gmgn_plugin.fitting.solves.regressed.shifted import solve_shifted
from gmgn_plugin.fitting.task import Task
from gmgn_plugin.kernels.regressed.pairs import OnPairs
from gmgn_plugin.models.base import GreenModel
from gmgn_plugin.uncertainty.posterior import Posterior


def solve_regressed(model: GreenModel, task: Task, quick: bool = False) -> Posterior:
    """It gives the model a new kernel, and starts its search from the old one's settings."""
    solve = solve_on_pairs if isinstance(model.network, OnPairs) else solve_shifted
    options, posterior = solve(model, task, quick)
    model.use_network(options)
    return posterior
