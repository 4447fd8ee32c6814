"""Copy one commit's asv results into benchmarks/results/asv.json, for the results page.

python -m benchmarks.experiments.collect .asv/results/MACHINE/COMMIT-ENVIRONMENT.json
"""

import json
import math
import sys
from itertools import product
from pathlib import Path

from benchmarks.experiments.records import RESULTS


def collect(file: Path) -> dict[str, object]:
    run = json.loads(file.read_text())
    values: dict[str, object] = {
        "hardware": f"{run['params']['cpu']}, {run['params']['num_cpu']} cores"
    }
    for name, row in sorted(run["results"].items()):
        columns = dict(zip(run["result_columns"], row, strict=False))
        for case, value in zip(product(*columns["params"]), columns["result"] or [], strict=False):
            if value is not None and not math.isnan(value):
                values[" ".join([name, *(word.strip("'") for word in case)])] = value
    return values


if __name__ == "__main__":
    (RESULTS / "asv.json").write_text(json.dumps(collect(Path(sys.argv[1])), indent=0) + "\n")
