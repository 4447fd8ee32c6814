"""The parts of a training step, each against the work that it cannot avoid."""

from itertools import pairwise

import torch

from gmgn_plugin import AugNN

from ..common import DIMENSIONS, QUICK, Values
from .cases import paper_grid
from .meters import Job, device, ratio
from .steps import poisson_stepper


def _forward_and_backward(network: torch.nn.Module, points: int, dim: int) -> Job:
    x, y = torch.rand(2, dim, points, dtype=torch.float64, device=device())
    return lambda: network(x.T, y.T).sum().backward()


def _network_against_matrix_products() -> float:
    points, sizes = 32_768, (2, 50, 50, 50, 50, 2)
    operands = [
        [torch.randn(shape, device=device()) for shape in ((points, a), (a, b), (points, b))]
        for a, b in pairwise(sizes)
    ]

    def products() -> None:
        for inputs, weights, upstream in operands:
            _ = inputs @ weights, upstream @ weights.T, inputs.T @ upstream

    return ratio(_forward_and_backward(AugNN(compiled=True).to(device()), points, 1), products)


def _ten_times(job: Job) -> Job:
    return lambda: [job() for _ in range(10)]


def _step_against_network(grid: list[int]) -> float:
    step = poisson_stepper("gmgn", grid, samples=100 * len(grid))
    row = step.model.integral.sum.pairs_per_row
    pairs = (step.settings.training.pairs or 0) // row * (row + 1)  # one more for the self term
    network = _forward_and_backward(step.model.network, pairs, len(grid))
    # SOAP renews its bases every tenth step, so a turn has to be ten steps.
    return ratio(_ten_times(step), _ten_times(network), 2)


def overheads() -> Values:
    counts = (600 if QUICK else 10_000, 200)
    many, few = (poisson_stepper("gmgn", paper_grid("1d"), n) for n in counts)
    values: Values = {("step", d): _step_against_network(paper_grid(d)) for d in DIMENSIONS}
    values["network",] = _network_against_matrix_products()
    values["samples",] = ratio(many, few, budget=2)
    return values
