"""Whole commands, with their wall time and peak memory.

python -m benchmarks.experiments.timed [PROBLEM ...] [--seeds 1 2]

These are a problem's second and third seeds in the table of accuracy.
The runs stay in runs/timed/.
"""

import argparse
import json
from functools import partial
from itertools import product
from pathlib import Path

from benchmarks.experiments.records import TABLED, Record, run_once
from benchmarks.experiments.resident import timed_python


def timed_training(arguments: list[str], out: Path) -> Record:
    ended = timed_python("-m", "gmgn_plugin", "train", *arguments, f"--out={out}", "--force")
    metrics = json.loads((out / "metrics.json").read_text())
    errors = {key: metrics[key] for key in ("solution_error", "kernel_error", "kernel_uncertainty")}
    return errors | {"peak_bytes": ended.peak_bytes, "command_seconds": ended.seconds}


def run(problem: str, seed: int) -> Record:
    return timed_training([problem, f"seed={seed}"], Path("runs/timed", problem).resolve())


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("problems", nargs="*", default=TABLED)
    parser.add_argument("--seeds", nargs="+", type=int, default=[1, 2])
    options = parser.parse_args()
    for seed, problem in product(options.seeds, options.problems):
        run_once("timed", f"{problem} {seed}", partial(run, problem, seed))
