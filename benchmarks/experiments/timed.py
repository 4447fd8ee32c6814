"""Whole commands, with their wall time and peak memory.

python -m benchmarks.experiments.timed [CASE ...]

A problem's run here is its third seed in the table of accuracy.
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

from benchmarks.experiments.records import TABLED, Record, peak_bytes, run_once


def run(case: str) -> Record:
    with tempfile.TemporaryDirectory() as scratch:
        folder, arguments = Path(scratch), [case, "seed=2"]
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
    errors = {key: metrics[key] for key in ("solution_error", "kernel_error", "kernel_uncertainty")}
    return errors | {"peak_bytes": peak_bytes(usage), "command_seconds": seconds}


if __name__ == "__main__":
    for name in sys.argv[1:] or TABLED:
        run_once("timed", name, partial(run, name))
