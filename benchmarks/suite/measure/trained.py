"""Trained operators beside what else could give u. experiments/accuracy.py trains them."""

import math
import time
from functools import partial
from pathlib import Path
from typing import NamedTuple

import numpy as np
import torch
from physicsnemo.models.fno import FNO
from scipy.sparse.linalg import splu

from gmgn_plugin import FrozenOperator, load_model, solution_error
from gmgn_plugin.models.base import GreenModel
from gmgn_plugin.operators.integral import Integral
from gmgn_plugin.operators.quadrature import QUADRATURES
from gmgn_plugin.operators.sums import build_sum
from gmgn_plugin.uncertainty.metrics import geometry_for
from gmgn_problems import generate
from gmgn_problems.catalog import PROBLEMS
from gmgn_problems.dataset import Dataset
from gmgn_problems.finite_elements import linear_elements
from gmgn_problems.store import from_tree

from ..common import QUICK, TENFOLD_TRAINED, TRAINED_CASES, Skipped, Values
from .cases import BATCH
from .meters import Job, device, ratio, seconds_apart, seconds_beside_dense, synchronised

MODELS = Path(__file__).parents[2] / "models"
CHECKED_ROWS = 200


def _sparse_lu(problem: str, data: Dataset) -> Job:
    """Of second-order differences or linear elements on the same points."""
    if mesh := data.geometry.mesh:
        matrix = linear_elements(mesh)[0]
    else:
        matrix = PROBLEMS[problem].solve.matrix(data.geometry.grid.axes)  # type: ignore[attr-defined]
    factors = splu(matrix, permc_spec="MMD_AT_PLUS_A")
    return partial(factors.solve, np.ones((matrix.shape[0], BATCH), order="F"))


def _fno(f: torch.Tensor) -> Job:
    """The size of the baseline in benchmarks/experiments/. Its weights do not change its time."""
    modes = min(8, f.shape[-1] // 2)
    model = FNO(
        1,
        1,
        dimension=f.ndim - 2,
        latent_channels=16,
        num_fno_modes=modes,
        padding=f.shape[-1] // 8 - 1,
    ).to(f.device)
    return torch.no_grad()(partial(model, f))


@torch.no_grad()
def _error_against_dense(model: GreenModel, data: Dataset, fast: torch.Tensor) -> float:
    target, f = geometry_for(model, data), fast.new_tensor(data.test.f)
    rows = torch.randperm(target.outputs.size, generator=torch.Generator().manual_seed(0))
    rows = rows[:CHECKED_ROWS].to(f.device)
    u = f.new_tensor(data.test.u).flatten(2)
    dense = Integral(build_sum(target, 0, 0, 4), QUADRATURES[model.quadrature_name](target))
    exact = dense.apply_rows(dense.rows(model.integrand, rows), rows, f)
    frozen = fast.flatten(2)[..., rows]
    return solution_error(frozen, u[..., rows]) / solution_error(exact, u[..., rows])


class Frozen(NamedTuple):
    model: GreenModel
    data: Dataset
    f: torch.Tensor
    operator: FrozenOperator
    seconds: float  # to its first product


def _frozen(problem: str, size: int) -> Frozen:
    if QUICK:
        size = 257 if "1d" in problem else 9 if "3d" in problem else 21
    model = load_model(MODELS / f"{problem}.mdlus").to(device())
    assert isinstance(model, GreenModel)
    data = from_tree(generate(problem, grid=size, train=1, test=BATCH))
    f = torch.tensor(data.test.f).float().to(device())
    started = time.perf_counter()
    operator = model.freeze_on(geometry_for(model, data), model.integrand)
    synchronised(partial(operator, f))()
    return Frozen(model, data, f, operator, time.perf_counter() - started)


def _against_others(problem: str, case: Frozen) -> dict[str, float]:
    model, data, f, frozen, freezing = case
    values = {"freezing": freezing, "fno": math.nan}
    values["error"] = _error_against_dense(model, data, frozen(f))
    values["sparse_lu"] = seconds_apart(_sparse_lu(problem, data), budget=0.7)[0]
    matrix = f.new_ones(f[0].numel(), f[0].numel())
    jobs: dict[str, Job] = {"time": partial(frozen, f)}
    jobs |= {} if data.geometry.mesh else {"fno": _fno(f)}
    times, dense = seconds_beside_dense(list(jobs.values()), f.flatten(1), matrix, budget=0.7)
    return values | dict(zip(jobs, times, strict=True)) | {"dense": dense}


def _growth(large: Frozen, small: Frozen) -> dict[str, float]:
    sizes = [sum(part.nbytes for part in case.operator.buffers()) for case in (large, small)]
    return {
        "freezing": large.seconds / small.seconds,
        "time": ratio(partial(large.operator, large.f), partial(small.operator, small.f)),
        "memory": sizes[0] / sizes[1],
    }


def trained_operators(cases: list[str] = TRAINED_CASES) -> Values:
    values = Skipped()
    _frozen("poisson1d", 1025)  # so that no timed case pays for compilation
    for case in cases:
        problem, size = case.split()
        frozen = _frozen(problem, int(size))
        values |= {(name, case): value for name, value in _against_others(problem, frozen).items()}
        large, small = TENFOLD_TRAINED.get(problem, (0, 0))
        if large == int(size):
            growth = _growth(frozen, _frozen(problem, small))
            values |= {("growth", cost, problem): value for cost, value in growth.items()}
    return values
