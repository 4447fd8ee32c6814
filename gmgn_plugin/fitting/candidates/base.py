"""The interface of a proposer: a generator of the candidates that suit a task.

It may look at the survey, and at the trials so far. Each candidate is tried before the generator
goes on, so it can see how its own fared. Those that need not wait for each other come as one
list, which ranks share. It proposes, and never ranks: trials.py does that.
"""

from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import TypeVar

from gmgn_plugin.fitting.candidate import Candidate, Parts
from gmgn_plugin.fitting.task import Task
from gmgn_plugin.fitting.trials import Contest
from gmgn_plugin.operators.sums.grid.hierarchy import levels_for_waves
from gmgn_problems.errors import InputError

Proposer = Callable[[Contest], Iterator[Candidate | list[Candidate]]]
Own = TypeVar("Own", bound=Proposer)
PROPOSERS: list[Proposer] = []

# The usual factors of freedom: for a little more, and for what can spoil G unseen.
SLIGHTLY_FREER = 1.3
FREER = 2.0
WITH_A_POWER = ("series", "singular")  # the kernels that model.network.singularity applies to


def proposes(proposer: Own) -> Own:
    PROPOSERS.append(proposer)
    return proposer


def may_use(task: Task, kernel: str) -> bool:
    """Whether the settings allow this kernel."""
    model = task.settings.model
    network = model.network
    if network.power is not None and kernel not in WITH_A_POWER:
        return False
    if network.kernel is not None:
        return network.kernel == kernel
    if model.augmented is not None:  # GL and GL-aug keep their own networks
        return False
    asks_for_augnn = network.features is not None or network.symmetric or network.interface
    return kernel == "series" or not asks_for_augnn


def require_a_kernel_for_the_power(task: Task) -> None:
    power = task.settings.model.network.power
    dim = task.geometry.dim
    kernel = "series" if dim == 1 else "singular"
    if power is not None and not may_use(task, kernel):
        raise InputError(
            f"model.network.singularity needs the kernel {kernel}, which the other settings rule "
            "out. Leave it, or them, out."
        )
    if power is not None and not -dim < power <= 2:
        raise InputError(
            f"model.network.singularity is {power:g}. Give over {-dim}, and at most 2."
        )


def with_sum(task: Task, parts: Parts) -> Parts:
    """With other settings of MLMI than its defaults, where the data call for those."""
    mesh = task.geometry.mesh
    if task.settings.model.fixes_the_sum or task.geometry.is_at_sites:
        return parts
    if mesh is None and task.survey.wavenumber:
        return replace(parts, levels=levels_for_waves(task.geometry.grid, task.survey.wavenumber))
    return parts


def symmetry(task: Task) -> dict[str, bool]:
    """AugNN's option, for a kernel that has it."""
    model = task.settings.model
    if model.augmented is False or model.network.kernel not in (None, "augnn", "series"):
        return {}
    return {"symmetric": task.survey.is_roughly_reciprocal}


def leading_quadrature(contest: Contest) -> str:
    """The one that has done best so far."""
    leader = contest.leader
    if leader is None:
        return "computed"
    return leader.model.quadrature_name


def has_no_place(task: Task) -> bool:
    """Whether u is one number, such as an average, that the reader has put at the centre."""
    outputs = task.geometry.outputs
    is_central = outputs.size == 1 and (outputs.points[0] == task.geometry.bounds.mean(1)).all()
    given = task.settings.model.network
    return bool(is_central) and given.kernel is None and given.power is None
