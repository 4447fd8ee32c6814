"""How soon each model reaches the error that the paper publishes for GL.

python -m benchmarks.experiments.race [PROBLEM ...]

Each model has the default recipe with ever more steps, until a whole call of `train` ends below
that error. On a line GreenMGNet needs no steps.
"""

import time
from functools import partial

import xarray as xr

from benchmarks.experiments.records import PAPER_PROBLEMS, Record, load, run_matching
from benchmarks.experiments.tables import NAMES, Rows, error, published
from benchmarks.suite.common import MODELS
from gmgn_plugin import train
from gmgn_problems import generate

STEPS = (25, 50, 100, 200, 400, 800, 1600, 3200)
PATIENCE = 2  # a rival is given up once a run of so many times our time has fallen short


def goal(problem: str) -> float:
    """GL's best."""
    rows = (row for key, row in published().items() if key[:2] == (problem, "gl"))
    return min(float(row["solution_error"]) for row in rows)


def _first_to_reach(tree: xr.DataTree, model: str, problem: str, patience: float) -> Record:
    ladder = [f"training.steps={steps}" for steps in STEPS]
    if model == "gmgn" and problem.endswith("1d"):
        ladder = ["training.steps=null"]
    train(tree, overrides=[f"model={model}", ladder[0]], progress=False)  # imports and compiles
    for setting in ladder:
        start = time.perf_counter()
        history = train(tree, overrides=[f"model={model}", setting], progress=False)[1]
        seconds = time.perf_counter() - start
        if history["solution_error"] <= goal(problem) or seconds > patience:
            break
    return {"seconds": seconds, "error": history["solution_error"], "setting": setting}


def run(problem: str) -> Record:
    tree = generate(problem)
    ours = _first_to_reach(tree, "gmgn", problem, float("inf"))
    patience = PATIENCE * ours["seconds"]
    return {"gmgn": ours} | {m: _first_to_reach(tree, m, problem, patience) for m in MODELS[1:]}


def table() -> Rows:
    rows = [["Problem", "GL's published ε_u", *(NAMES[model] for model in MODELS), "Our ε_u then"]]
    for problem in PAPER_PROBLEMS:
        runs = [load("race")[problem][model] for model in MODELS]
        times = ["not in " * (r["error"] > goal(problem)) + f"{r['seconds']:.1f} s" for r in runs]
        rows.append([f"`{problem}`", error(goal(problem)), *times, error(runs[0]["error"])])
    return rows


if __name__ == "__main__":
    run_matching("race", {name: partial(run, name) for name in PAPER_PROBLEMS})
