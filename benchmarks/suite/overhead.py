"""Where a step's time goes: each part against the work that it cannot avoid."""

from itertools import pairwise

import torch

from gmgn_plugin import AugNN

from .cases import DIMENSIONS, default_optimisation, paper_grid, stepper
from .measuring import Job, device, ratio, unit


def forward_and_backward(network: torch.nn.Module, points: int, dim: int) -> Job:
    x, y = torch.rand(2, dim, points, dtype=torch.float64, device=device())
    return lambda: network(x.T, y.T).sum().backward()


class Network:
    timeout = 300

    @unit("ratio")
    def track_against_matrix_products(self) -> float:
        """The paper's network on the pairs of (2, 7), against the three products of each layer."""
        points, sizes = 32_768, (2, 50, 50, 50, 50, 2)
        operands = [
            [torch.randn(shape, device=device()) for shape in ((points, a), (a, b), (points, b))]
            for a, b in pairwise(sizes)
        ]

        def products() -> None:
            for inputs, weights, upstream in operands:
                _ = inputs @ weights, upstream @ weights.T, inputs.T @ upstream

        return ratio(forward_and_backward(AugNN(compiled=True).to(device()), points, 1), products)


class DefaultStep:
    params, param_names, timeout = [DIMENSIONS], ["dimension"], 300

    @unit("ratio")
    def track_against_network(self, dimension: str) -> float:
        grid = paper_grid(dimension)
        optimisation = default_optimisation("gmgn", grid, samples=100 * len(grid))
        row = optimisation.model._integrator.rows.pairs_per_row
        pairs = optimisation.settings["pairs"] // row * (row + 1)
        network = forward_and_backward(optimisation.model.network, pairs, len(grid))
        return ratio(stepper(optimisation), network, budget=3)
