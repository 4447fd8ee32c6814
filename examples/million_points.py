"""MLMI with no network: integrate a closed-form kernel on a million points.

python examples/million_points.py

The dense matrix would take 8 TB.
"""

import time

import torch

from gmgn_plugin import MLMI, solution_error


def integrate(points: int = 1_000_000) -> float:
    mlmi = MLMI(grid_shape=[points], domain=[[-1, 1]], precision="float64")
    apply = mlmi.freeze(lambda x, y: torch.exp(-(x - y).abs().sum(1)))
    x = torch.linspace(-1, 1, points, dtype=torch.float64).view(1, 1, -1)
    started = time.perf_counter()
    u = apply(torch.exp(x))
    print(f"{mlmi.p:.4%} of the pairs; one product takes {time.perf_counter() - started:.2f} s")
    exact = (torch.exp(x) - torch.exp(-x - 2)) / 2 + (1 - x) * torch.exp(x)
    return solution_error(u, exact)


if __name__ == "__main__":
    print(f"relative error against the exact integral: {integrate():.1e}")
