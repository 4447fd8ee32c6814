"""Whole commands and freezing, by release 0.2.0 and by this code in turn, on one thread.

python -m benchmarks.experiments.against_release [PATTERN ...]

It needs the repository's history. The runs stay in runs/against_release/, and each side freezes
the models that it has trained there, so the commands come first.
"""

import io
import json
import os
import subprocess
import tarfile
from collections.abc import Callable
from functools import partial
from pathlib import Path

from benchmarks.experiments.records import ROOT, Record, load, run_matching
from benchmarks.experiments.resident import Ended, timed_python
from benchmarks.experiments.tables import Rows, error, gigabytes, share_of_pairs

RELEASE = "61ba4c1"
RUNS = ROOT / "runs/against_release"
COMMANDS = ("poisson1d", "poisson2d", "darcy2d", "plate2d", "poisson3d")
FROZEN = ("poisson2d 65", "poisson2d 129", "darcy2d 65", "darcy2d 129")
REPEATS = 3  # of what takes only seconds; the quickest counts
# To the first product, once the routines are compiled.
FREEZING = """
import sys, time, torch, gmgn_plugin
model, size = gmgn_plugin.load_model(sys.argv[1]), int(sys.argv[2])
for size in 41, size:
    start = time.perf_counter()
    model.freeze([size, size])(torch.ones(1, 1, size, size))
print(time.perf_counter() - start)
"""


def _sides() -> dict[str, Path]:
    """The folders of the two sides' code."""
    old = RUNS / RELEASE
    if not old.exists():
        archive = subprocess.check_output(["git", "archive", RELEASE], cwd=ROOT)
        with tarfile.open(fileobj=io.BytesIO(archive)) as files:
            files.extractall(old, filter="data")
    return {"release": old, "now": ROOT}


def _python(code: Path, *arguments: str | Path) -> Ended:
    paths = os.pathsep.join(map(str, (code, code / "problems")))
    return timed_python(*arguments, PYTHONPATH=paths, OMP_NUM_THREADS="1")


def command(problem: str) -> Record:
    record: Record = {}
    repeats = REPEATS if problem.endswith("1d") else 1
    for side, code in [*_sides().items()] * repeats:
        out = RUNS / f"{side} {problem}"
        ended = _python(code, "-m", "gmgn_plugin", "train", problem, "--out", out, "--force")
        run: Record = {"seconds": ended.seconds, "peak_bytes": ended.peak_bytes}
        metrics = json.loads((out / "metrics.json").read_text())
        run |= {key: metrics[key] for key in ("solution_error", "kernel_error", "chosen")}
        record[side] = min(run, record.get(side, run), key=lambda run: run["seconds"])
    # As every command that saves a model does: with torch's compiler.
    imports = [_python(ROOT, "-c", "import physicsnemo.distributed") for _ in range(repeats)]
    return record | {"import_seconds": min(ended.seconds for ended in imports)}


def freezing(problem: str, size: str) -> Record:
    return {
        side: float(_python(code, "-c", FREEZING, RUNS / f"{side} {problem}", size).printed)
        for side, code in _sides().items()
    }


def commands_table() -> Rows:
    rows = [["Problem", "Time, then", "Now", "Times sooner", "ε_G, then", "Now", "MLMI", "Memory"]]
    for problem in COMMANDS:
        record = load("against_release")[f"command {problem}"]
        old, new = record["release"], record["now"]
        sooner = f"{old['seconds'] / new['seconds']:.1f}"
        if problem.endswith("1d"):
            net = [run["seconds"] - record["import_seconds"] for run in (old, new)]
            sooner += f"; {net[0] / net[1]:.1f} net of importing PhysicsNeMo"
        rows.append(
            [f"`{problem}`", *(f"{run['seconds']:.0f} s" for run in (old, new)), sooner]
            + [*(error(run["kernel_error"]) for run in (old, new))]
            + [share_of_pairs(new), gigabytes(new)]
        )
    return rows


def freezing_table() -> Rows:
    rows = [["Model", "Points an axis", "Freezing, then", "Now", "Times sooner"]]
    for case in FROZEN:
        problem, size = case.split()
        old, new = (load("against_release")[f"freezing {case}"][k] for k in ("release", "now"))
        rows.append([f"`{problem}`", size, f"{old:.1f} s", f"{new:.1f} s", f"{old / new:.1f}"])
    return rows


CASES: dict[str, Callable[[], Record]] = {f"command {p}": partial(command, p) for p in COMMANDS}
CASES |= {f"freezing {case}": partial(freezing, *case.split()) for case in FROZEN}

if __name__ == "__main__":
    run_matching("against_release", CASES)
