"""The tree on a closed-form kernel, and short runs on a mesh."""

import time
from functools import partial
from typing import Any

import numpy as np
import torch
from scipy.spatial import Delaunay
from torch import Tensor

from gmgn_plugin import MLMI, FrozenOperator, solution_error, train
from gmgn_plugin.operators.integrand import KernelFunction
from gmgn_problems import from_arrays, generate
from gmgn_problems.store import from_tree

from ..common import QUICK, Values
from .cases import sources
from .meters import Job, device, ratio, seconds_beside_dense, synchronised, torch_peak_bytes
from .steps import stepper

COMPARED, TENFOLD = (1000, (2000, 600)) if QUICK else (16_384, (200_000, 20_000))


def scattered(count: int) -> np.ndarray:
    return np.random.default_rng(0).random((count, 2))


def distance_in_the_plane(x: Tensor, y: Tensor) -> Tensor:
    return torch.hypot(*(x - y).unbind(-1))


def log_kernel(x: Tensor, y: Tensor) -> Tensor:
    distance = distance_in_the_plane(x, y)
    return distance.where(distance > 0, 1).log()


def frozen_sum(count: int, kernel: KernelFunction = log_kernel) -> tuple[FrozenOperator, float]:
    """And the seconds to its first product."""
    started = time.perf_counter()
    where: dict[str, Any] = {"points": scattered(count), "weights": np.ones(count)}
    frozen = MLMI(**where).to(device()).freeze(kernel)
    synchronised(partial(frozen, sources([count])))()
    return frozen, time.perf_counter() - started


def training_step(count: int) -> Job:
    """Of the default recipe, on Poisson's modes in a square with about `count` uneven nodes."""
    side = np.linspace(0, 1, round(count**0.5))
    even = np.stack(np.meshgrid(side, side), axis=-1).reshape(-1, 2)
    points = even + (scattered(len(even)) - 0.5) * side[1] / 2 * (even % 1 > 0)
    waves = np.pi * (1 + np.indices((4, 5)).reshape(2, -1).T)
    f = np.sin(waves[:, None] * points).prod(2)
    u = f / np.square(waves).sum(1, keepdims=True)
    data = from_arrays(f, u, points=points, cells=Delaunay(points).simplices)
    return stepper("gmgn", from_tree(data))


def tree() -> Values:
    frozen, f = frozen_sum(COMPARED)[0], sources([COMPARED])
    points, flat = f.new_tensor(scattered(COMPARED)), f.flatten(1)
    matrix = torch.cat([log_kernel(rows[:, None], points) for rows in points.split(256)])
    (ours,), dense = seconds_beside_dense([partial(frozen, f)], flat, matrix, budget=1)
    values: Values = {("dense",): ours / dense}
    values["error",] = solution_error(frozen(f).flatten(1), flat @ matrix)

    (large, slow), (small, quick) = map(frozen_sum, TENFOLD)
    pairs = zip((large, small), TENFOLD, strict=True)
    values["growth", "freezing"] = slow / quick
    more, fewer = (partial(operator, sources([count])) for operator, count in pairs)
    values["growth", "product"] = ratio(more, fewer)
    sizes = [sum(buffer.nbytes for buffer in operator.buffers()) for operator in (large, small)]
    values["growth", "memory"] = sizes[0] / sizes[1]

    on_more, on_fewer = map(training_step, TENFOLD)
    values["growth", "step"] = ratio(on_more, on_fewer, budget=2)
    values["growth", "step_memory"] = torch_peak_bytes(on_more) / torch_peak_bytes(on_fewer)
    return values


def short_runs() -> Values:
    values: Values = {}
    data = generate("plate2d", grid=12, train=8, test=2) if QUICK else generate("plate2d")
    for model in "gmgn", "gl":
        settings = [f"model={model}", f"training.steps={5 if QUICK else 150}"]
        history = train(data, overrides=settings, progress=False)[1]
        for key in "solution_error", "kernel_error", "train_seconds":
            values[key, model] = history[key]
    return values
