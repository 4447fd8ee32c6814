"""Stored results: one JSON file per experiment, with one record per finished case."""

import json
import platform
import subprocess
import sys
from collections.abc import Callable, Mapping
from fnmatch import fnmatch
from functools import cache
from pathlib import Path
from typing import Any

import torch
from filelock import FileLock

from gmgn_problems.atomic import staged

ROOT = Path(__file__).parents[2]
RESULTS = Path(__file__).parents[1] / "results"
MODELS = RESULTS.parent / "models"
CODE = ("gmgn_plugin", "problems", "examples", "benchmarks/*.py")
PAPER_PROBLEMS = ("log1d", "poisson1d", "airy1d", "schrodinger1d", "poisson2d", "darcy2d")
TABLED = (*PAPER_PROBLEMS, "mixed2d", "poisson3d")
SYSTEMS = (
    *("plate2d", "block3d", "notch2d", "helmholtz1d", "helmholtz2d"),
    *("airy_family", "advection_family", "airy_own_values"),
)
# The problems and kinds of training data on which every baseline is run.
COMPARED = {
    "poisson1d": ("clean", "noisy", "few"),
    "schrodinger1d": ("clean",),
    "darcy2d": ("clean", "noisy", "few"),
    "plate2d": ("clean",),
}
Record = dict[str, Any]


def hardware() -> str:
    if torch.cuda.is_available():
        return torch.cuda.get_device_name()
    name, info = platform.processor() or platform.machine(), Path("/proc/cpuinfo")
    for line in info.read_text().splitlines() if info.exists() else []:
        if line.startswith("model name"):
            name = line.partition(":")[2].strip()
    return f"{name}, {torch.get_num_threads()} thread(s)"


def load(experiment: str, folder: Path = RESULTS) -> dict[str, Record]:
    file = folder / f"{experiment}.json"
    return json.loads(file.read_text()) if file.exists() else {}


def _git(*arguments: str) -> str:
    return subprocess.run(["git", *arguments], cwd=ROOT, capture_output=True, text=True).stdout


def last_change_of_code(revision: str = "HEAD") -> str:
    """Of the product or an experiment. So storing results, or writing docs, makes none stale."""
    return _git("log", "-1", "--format=%h", revision, "--", *CODE).strip() or "unknown"


@cache
def commit() -> str:
    """Of the code that is running, marked if its files differ from that."""
    return last_change_of_code() + "+" * bool(_git("status", "--porcelain", *CODE))


def is_committed() -> bool:
    return not commit().endswith("+")


def run_once(experiment: str, case: str, job: Callable[[], Record], folder: Path = RESULTS) -> None:
    """Run a case and store its record, unless it has one from this very commit."""
    if load(experiment, folder).get(case, {}).get("commit") == commit() and is_committed():
        return
    record = job() | {"hardware": hardware(), "commit": commit()}
    print(f"{case}: {record}", file=sys.stderr)
    file = folder / f"{experiment}.json"
    with FileLock(file.with_suffix(".lock")), staged(file) as draft:
        records = load(experiment, folder) | {case: record}
        lines = (f"{json.dumps(name)}: {json.dumps(records[name])}" for name in sorted(records))
        draft.write_text("{\n" + ",\n".join(lines) + "\n}\n")


def run_matching(experiment: str, cases: Mapping[str, Callable[[], Record]]) -> None:
    """Those whose names match a pattern on the command line, or all."""
    for pattern in sys.argv[1:] or ["*"]:
        if not (names := [name for name in cases if fnmatch(name, pattern)]):
            raise SystemExit(f"No case matches {pattern!r}. They are: {'; '.join(cases)}.")
        for name in names:
            run_once(experiment, name, cases[name])
