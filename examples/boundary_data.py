"""From values on the walls of a notched triangle to the field inside.

gmgn train notch2d --out runs/notch2d
python examples/boundary_data.py runs/notch2d
"""

import sys
from typing import Any

from matplotlib.figure import Figure

from gmgn_plugin import load_model, solution_error
from gmgn_problems import generate


def draw(run: str) -> tuple[Figure, dict[str, float]]:
    data: Any = generate("notch2d", seed=1, train=1, test=8)  # other values than training had
    g, u = data["test/g"].values, data["test/u"].values
    predicted = load_model(run).freeze()(g=g)

    figure = Figure(figsize=(9, 3.6), layout="constrained")
    left, right = figure.subplots(1, 2, sharex=True, sharey=True)
    mesh = *data["points"].values.T, data["cells"].values
    figure.colorbar(left.scatter(*data["boundary_points"].values.T, c=g[0]))
    figure.colorbar(right.tricontourf(*mesh, predicted[0, 0], 24))
    left.set(title="New boundary values g", aspect=1)
    right.set(title="Predicted u", aspect=1)
    return figure, {"ε_u": solution_error(predicted, u)}


if __name__ == "__main__":
    figure, results = draw(sys.argv[1])
    figure.savefig("boundary_data.png")
    print(results)
