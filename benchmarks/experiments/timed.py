"""Whole commands, with their wall time and peak memory. Run this on an idle machine.

python -m benchmarks.experiments.timed [CASE ...]

A paper problem's run here is its third seed in the table of accuracy. The two large cases are
here for their memory, so they are not timed and may share the machine.
The runs stay in runs/timed/.
"""

import json
import os
import subprocess
import sys
import tempfile
import time
from functools import partial
from pathlib import Path

from benchmarks.experiments.records import PAPER_PROBLEMS, Record, run_once
from gmgn_problems import generate, save_dataset

LARGE = "poisson2d-257"
CASES = (*PAPER_PROBLEMS, "poisson3d", LARGE)


def run(case: str) -> Record:
    with tempfile.TemporaryDirectory() as scratch:
        folder, arguments = Path(scratch), [case, "seed=2"]
        if case == LARGE:
            save_dataset(generate("poisson2d", grid=257), folder / "data.zarr")
            arguments = [str(folder / "data.zarr"), "training.steps=1000"]
        out = Path("runs/timed", case).resolve()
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
            raise SystemExit(f"{case} failed")
        metrics = json.loads((out / "metrics.json").read_text())
    peak = usage.ru_maxrss * (1 if sys.platform == "darwin" else 1024)
    record = {key: metrics[key] for key in ("solution_error", "kernel_error")} | {
        "peak_bytes": peak
    }
    return record | ({"command_seconds": seconds} if case in PAPER_PROBLEMS else {})


if __name__ == "__main__":
    for name in sys.argv[1:] or CASES:
        run_once("timed", name, partial(run, name))
