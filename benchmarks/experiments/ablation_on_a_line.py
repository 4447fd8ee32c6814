"""What each of the default recipe's choices in 1D gives: whole runs, each without one of them."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import NamedTuple
from unittest.mock import patch

import numpy as np
import xarray as xr

from benchmarks.experiments.other_systems import from_kernel, power_law, smooth_sources
from benchmarks.experiments.records import Record
from gmgn_plugin import train
from gmgn_plugin.fitting import choose
from gmgn_plugin.fitting.candidate import Candidate
from gmgn_plugin.fitting.candidates.base import PROPOSERS, Proposer
from gmgn_plugin.fitting.candidates.line_networks import line_networks
from gmgn_plugin.fitting.trials import Contest
from gmgn_problems import generate
from gmgn_problems.dataset import Dataset, Pairs
from gmgn_problems.spaces import Grid
from gmgn_problems.store import to_tree


class Data(NamedTuple):
    title: str
    make: Callable[[], xr.DataTree]


class Change(NamedTuple):
    title: str
    left_out: tuple[str, ...] = ()  # proposers of candidates, by name
    most_networks: int | None = None  # of those that `line_networks` proposes


def narrow_peak(points: int = 257) -> Dataset:
    def kernel(x: np.ndarray, y: np.ndarray) -> np.ndarray:
        return np.exp(-60 * abs(x - y)) * (1 + x * y)

    return from_kernel(kernel, Grid([np.linspace(0, 1, points)]), smooth_sources(60, 0.03))


def with_noise(data: Dataset, level: float) -> Dataset:
    f, u = data.train
    return replace(data, train=Pairs(f, np.random.default_rng(1).normal(u, level * u.std())))


DATA = {
    "log": Data("`log1d`", lambda: generate("log1d")),
    "narrow": Data("`schrodinger1d`", lambda: generate("schrodinger1d")),
    "noisy": Data("`schrodinger1d`, 1% noise", lambda: generate("schrodinger1d", noise=0.01)),
    "root": Data("A cusp like `abs(x - y)^0.5`", lambda: to_tree(power_law(0.5))),
    "peak": Data("A narrow peak, 3% noise", lambda: to_tree(with_noise(narrow_peak(), 0.03))),
}
CHANGES = {
    "none": Change("None"),
    "no_direct": Change("No solve before the networks", ("series",)),
    "no_equation": Change("No `equation`", ("equation",)),
    "no_decaying": Change("No `decaying`", ("decaying",)),
    "no_trials": Change("No trials of networks", ("decaying",), most_networks=1),
    "no_powers": Change("No powers for the logarithm", ("powers",)),
}
# By data: the changes, each of a choice that the default makes on those data.
CASES = {
    "log": ("none", "no_direct"),
    "narrow": ("none", "no_equation"),
    "noisy": ("none", "no_decaying", "no_trials"),
    "root": ("none", "no_powers"),
    "peak": ("none", "no_powers"),
}


def _proposers(change: Change) -> list[Proposer]:
    def shortened(contest: Contest) -> Iterator[list[Candidate]]:
        return (networks[: change.most_networks] for networks in line_networks(contest))

    kept = [propose for propose in PROPOSERS if propose.__name__ not in change.left_out]
    return [shortened if propose is line_networks else propose for propose in kept]


def run(data: str, change: str) -> Record:
    with patch.object(choose, "PROPOSERS", _proposers(CHANGES[change])):
        history = train(DATA[data].make(), progress=False)[1]
    stored = ("kernel_error", "kernel_uncertainty", "chosen", "train_seconds")
    return {key: history[key] for key in stored}
