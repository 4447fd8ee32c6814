"""Whole commands, with their wall time and peak memory.

python -m benchmarks.experiments.timed [PROBLEM ...] [--seeds 1 2]

These are a problem's second and third seeds in the table of accuracy.
The runs stay in runs/timed/.
"""

import argparse
import json
import os
import subprocess
import sys
import tempfile
import time
from functools import partial
from itertools import product
from pathlib import Path

from benchmarks.experiments.records import TABLED, Record, run_once
from benchmarks.experiments.resident import peak_bytes


def run(problem: str, seed: int) -> Record:
    with tempfile.TemporaryDirectory() as scratch:
        folder, arguments = Path(scratch), [problem, f"seed={seed}"]
        out = Path("runs/timed", problem).resolve()
        command = [
            sys.executable,
            "-m",
            "gmgn_plugin",
            "train",
            *arguments,
            f"--out={out}",
            "--force",
        ]
        started = time.monotonic()
        _, status, usage = os.wait4(subprocess.Popen(command, cwd=folder).pid, 0)
        seconds = time.monotonic() - started
        if status:
            raise SystemExit(f"{problem} failed")
        metrics = json.loads((out / "metrics.json").read_text())
    errors = {key: metrics[key] for key in ("solution_error", "kernel_error", "kernel_uncertainty")}
    return errors | {"peak_bytes": peak_bytes(usage), "command_seconds": seconds}


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("problems", nargs="*", default=TABLED)
    parser.add_argument("--seeds", nargs="+", type=int, default=[1, 2])
    options = parser.parse_args()
    for seed, problem in product(options.seeds, options.problems):
        run_once("timed", f"{problem} {seed}", partial(run, problem, seed))
