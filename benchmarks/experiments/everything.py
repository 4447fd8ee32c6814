"""Every published table, but for asv's. Run it again to continue where it stopped.

python -m benchmarks.experiments.everything [--stale]

`accuracy` comes first, as it trains the models that `gallery` and asv open. All but `peers` run on
one thread, as published.
"""

import argparse
import os
import subprocess
import sys

from benchmarks.experiments.records import RESULTS, commit, load

EXPERIMENTS = (
    *("accuracy", "timed", "singularities", "leaderboards", "rivals", "measured", "error_bar"),
    *("calibration", "design", "memory", "own_loop", "gallery", "reading", "against_release"),
    *("scaling", "race", "peers"),
)


def commands() -> list[list[str]]:
    """Of the paper's grid, only the cases that are published."""
    found = [[name] for name in EXPERIMENTS]
    for experiment, flags in ("paper", []), ("paper_shortened", ["--shortened"]):
        for problem, model, setting, seed in map(str.split, load(experiment)):
            case = [f"--problems={problem}", f"--models={model}", f"--settings={setting}"]
            found.append(["paper", *flags, *case, f"--seeds={seed}"])
    return found


def stale() -> dict[str, list[str]]:
    """By experiment: the cases whose records are from another commit."""
    asv = {key: value for key, value in load("asv").items() if key.startswith("commit of")}
    found = {"asv": [key for key, value in asv.items() if value != commit()]}
    for name in sorted({file.stem for file in RESULTS.glob("*.json")} - {"asv"}):
        found[name] = [case for case, run in load(name).items() if run["commit"] != commit()]
    return {name: cases for name, cases in found.items() if cases}


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--stale", action="store_true", help="run nothing")
    for name, *arguments in [] if parser.parse_args().stale else commands():
        threads = {} if name == "peers" else {"OMP_NUM_THREADS": "1"}
        command = [sys.executable, "-m", f"{__package__}.{name}", *arguments]
        subprocess.run(command, env=os.environ | threads, check=False)
    for name, cases in stale().items():
        print(f"{name}: {len(cases)} not from {commit()}")
    sys.exit(bool(stale()))
