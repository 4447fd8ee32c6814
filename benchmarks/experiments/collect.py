"""Copy one commit's asv results into benchmarks/results/asv.json, for the results page.

Benchmarks that the run left out keep the values that they had.

python -m benchmarks.experiments.collect .asv/results/MACHINE/COMMIT-ENVIRONMENT.json
"""

import json
import math
import sys
from itertools import product
from pathlib import Path

from benchmarks.experiments.records import RESULTS, last_change_of_code, load


def collect(file: Path) -> dict[str, object]:
    run = json.loads(file.read_text())
    values: dict[str, object] = {
        "hardware": f"{run['params']['cpu']}, {run['params']['num_cpu']} cores"
    }
    commit = last_change_of_code(run["commit_hash"])
    values |= {f"commit of {name.split('.')[0]}": commit for name in run["results"]}
    for name, row in sorted(run["results"].items()):
        columns = dict(zip(run["result_columns"], row, strict=False))
        for case, value in zip(product(*columns["params"]), columns["result"] or [], strict=False):
            if value is not None and not math.isnan(value):
                values[" ".join([name, *(word.strip("'") for word in case)])] = value
    return values


if __name__ == "__main__":
    merged = load("asv") | collect(Path(sys.argv[1]))
    (RESULTS / "asv.json").write_text(json.dumps(merged, indent=0) + "\n")
