"""What each of the default recipe's choices in 1D gives: whole runs, each without one of them."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any, NamedTuple
from unittest.mock import patch

import numpy as np
import xarray as xr

from benchmarks.experiments.other_systems import from_kernel, power_law, smooth_sources
from benchmarks.experiments.records import Record
from gmgn_plugin import train
from gmgn_plugin.training.candidates import network_candidates
from gmgn_plugin.training.fit import Choices, Task
from gmgn_plugin.training.stages import select
from gmgn_problems import generate
from gmgn_problems.dataset import Dataset, Pairs
from gmgn_problems.spaces import Grid
from gmgn_problems.store import to_tree


class Data(NamedTuple):
    title: str
    make: Callable[[], xr.DataTree]


class Change(NamedTuple):
    title: str
    replaced: dict[str, Callable[..., Any]]  # functions that the stage Select calls, by name


def narrow_peak(points: int = 257) -> Dataset:
    def kernel(x: np.ndarray, y: np.ndarray) -> np.ndarray:
        return np.exp(-60 * abs(x - y)) * (1 + x * y)

    return from_kernel(kernel, Grid([np.linspace(0, 1, points)]), smooth_sources(60, 0.03))


def with_noise(data: Dataset, level: float) -> Dataset:
    f, u = data.train
    return replace(data, train=Pairs(f, np.random.default_rng(1).normal(u, level * u.std())))


def _without_decaying(task: Task, quadrature: str) -> list[Choices]:
    return [c for c in network_candidates(task, quadrature) if c.get("kernel") != "decaying"]


DATA = {
    "log": Data("`log1d`", lambda: generate("log1d")),
    "narrow": Data("`schrodinger1d`", lambda: generate("schrodinger1d")),
    "noisy": Data("`schrodinger1d`, 1% noise", lambda: generate("schrodinger1d", noise=0.01)),
    "root": Data("A cusp like `abs(x - y)^0.5`", lambda: to_tree(power_law(0.5))),
    "peak": Data("A narrow peak, 3% noise", lambda: to_tree(with_noise(narrow_peak(), 0.03))),
}
CHANGES = {
    "none": Change("None", {}),
    "no_direct": Change("No solve before the networks", {"direct_candidates": lambda *_: []}),
    "no_equation": Change("No `equation`", {"equation_candidate": lambda *_: None}),
    "no_decaying": Change("No `decaying`", {"network_candidates": _without_decaying}),
    "no_trials": Change(
        "No trials of networks", {"network_candidates": lambda *a: network_candidates(*a)[:1]}
    ),
    "no_powers": Change("No powers for the logarithm", {"examine_singularity": lambda *_: (0, 0)}),
}
# By data: the changes, each of a choice that the default makes on those data.
CASES = {
    "log": ("none", "no_direct"),
    "narrow": ("none", "no_equation"),
    "noisy": ("none", "no_decaying", "no_trials"),
    "root": ("none", "no_powers"),
    "peak": ("none", "no_powers"),
}


def run(data: str, change: str) -> Record:
    with patch.dict(vars(select), CHANGES[change].replaced):
        history = train(DATA[data].make(), progress=False)[1]
    stored = ("kernel_error", "kernel_uncertainty", "chosen", "train_seconds")
    return {key: history[key] for key in stored}
