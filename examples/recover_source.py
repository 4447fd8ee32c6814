"""Recover a source from 33 noisy sensors, by gradient descent through the frozen operator.

gmgn train poisson1d --out runs/poisson1d
python examples/recover_source.py runs/poisson1d
"""

import sys

import torch
from torch import Tensor

from gmgn_plugin import load_model, solution_error


def recover(run: str) -> float:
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
    return solution_error(f, source)


if __name__ == "__main__":
    print(f"relative error of the recovered source: {recover(sys.argv[1]):.3f}")
