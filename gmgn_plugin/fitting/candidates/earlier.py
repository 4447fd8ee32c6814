"""The trained model that a run starts from."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from gmgn_plugin.fitting.candidate import Candidate, Parts
from gmgn_plugin.fitting.candidates.base import FREER, proposes, with_sum
from gmgn_plugin.fitting.task import Task
from gmgn_plugin.fitting.trials import Contest
from gmgn_plugin.models.base import GreenModel
from gmgn_problems.errors import InputError
from gmgn_problems.spaces import Geometry

SAME_SIZE = 0.03  # of a domain's sides and volume: what another grid or mesh of it may change
REST = "network.rest.coefficients"


@proposes
def earlier(contest: Contest) -> Iterator[Candidate]:
    if contest.task.earlier:
        yield continuing(contest.task.earlier, contest.task)


def continuing(model: GreenModel, task: Task) -> Candidate:
    """Its own pairs have fixed what the new ones cannot, so it has less freedom than any other."""
    parts = with_sum(task, replace(Parts.of(model), levels=None, correction_range=None))
    of_g = ("network.", "_gain", "_local_gain")
    weights = {name: values for name, values in model.state_dict().items() if name.startswith(of_g)}
    if REST in weights:  # it mended what the networks left of the earlier pairs alone
        weights[REST] = 0 * weights[REST]
    return Candidate("the earlier model", parts, freedom=1 / FREER, weights=weights)


def require_same_domain(own: Geometry, given: Geometry) -> None:
    """The points may differ, as G depends on none."""
    old = own.sources
    new = given.sources
    cause = None
    if old.dim != new.dim:
        cause = f"it is {old.dim}D, and the data are {new.dim}D"
    elif (SAME_SIZE * np.ptp(own.bounds, axis=1) < np.abs(own.bounds - given.bounds).T).any():
        cause = f"it spans {own.bounds.tolist()}, and the data span {given.bounds.tolist()}"
    elif old.periodic != new.periodic:
        cause = f"its periodic axes are {list(old.periodic)}, and the data's {list(new.periodic)}"
    elif abs(new.volumes.sum() / old.volumes.sum() - 1) > SAME_SIZE:
        cause = f"its volume is {old.volumes.sum():.3g}, and the data's {new.volumes.sum():.3g}"
    elif not old.is_near(new.points[new.inside], 2).all():
        cause = "some of the data's points lie outside it"
    if cause:
        raise InputError(
            f"The run to start from is on another domain: {cause}. G holds for one domain only, "
            "so train without --start."
        )
