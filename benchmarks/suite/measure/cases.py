"""The models and jobs that the benchmarks measure. They use only what every release has."""

from functools import partial
from typing import Any

import torch
from torch import Tensor

from gmgn_plugin import GreenLearning, GreenMGNet

from ..common import QUICK
from .meters import Job, device

BATCH = 8


def shape_of(grid: str) -> list[int]:
    """ "65x65" as [65, 65]."""
    sizes = [int(size) for size in grid.split("x")]
    return [min(size, 257 if len(sizes) == 1 else 25) for size in sizes] if QUICK else sizes


def paper_grid(dimension: str) -> list[int]:
    return shape_of({"1d": "513", "2d": "65x65"}[dimension])


def sources(grid: list[int], batch: int = BATCH) -> Tensor:
    return torch.randn(batch, 1, *grid, generator=torch.Generator().manual_seed(0)).to(device())


def paper_model(name: str, grid: list[int], compiled: bool = True) -> GreenMGNet | GreenLearning:
    """As the paper times them: (2, 7) and all points in 1D; (2, 5) and a fifth of them in 2D."""
    torch.manual_seed(0)
    shared: dict[str, Any] = {"network": {"compiled": compiled}, "self_term": False}
    m, p = (7, 1.0) if len(grid) == 1 else (5, 0.2)
    if name == "gmgn":
        return GreenMGNet(grid, levels=2, correction_range=m, order=2, **shared).to(device())
    return GreenLearning(grid, augmented=name == "gl_aug", p=p, **shared).to(device())


def paper_step(name: str, grid: list[int], compiled: bool = True) -> Job:
    """One Adam step on the relative error of a batch of 8."""
    model = paper_model(name, grid, compiled)
    f = sources(grid)
    points = model.training_points if isinstance(model, GreenLearning) and model.p < 1 else None
    u = f.flatten(1) if points is None else f.flatten(1)[:, points]
    optimizer = torch.optim.Adam(model.parameters(), fused=True)

    def step() -> None:
        optimizer.zero_grad()
        ((model(f, points).flatten(1) - u).norm(dim=1) / u.norm(dim=1)).mean().backward()
        optimizer.step()

    if compiled:
        step()
    return step


def frozen_product(model: GreenMGNet | GreenLearning) -> Job:
    product = partial(model.freeze(), sources(list(model.offset.shape[1:])))
    product()  # compiles
    return product
