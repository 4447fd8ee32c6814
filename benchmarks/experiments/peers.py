"""The frozen tree beside other libraries' sums, on uneven points of the unit square.

pip install '.[peers]'; python -m benchmarks.experiments.peers

fmm3dpy has no logarithm, so it gets 1 / r on the same points, at the loosest precision that is as
accurate as ours. It has no set-up to keep. pykeops is dense and exact; its set-up is compilation.
"""

import tempfile
import time
from collections.abc import Callable
from functools import partial

import fmm3dpy
import numpy as np
import pykeops
import torch
from pykeops.torch import LazyTensor
from torch import Tensor

from benchmarks.experiments.records import Record, run_once
from benchmarks.suite.measure.cases import sources
from benchmarks.suite.measure.meshes import (
    COMPARED,
    distance_in_the_plane,
    frozen_sum,
    log_kernel,
    scattered,
)
from benchmarks.suite.measure.meters import seconds
from gmgn_plugin import solution_error

PRECISIONS = (0.5, 1e-1, 1e-2, 1e-3, 1e-4, 1e-5)
Product = Callable[[], Tensor]


def inverse_kernel(x: Tensor, y: Tensor) -> Tensor:
    distance = distance_in_the_plane(x, y)
    return (1 / distance).where(distance > 0, 0)


KERNELS = {"log": log_kernel, "inverse": inverse_kernel}


def _keops(kernel: str, points: Tensor, f: Tensor) -> Tensor:
    squares = LazyTensor(points[:, None]).sqdist(LazyTensor(points[None]))
    is_apart = squares.sign()
    squares = squares + (1 - is_apart)
    matrix = squares.log() / 2 if kernel == "log" else squares.rsqrt() * is_apart
    return (matrix @ f.T.contiguous()).T


def _fmm(precision: float, points: Tensor, f: Tensor) -> Tensor:
    in_space = np.vstack([points.T.double(), np.zeros(len(points))])
    found = fmm3dpy.lfmm3d(
        eps=precision, sources=in_space, charges=f.double().numpy(), pg=1, nd=len(f)
    )
    return torch.from_numpy(4 * np.pi * found.pot)


def compared(kernel: str) -> Record:
    points, f = torch.tensor(scattered(COMPARED)), sources([COMPARED]).cpu()
    flat = f.flatten(1)
    blocks = (KERNELS[kernel](rows[:, None], points) for rows in points.split(256))
    exact = torch.cat([flat.double() @ block.T for block in blocks], dim=1)
    frozen, freezing = frozen_sum(COMPARED, KERNELS[kernel])
    products: dict[str, Product] = {"gmgn": lambda: frozen(f).flatten(1)}
    products["pykeops"] = partial(_keops, kernel, points.float(), flat)
    started = time.perf_counter()
    products["pykeops"]()
    set_up = {"gmgn": freezing, "pykeops": time.perf_counter() - started, "fmm3dpy": 0}
    if kernel == "inverse":
        ours = solution_error(products["gmgn"](), exact)
        options = (partial(_fmm, precision, points, flat) for precision in PRECISIONS)
        products["fmm3dpy"] = next(p for p in options if solution_error(p(), exact) <= ours)
    times = seconds(*products.values(), budget=2)
    return {
        name: {"set_up": set_up[name], "product": each, "error": solution_error(product(), exact)}
        for (name, product), each in zip(products.items(), times, strict=True)
    }


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder:
        pykeops.set_build_folder(folder)  # an earlier run's cache would hide the compilation
        for name in KERNELS:
            run_once("peers", name, partial(compared, name))
