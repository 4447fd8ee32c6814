"""The estimate of eps_G and the warnings, against the truth, on the experiments kept apart.

python -m benchmarks.experiments.error_bar [PATTERN ...]
"""

from functools import partial

import numpy as np
import torch

from benchmarks.experiments import rig_cases, rigs
from benchmarks.experiments.records import Record, load, run_matching
from benchmarks.experiments.tables import error
from gmgn_plugin import train
from gmgn_plugin.models.base import GreenModel

NEAR = 5  # times
WRONG = 0.1  # of G
GOOD = 0.03


@torch.no_grad()
def _error(model: GreenModel, experiment: rigs.Experiment, truth: np.ndarray) -> float:
    """Off the diagonal."""
    nodes = torch.tensor(rigs.nodes(model.geometry.dim))
    rows, columns = np.nonzero(experiment.rows[:, None] != experiment.columns)
    learned = model.kernel(nodes[experiment.rows[rows]], nodes[experiment.columns[columns]])
    exact = truth[rows, columns]
    return float(np.linalg.norm(learned.numpy().ravel() - exact) / np.linalg.norm(exact))


def run(case: str) -> Record:
    experiment, green = rig_cases.experiment(case)
    model, history = train(experiment.data, progress=False)
    return {
        "kernel_error": _error(model, experiment, green(experiment.rows, experiment.columns)),
        "kernel_uncertainty": history["kernel_uncertainty"],
        "warnings": [" ".join(text.split()[:8]) for text in history["warnings"]],
        "kernel": history["chosen"]["kernel"],
        "readings": int(np.isfinite(experiment.data["train/u"]).sum()),
        "seconds": history["train_seconds"],
    }


def summary() -> list[list[str]]:
    runs = load("error_bar").values()
    wrong = [run for run in runs if run["kernel_error"] > WRONG]
    good = [run for run in runs if run["kernel_error"] < GOOD]
    near = [1 / NEAR <= run["kernel_uncertainty"] / run["kernel_error"] <= NEAR for run in runs]
    counts = {
        f"ε_G over {WRONG:.0%}, with no warning": [not run["warnings"] for run in wrong],
        f"The estimate is within {NEAR} times the truth": near,
        f"ε_G under {GOOD:.0%}, with a warning": [bool(run["warnings"]) for run in good],
    }
    return [["", "Runs"], *([name, f"{sum(of)} of {len(of)}"] for name, of in counts.items())]


def every_run() -> list[list[str]]:
    runs = load("error_bar")
    return [["Experiment", "Readings", "Kernel", "ε_G", "Estimate", "Warned"]] + [
        [case, str(run["readings"]), f"`{run['kernel']}`"]
        + [error(run[key]) for key in ("kernel_error", "kernel_uncertainty")]
        + ["yes" if run["warnings"] else ""]
        for case in rig_cases.KEPT_APART
        if (run := runs.get(case))
    ]


if __name__ == "__main__":
    run_matching("error_bar", {case: partial(run, case) for case in rig_cases.KEPT_APART})
