"""G of a plate with a hole, used on a finer mesh than it was learned on.

gmgn train plate2d --out runs/plate2d
python examples/mesh.py runs/plate2d
"""

import sys
from typing import Any

import numpy as np
import torch
from matplotlib.colors import CenteredNorm
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from gmgn_plugin import load_model, solution_error
from gmgn_problems import generate


def draw(run: str, grid: int = 60) -> tuple[Figure, dict[str, float]]:
    model = load_model(run)
    data: Any = generate("plate2d", grid=grid, train=1, test=8)
    points, cells = data["points"].values, data["cells"].values
    f, u = data["test/f"].values, data["test/u"].values
    predicted = model.freeze(points=points, cells=cells)(f)

    x = torch.tensor(points)
    column = model.kernel(x, x.new_tensor([0.27, 0.62]).expand_as(x)).detach().numpy()
    fields = {"G, for one point source": column, "A new source": f[0], "Predicted u": predicted[0]}
    styles: list[dict] = [{"levels": np.linspace(0, 0.3, 25), "extend": "both", "cmap": "magma_r"}]
    styles += [{"levels": 24, "cmap": "RdBu_r", "norm": CenteredNorm()} for _ in range(2)]
    figure = Figure(figsize=(11, 3.3), layout="constrained")
    for ax, title, style in zip(figure.subplots(1, 3), fields, styles, strict=True):
        contours = ax.tricontourf(*points.T, cells, fields[title].ravel(), **style)
        figure.colorbar(contours, ticks=MaxNLocator(5), shrink=0.8)
        ax.triplot(*points.T, cells, color="black", linewidth=0.1, alpha=0.4)
        ax.set(title=title, aspect=1)
    return figure, {"ε_u": solution_error(predicted, u)}


if __name__ == "__main__":
    figure, results = draw(sys.argv[1])
    figure.savefig("mesh.png")
    print(results)
