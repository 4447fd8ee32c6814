"""The default recipe on data like those of published benchmarks.

python -m benchmarks.experiments.leaderboards [PATTERN ...]
"""

from collections.abc import Callable
from functools import partial

import numpy as np
import xarray as xr
from matplotlib.figure import Figure

from benchmarks.experiments.baselines.base import flat
from benchmarks.experiments.other_systems import sine_series
from benchmarks.experiments.records import Record, load, run_matching
from benchmarks.experiments.tables import Rows, error
from gmgn_plugin import FrozenOperator, train
from gmgn_plugin.uncertainty.metrics import predict
from gmgn_problems import generate
from gmgn_problems.dataset import Dataset, Pairs
from gmgn_problems.spaces import Geometry
from gmgn_problems.store import from_tree, to_tree

SAMPLES = (5, 10, 20, 50, 100)
# Of Boullé, Halikias and Townsend (2023): the samples, and the relative L2 error.
PUBLISHED_POINTS = {"GreenLearning": (20, 6.5e-2), "DeepONet": (1000, 3.0e-2)}
KEPT = ("solution_error", "kernel_error", "kernel_uncertainty", "least_squares_error")


def median_l1_error(operator: FrozenOperator, pairs: Pairs) -> float:
    missed = flat(predict(operator, pairs.f) - pairs.u)
    return float(np.median(np.abs(missed).sum(1) / np.abs(flat(pairs.u)).sum(1)))


def _trained(tree: xr.DataTree, **other_tests: Pairs) -> Record:
    model, history = train(tree, progress=False)
    operator = model.freeze()
    tests = {"l1_error": from_tree(tree).test} | other_tests
    record = {key: history[key] for key in (*KEPT, "train_seconds")}
    record |= {key: median_l1_error(operator, pairs) for key, pairs in tests.items()}
    return record | {"warnings": len(history["warnings"])}


def of_the_catalog(problem: str, samples: int | None = None) -> Record:
    return _trained(generate(problem, train=samples))


def of_the_sine_series() -> Record:
    """Tested on 16 modes an axis, as in training, and on 20."""
    pairs, test, rougher = (sine_series(256, m, seed) for seed, m in enumerate((16, 16, 20)))
    data = Dataset(pairs, test, Geometry.from_arguments([64, 64]))
    return _trained(to_tree(data), l1_error_on_rougher_sources=rougher)


def table() -> Rows:
    records = load("leaderboards")

    def ours(case: str, key: str = "l1_error") -> str:
        return error(records[case][key])

    cno = "CNO (Raonić et al., 2023), from 1,024"
    return [
        ["Benchmark", "Error", "Ours", "From samples", "Published", "By"],
        ["`poisson_cosines`", "mean L2", ours("poisson_cosines 20", "solution_error"), "20"]
        + ["6.5e-2", "GreenLearning, from 20 (Boullé, Halikias and Townsend, 2023)"],
        ["`poisson_c_sines`", "median L1", ours("poisson_c_sines"), "128"]
        + ["3.10e-2", "The best of GAOT's table for Poisson-C-Sines"],
        ["`poisson_gauss`", "median L1", ours("poisson_gauss"), "128"]
        + ["8.3e-3", "The best of GAOT's table for Poisson-Gauss"],
        ["A sine series of 16 modes an axis", "median L1", ours("sine series"), "256"]
        + ["2.1e-3", cno],
        ["That model, on 20 modes", "median L1"]
        + [ours("sine series", "l1_error_on_rougher_sources"), "256", "2.7e-3", cno],
    ]


def error_against_samples() -> Figure:
    runs = [load("leaderboards")[f"poisson_cosines {count}"] for count in SAMPLES]
    figure = Figure(figsize=(6.4, 4), layout="constrained")
    ax = figure.subplots()
    curves = {
        "solution_error": "GreenMGNet",
        "kernel_error": "GreenMGNet, ε_G",
        "least_squares_error": "Ridge regression",
    }
    for (key, label), style in zip(curves.items(), ("C0o-", "C0o:", "C1s-"), strict=True):
        ax.loglog(SAMPLES, np.array([run[key] for run in runs], float), style, label=label)
    for colour, (name, point) in enumerate(PUBLISHED_POINTS.items(), 2):
        ax.plot(*point, "*", color=f"C{colour}", ms=13, label=f"{name}, published")
    ticks = (*SAMPLES, 1000)
    ax.set_xticks(ticks, [f"{count:,}" for count in ticks])
    ax.set(xlabel="training samples", ylabel="relative L2 error", title="poisson_cosines")
    ax.grid(alpha=0.3)
    ax.legend(loc="lower right")
    return figure


CASES: dict[str, Callable[[], Record]] = {
    f"poisson_cosines {n}": partial(of_the_catalog, "poisson_cosines", n) for n in SAMPLES
}
CASES |= {name: partial(of_the_catalog, name) for name in ("poisson_c_sines", "poisson_gauss")}
CASES["sine series"] = of_the_sine_series

if __name__ == "__main__":
    run_matching("leaderboards", CASES)
