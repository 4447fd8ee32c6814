"""Recover a source from 33 noisy sensors, by gradient descent through the frozen operator.

gmgn train poisson1d --out runs/poisson1d
python examples/recover_source.py runs/poisson1d
"""

import sys

import torch
from matplotlib.figure import Figure
from torch import Tensor

from gmgn_plugin import load_model, solution_error


def draw(run: str) -> tuple[Figure, dict[str, float]]:
    apply = load_model(run).freeze(grid_shape=[129])
    x = torch.linspace(0, 1, 129).view(1, 1, -1)
    source = (torch.pi * x).sin() + 2 * (3 * torch.pi * x).sin()
    # The readings come from the equation, -u'' = f, not from the model.
    u = ((torch.pi * x).sin() + 2 / 9 * (3 * torch.pi * x).sin()) / torch.pi**2
    sensors, noise = slice(None, None, 4), 1e-4
    readings = u[..., sensors] + noise * torch.randn(33, generator=torch.Generator().manual_seed(0))

    f = torch.zeros_like(x, requires_grad=True)
    optimizer = torch.optim.LBFGS([f], max_iter=1000, line_search_fn="strong_wolfe")

    def objective() -> Tensor:
        optimizer.zero_grad()
        misfit = ((apply(f)[..., sensors] - readings) / noise).square().sum()
        total = misfit + 1e3 * f.diff(n=2).square().sum()  # of the sources that fit, the smoothest
        total.backward()
        return total

    optimizer.step(objective)

    figure = Figure(figsize=(9, 3.6), layout="constrained")
    left, right = figure.subplots(1, 2)
    left.plot(x.ravel()[sensors], readings.ravel(), "o")
    left.set(title="Readings of u", xlabel="x")
    right.plot(x.ravel(), f.detach().ravel(), label="recovered")
    right.plot(x.ravel(), source.ravel(), "k--", label="true")
    right.set(title="The source f", xlabel="x")
    right.legend()
    return figure, {"error of the source": solution_error(f, source)}


if __name__ == "__main__":
    figure, results = draw(sys.argv[1])
    figure.savefig("recover_source.png")
    print(results)
