"""Compares CUDA with the CPU on a small run of each kind of model. `make gpu-check` runs it.

It also times the two aims for a GPU, and stores all of that in results/gpu_check.json.
"""

import sys
import time
import traceback
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import torch
import xarray as xr

from benchmarks.experiments.records import RESULTS, Record, run_once
from benchmarks.suite.measure.meters import seconds
from gmgn_plugin import solution_error, train
from gmgn_plugin.models.base import GreenModel
from gmgn_problems import from_arrays, generate

SHORT = ["training.steps=150"]
# One model must give the same u on both, to rounding. Two runs differ more, as steps magnify that.
SAME_MODEL = 1e-4
SAME_RUN = 2.0
ROUNDING = 1e-6
BATCH = 8


def _small(problem: str, size: int) -> Callable[[], xr.DataTree]:
    return partial(generate, problem, grid=size, train=40, test=8)


def _periodic() -> xr.DataTree:
    f = np.random.default_rng(0).standard_normal((40, 32, 32))
    waves = 2 * np.pi * np.fft.fftfreq(32, 1 / 32)
    squares = waves[:, None] ** 2 + waves**2
    smooth = np.fft.fft2(f) * np.exp(-squares / 300)
    f, u = (np.fft.ifft2(part).real for part in (smooth, smooth / (10 + squares)))
    return from_arrays(f, u, periodic=True)


def _taps() -> xr.DataTree:
    x, y = np.linspace(0.1, 0.9, 9), np.linspace(0.03, 0.97, 20)
    return from_arrays(matrix=np.minimum(x[:, None], y) - np.outer(x, y), x=x, y=y)


# By name: the data, and the settings of the run.
Case = tuple[Callable[[], xr.DataTree], list[str]]
CASES: dict[str, Case] = {
    "a series": (_small("poisson1d", 257), []),
    "an equation": (_small("schrodinger1d", 257), ["model.network.kernel=equation"]),
    "a decaying kernel": (_small("airy1d", 257), [*SHORT, "model.network.kernel=decaying"]),
    "the paper's recipe": (_small("airy1d", 129), [*SHORT, "recipe=paper"]),
    "GL": (_small("poisson2d", 25), [*SHORT, "model=gl"]),
    "GL-aug": (_small("poisson2d", 25), [*SHORT, "model=gl_aug"]),
    "a plane": (_small("darcy2d", 33), SHORT),
    "a periodic plane": (_periodic, SHORT),
    "a mask": (_small("disk2d", 33), SHORT),
    "a cube": (_small("poisson3d", 13), SHORT),
    "triangles": (_small("plate2d", 20), SHORT),
    "tetrahedra": (_small("block3d", 8), SHORT),
    "another power": (_small("fractional2d", 29), SHORT),
    "a drift": (_small("drift2d", 29), SHORT),
    "a vector": (_small("elastic2d", 25), SHORT),
    "complex waves": (_small("helmholtz2d", 33), SHORT),
    "boundary data": (_small("notch2d", 20), []),
    "a family": (_small("airy_family", 129), []),
    "a shifted kernel": (_small("slab2d", 17), ["model.network.kernel=shifted"]),
    "a matrix": (_taps, []),
    "records in time": (partial(generate, "heat1d", grid=33, test=4), []),
    "a sweep": (partial(generate, "string1d", grid=17, test=4), []),
}


def _timed(data: Any, settings: list[str], device: str) -> tuple[GreenModel, Record]:
    torch.cuda.reset_peak_memory_stats()
    start = time.perf_counter()
    model, history = train(data, overrides=[*settings, f"training.device={device}"], progress=False)
    record = {"seconds": time.perf_counter() - start, "error": history["solution_error"]}
    return model, record | {"gpu_bytes": torch.cuda.max_memory_allocated()}


def _responses(model: GreenModel) -> np.ndarray:
    mu = model.basis.bounds.mean(1) if model.basis.parameters else None
    matrix = model.freeze(mu=mu).to_scipy()
    return (matrix @ np.random.default_rng(0).random((matrix.shape[1], BATCH))).T


def compared(case: Case) -> Record:
    data, settings = case
    tree = data()
    on_cpu = _timed(tree, settings, "cpu")[1]
    model, on_gpu = _timed(tree, settings, "cuda")
    apart = solution_error(_responses(model), _responses(model.cpu())) if model.has_kernel else 0
    is_good = apart < SAME_MODEL and on_gpu["error"] < SAME_RUN * on_cpu["error"] + ROUNDING
    return {"is_good": bool(is_good), "cpu": on_cpu, "cuda": on_gpu, "apart": apart}


def aims() -> Record:
    """A default run on darcy2d, and its product on 257^2 points against the dense one."""
    model, record = _timed(generate("darcy2d"), [], "cuda")
    frozen = model.freeze([257, 257])
    f = torch.randn(BATCH, 1, 257, 257, device="cuda")
    matrix = f.new_ones(257**2, 257**2)
    layouts = (partial(torch.mm, f.flatten(1), right) for right in (matrix, matrix.T))
    ours, *dense = seconds(partial(frozen, f), *layouts)
    return record | {"is_good": True, "times_faster_than_dense": min(dense) / ours}


def main(cases: dict[str, Case] = CASES, folder: Path = RESULTS) -> int:
    if not torch.cuda.is_available():
        print("torch finds no CUDA GPU, so nothing was checked.", file=sys.stderr)
        return 1
    jobs: dict[str, Callable[[], Record]] = {n: partial(compared, c) for n, c in cases.items()}
    if cases is CASES:
        jobs["the aims"] = aims
    failures = 0
    for name, job in jobs.items():
        try:
            record = job()
        except Exception:  # the other cases are still worth their time
            record = {"is_good": False, "failure": traceback.format_exc()}
        run_once("gpu_check", name, record.copy, folder)
        print(f"{name:20}{'ok' if record['is_good'] else 'FAILS'}")
        failures += not record["is_good"]
    return int(failures > 0)


if __name__ == "__main__":
    sys.exit(main())
