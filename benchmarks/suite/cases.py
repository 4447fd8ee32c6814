"""The models and jobs that the benchmarks measure."""

from collections.abc import Callable
from functools import partial
from itertools import count
from typing import Any

import torch
from torch import Tensor

from gmgn_plugin import MLMI, GreenLearning, GreenMGNet, train
from gmgn_plugin.training.config import make_config
from gmgn_plugin.training.recipe import Optimisation, build_model, completed
from gmgn_plugin.training.selection import candidates
from gmgn_problems import generate
from gmgn_problems.store import from_tree

from .measuring import QUICK, Job, device

MODELS = ["gmgn", "gl_aug", "gl"]
DIMENSIONS = ["1d", "2d"]
BATCH = 8


def shape_of(grid: str) -> list[int]:
    """ "65x65" as [65, 65]."""
    sizes = [int(size) for size in grid.split("x")]
    return [min(size, 257 if len(sizes) == 1 else 25) for size in sizes] if QUICK else sizes


def paper_grid(dimension: str) -> list[int]:
    return shape_of({"1d": "513", "2d": "65x65"}[dimension])


def sources(grid: list[int], batch: int = BATCH) -> Tensor:
    return torch.randn(batch, 1, *grid, generator=torch.Generator().manual_seed(0)).to(device())


def paper_model(name: str, grid: list[int]) -> GreenMGNet | GreenLearning:
    """As the paper times them: (2, 7) and all points in 1D; (2, 5) and a fifth of them in 2D."""
    torch.manual_seed(0)
    shared: dict[str, Any] = {"network": {"compiled": True}, "self_term": False}
    line = len(grid) == 1
    if name == "gmgn":
        model = GreenMGNet(grid, levels=2, correction_range=7 if line else 5, order=2, **shared)
        return model.to(device())
    return GreenLearning(grid, augmented=name == "gl_aug", p=1 if line else 0.2, **shared).to(
        device()
    )


def paper_step(name: str, dimension: str) -> Job:
    """One Adam step on the relative error of a batch of 8."""
    model, f = paper_model(name, paper_grid(dimension)), sources(paper_grid(dimension))
    points = model.training_points if isinstance(model, GreenLearning) and model.p < 1 else None
    u = f.flatten(1) if points is None else f.flatten(1)[:, points]
    optimizer = torch.optim.Adam(model.parameters(), fused=True)

    def step() -> None:
        optimizer.zero_grad()
        ((model(f, points).flatten(1) - u).norm(dim=1) / u.norm(dim=1)).mean().backward()
        optimizer.step()

    step()  # compiles
    return step


def default_optimisation(name: str, grid: list[int], samples: int = 200) -> Optimisation:
    """The default recipe on Poisson's equation, with its richest features."""
    data = from_tree(generate(f"poisson{len(grid)}d", grid=grid[0], train=samples, test=0))
    config = completed(make_config([f"model={name}"]), data)
    model = build_model(config, data, candidates(config, data)[-1]).to(device())
    return Optimisation(model, data.train, config, 10**6)


def stepper(optimisation: Optimisation) -> Job:
    steps = count()
    optimisation.step(next(steps))  # compiles
    return lambda: optimisation.step(next(steps))


def trained(name: str, dimension: str, steps: int) -> dict[str, Any]:
    tree = generate(f"poisson{dimension}", grid=paper_grid(dimension)[0])
    overrides = [f"model={name}", f"training.steps={5 if QUICK else steps}"]
    return train(tree, overrides=overrides, progress=False)[1]


def log_kernel(grid: list[int]) -> Callable[[Tensor, Tensor], Tensor]:
    return lambda x, y: ((x - y).norm(dim=1) + 0.5 / (grid[0] - 1)).log()


def dense_products(grid: list[int], f: Tensor) -> list[Job]:
    """The log kernel's dense product, from and to f's shape, in both layouts of the matrix."""
    matrix = MLMI(grid, levels=0).to(device()).freeze(log_kernel(grid)).get_buffer("_coarsest")

    def product(right: Tensor) -> Tensor:
        return (f.flatten(1) @ right).view(f.shape)

    return [partial(product, matrix.T), partial(product, matrix.T.contiguous())]
