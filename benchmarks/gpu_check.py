"""Compares CUDA with the CPU on small runs, with time and memory. `make gpu-check` runs it."""

import sys
import time
from typing import Any, NamedTuple

import numpy as np
import torch

from gmgn_plugin import solution_error, train
from gmgn_problems import generate

# A problem, its size, and the settings of its run.
Case = tuple[str, int, list[str]]
CASES: list[Case] = [
    ("poisson1d", 257, []),
    ("airy1d", 129, ["recipe=paper", "training.steps=200"]),
    ("darcy2d", 33, ["training.steps=300"]),
    ("plate2d", 20, ["training.steps=300"]),
    ("helmholtz2d", 33, ["training.steps=300"]),
]
# One model must give the same u on both, to rounding. Two runs differ more, as steps magnify that.
SAME_MODEL, SAME_RUN, ROUNDING = 1e-4, 2.0, 1e-6


class Run(NamedTuple):
    model: Any
    error: float
    seconds: float


def _run(tree: Any, settings: list[str], device: str) -> Run:
    start = time.perf_counter()
    model, history = train(tree, overrides=[*settings, f"training.device={device}"], progress=False)
    return Run(model, history["solution_error"], time.perf_counter() - start)


def agrees(problem: str, size: int, settings: list[str]) -> bool:
    tree = generate(problem, grid=size, train=40, test=8)
    on_cpu = _run(tree, settings, "cpu")
    torch.cuda.reset_peak_memory_stats()
    on_gpu, f = _run(tree, settings, "cuda"), np.asarray(tree["test/f"])
    peak, u = torch.cuda.max_memory_allocated(), on_gpu.model.freeze()(f)
    apart = solution_error(u, on_gpu.model.cpu().freeze()(f))
    is_good = apart < SAME_MODEL and on_gpu.error < SAME_RUN * on_cpu.error + ROUNDING
    print(
        f"{problem:12} {'ok' if is_good else 'DIFFERS':8}"
        f"CPU: error {on_cpu.error:.1e} in {on_cpu.seconds:.0f} s. "
        f"CUDA: error {on_gpu.error:.1e} in {on_gpu.seconds:.0f} s and {peak / 1e9:.2f} GB. "
        f"One model on both: {apart:.0e} apart."
    )
    return is_good


def main(cases: list[Case] = CASES) -> int:
    if not torch.cuda.is_available():
        print("torch finds no CUDA GPU, so nothing was checked.", file=sys.stderr)
        return 1
    results = [agrees(*case) for case in cases]
    return 0 if all(results) else 1


if __name__ == "__main__":
    sys.exit(main())
