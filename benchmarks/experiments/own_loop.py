"""A loop of the user's own between `design` and `finish`, against `train`; and `start`.

python -m benchmarks.experiments.own_loop [CASE ...]

The system has a varying conductivity and a drift, on 41^2 points with 100 samples. The runs stay in
runs/own_loop/, where the case `start` finds that of `train`.
"""

from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any
from unittest.mock import patch

import numpy as np
import torch
import xarray as xr
from hydra.utils import instantiate
from pytorch_optimizer import SOAP
from torch import nn

from benchmarks.experiments.records import Record, run_matching
from gmgn_plugin import SampledLoss, finish, train
from gmgn_problems import generate, save_dataset
from gmgn_problems.catalog import PROBLEMS
from gmgn_problems.catalog.problem import Problem
from gmgn_problems.galerkin import Galerkin
from gmgn_problems.loading import as_dataset

RUNS = Path("runs/own_loop")
Loop = Callable[[nn.Module, Any], None]


def drifting(stretch: float = 1.0, **options: Any) -> xr.DataTree:
    """`stretch` multiplies the conductivity along the first axis."""

    def diffusion(x1: np.ndarray, x2: np.ndarray) -> tuple:
        conductivity = 1 + np.sin(2 * np.pi * x1) * np.cos(np.pi * x2) / 2
        return stretch * conductivity, 0, conductivity

    solver = Galerkin(diffusion, lambda x1, x2: (4, 2 - 4 * x1))
    problem = Problem("a drift through a varying medium", 2, solver, kernel=solver.kernel_rows)
    with patch.dict(PROBLEMS, drifting=problem):
        return generate("drifting", **{"grid": 41, "train": 100, "test": 20} | options)


def plain_adam(model: nn.Module, data: Any, steps: int = 200) -> None:
    """As any model is trained: the relative error of a batch, at all points."""
    f, u = map(torch.tensor, as_dataset(data).train)
    optimizer = torch.optim.Adam(model.parameters(), 1e-3)
    generator = torch.Generator().manual_seed(0)
    for _ in range(steps):
        batch = torch.randperm(len(f), generator=generator)[:16]
        optimizer.zero_grad()
        ((model(f[batch]) - u[batch]).norm() / u[batch].norm()).backward()
        optimizer.step()


def sampled_soap(model: nn.Module, data: Any, steps: int = 3000) -> None:
    """As docs/physicsnemo.md does."""
    loss = SampledLoss(model, data)
    optimizer = SOAP(model.parameters(), 3e-2, betas=(0.9, 0.95), weight_decay=0)
    scheduler = torch.optim.lr_scheduler.LambdaLR(
        optimizer, lambda step: min(1, (step + 1) / 15) * (1 - step / steps) ** 2
    )
    for step in range(steps):
        optimizer.zero_grad()
        loss(step).backward()
        nn.utils.clip_grad_norm_(model.parameters(), 1.0)
        optimizer.step()
        scheduler.step()


def _record(fit: Callable[[], dict[str, Any]]) -> Record:
    history = fit()
    errors = {key: history[key] for key in ("solution_error", "kernel_error", "kernel_uncertainty")}
    return errors | {"warnings": len(history["warnings"])}


def _trained(name: str, data: Callable[[], Any], start: Path | None = None) -> dict[str, Any]:
    return train(data(), out=RUNS / name, force=True, progress=False, start=start)[1]


def _in_the_open(name: str, data: Callable[[], xr.DataTree], loop: Loop) -> dict[str, Any]:
    store = RUNS / f"{name}.zarr"
    save_dataset(data(), store, force=True)
    model = instantiate({"_target_": "gmgn_plugin.design", "data": str(store)})
    loop(model, store)
    return finish(model, store, RUNS / name, force=True)


_changed = partial(drifting, 1.25, train=8, seed=1)
CASES: dict[str, Callable[[str], dict[str, Any]]] = {
    "train": partial(_trained, data=drifting),
    "adam": partial(_in_the_open, data=drifting, loop=plain_adam),
    "soap": partial(_in_the_open, data=drifting, loop=sampled_soap),
    "start": partial(_trained, data=_changed, start=RUNS / "train"),
    "afresh": partial(_trained, data=_changed),
    "complex": partial(
        _in_the_open, data=partial(generate, "helmholtz1d"), loop=partial(sampled_soap, steps=300)
    ),
}

if __name__ == "__main__":
    jobs = {case: partial(_record, partial(fit, case)) for case, fit in CASES.items()}
    run_matching("own_loop", jobs)
