"""The paper's experiments, with recipe=paper. Run it again to continue where it stopped.

python -m benchmarks.experiments.paper --problems poisson1d --models gmgn --settings 2,7 --seeds 0
"""

import argparse
from collections.abc import Iterator
from functools import partial
from itertools import product
from pathlib import Path

from benchmarks.experiments.records import (
    PAPER_PROBLEMS,
    RESULTS,
    Record,
    commit,
    is_committed,
    run_once,
)
from gmgn_plugin import train

MODELS = ("gmgn", "gl", "gl_aug")
SHORTENED_STEPS = 1000  # a tenth of the epochs, in 1D and in 2D
RANGES = {"1d": (0, 1, 3, 7, 15, 31), "2d": (0, 1, 3, 5)}
SHARES = {
    "1d": (0.03, 0.05, 0.07, 0.1, 0.15, 0.25, 0.3, 0.5, 1),
    "2d": (0.001, 0.005, 0.03, 0.05, 0.1, 0.15, 0.2),
}


def settings(problem: str, model: str) -> Iterator[str]:
    """The paper's grid: "k,m" for GreenMGNet, and p for the others."""
    if model == "gmgn":
        return (f"{k},{m}" for k, m in product((1, 2, 3), RANGES[problem[-2:]]))
    return (f"{p:g}" for p in SHARES[problem[-2:]])


def run(
    problem: str, model: str, setting: str, seed: int, runs: Path, is_shortened: bool = False
) -> Record:
    keys = ("levels", "correction_range") if model == "gmgn" else ("p",)
    overrides = [
        f"model.{key}={value}" for key, value in zip(keys, setting.split(","), strict=True)
    ]
    # Another commit's run, or one of uncommitted code, must not pass for this one's.
    out = runs / commit() / f"{problem}-{model}-{setting}-{seed}{'-short' * is_shortened}"
    resume = out.exists() and is_committed()
    overrides += ["recipe=paper", f"model={model}", f"seed={seed}"]
    if is_shortened:
        overrides.append(f"training.steps={SHORTENED_STEPS}")
    _, history = train(problem, overrides=overrides, out=out, resume=resume, force=not resume)
    errors = {key: history[key] for key in ("solution_error", "kernel_error")}
    return errors | {"p": history["chosen"]["p"], "seconds": history["train_seconds"]}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--problems", nargs="+", choices=PAPER_PROBLEMS, default=PAPER_PROBLEMS)
    parser.add_argument("--models", nargs="+", choices=MODELS, default=MODELS)
    parser.add_argument("--settings", nargs="+", help="k,m pairs and shares p, such as 2,7 0.1")
    parser.add_argument("--seeds", nargs="+", type=int, default=range(5))
    parser.add_argument("--shortened", action="store_true", help="a tenth of the epochs")
    parser.add_argument("--runs", type=Path, default=Path("runs/paper"), help="for checkpoints")
    parser.add_argument("--results", type=Path, default=RESULTS)
    options = parser.parse_args()
    cases = [
        (problem, model, setting, seed)
        for seed, problem, model in product(options.seeds, options.problems, options.models)
        for setting in settings(problem, model)
        if not options.settings or setting in options.settings
    ]
    if not cases:
        parser.error("none of these settings is in the paper's grid")
    experiment = "paper_shortened" if options.shortened else "paper"
    for case in cases:
        job = partial(run, *case, options.runs, options.shortened)
        run_once(experiment, " ".join(map(str, case)), job, options.results)


if __name__ == "__main__":
    main()
