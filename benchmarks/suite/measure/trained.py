"""Trained operators beside what else could give u. experiments/accuracy.py trains them."""

import math
import time
from functools import partial
from pathlib import Path

import numpy as np
import torch
from physicsnemo.models.fno import FNO
from scipy.sparse.linalg import splu

from gmgn_plugin import load_model, solution_error
from gmgn_plugin.evaluation.metrics import geometry_for
from gmgn_plugin.models.base import GreenModel
from gmgn_plugin.operators.integral import Integral
from gmgn_plugin.operators.quadrature import QUADRATURES
from gmgn_plugin.operators.sums import build_sum
from gmgn_problems import generate
from gmgn_problems.catalog import PROBLEMS
from gmgn_problems.dataset import Dataset
from gmgn_problems.finite_elements import linear_elements
from gmgn_problems.store import from_tree

from ..common import QUICK, TRAINED_CASES, Values
from .cases import BATCH
from .meters import Job, seconds

MODELS = Path(__file__).parents[2] / "models"
CHECKED_ROWS = 400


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
    model = FNO(1, 1, dimension=f.ndim - 2, latent_channels=16, num_fno_modes=modes, padding=0)
    return torch.no_grad()(partial(model, f))


@torch.no_grad()
def _error_against_dense(model: GreenModel, data: Dataset, fast: torch.Tensor) -> float:
    target, f = geometry_for(model, data), torch.tensor(data.test.f).float()
    rows = torch.randperm(target.outputs.size, generator=torch.Generator().manual_seed(0))
    rows, u = rows[:CHECKED_ROWS], torch.tensor(data.test.u).flatten(2)
    dense = Integral(build_sum(target, 0, 0, 4), QUADRATURES[model.quadrature_name](target))
    exact = dense.apply_rows(dense.rows(model.integrand, rows), rows, f)
    frozen = fast.flatten(2)[..., rows]
    return solution_error(frozen, u[..., rows]) / solution_error(exact, u[..., rows])


def _measured(problem: str, size: int) -> dict[str, float]:
    model = load_model(MODELS / f"{problem}.mdlus")
    assert isinstance(model, GreenModel)
    data = from_tree(generate(problem, grid=size, train=1, test=BATCH))
    f, started = torch.tensor(data.test.f).float(), time.perf_counter()
    frozen = model.freeze_on(geometry_for(model, data), model.integrand)
    fast = frozen(f)
    values = {"freezing": time.perf_counter() - started, "fno": math.nan}
    values["error"] = _error_against_dense(model, data, fast)
    matrix, flat = torch.ones(f[0].numel(), f[0].numel()), f.flatten(1)
    jobs: dict[str, Job] = {"time": partial(frozen, f), "sparse_lu": _sparse_lu(problem, data)}
    jobs |= {} if data.geometry.mesh else {"fno": _fno(f)}
    layouts = partial(torch.mm, flat, matrix), partial(torch.mm, flat, matrix.T)
    *times, by_rows, by_columns = seconds(*jobs.values(), *layouts, budget=1.5)
    return values | dict(zip(jobs, times, strict=True)) | {"dense": min(by_rows, by_columns)}


def trained_operators(cases: list[str] = TRAINED_CASES) -> Values:
    values: Values = {}
    for case in cases:
        problem, size = case.split()
        small = 257 if "1d" in problem else 9 if "3d" in problem else 21
        for name, value in _measured(problem, small if QUICK else int(size)).items():
            values[name, case] = value
    return values
