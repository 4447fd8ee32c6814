"""Clocks and memory meters."""

import json
import math
import tempfile
import time
import tracemalloc
from collections.abc import Callable
from functools import partial
from pathlib import Path
from statistics import median
from timeit import timeit
from typing import TypeVar

import numpy as np
import torch
from torch import Tensor

from ..common import QUICK

Job = Callable[[], object]
T = TypeVar("T")
SETTLING = 0 if QUICK else 0.3  # seconds, until idle threads sleep
LONG_CALL = 10  # seconds; a job that takes longer is timed once


def device() -> torch.device:
    return torch.device("cuda" if torch.cuda.is_available() else "cpu")


def synchronised(job: Job) -> Job:
    """CUDA works in the background, so a clock has to wait for it."""

    def finished() -> None:
        job()
        torch.cuda.synchronize()

    return finished if torch.cuda.is_available() else job


def seconds(*jobs: Job, budget: float = 1.0) -> list[float]:
    """Each job's median time per call, from about `budget` seconds each, after one call.

    The jobs take short turns, so that a machine whose speed drifts treats them alike.
    """
    times: list[list[float]] = [[] for _ in jobs]
    jobs = tuple(map(synchronised, jobs))
    first_calls = [timeit(job, number=1) for job in jobs]
    if max(first_calls) > LONG_CALL:
        return first_calls
    deadline = time.perf_counter() + (0 if QUICK else budget * len(jobs))
    while not times[0] or time.perf_counter() < deadline:
        for job, turns in zip(jobs, times, strict=True):
            calls, start = 0, time.perf_counter()
            while not calls or time.perf_counter() - start < budget / 30:
                job()
                calls += 1
            turns.append((time.perf_counter() - start) / calls)
    return [median(turns) for turns in times]


def ratio(numerator: Job, denominator: Job, budget: float = 1.0) -> float:
    first, second = seconds(numerator, denominator, budget=budget)
    return first / second


def seconds_apart(*jobs: Job, budget: float) -> list[float]:
    """For NumPy and SciPy, whose threads keep their cores busy after a call, and stall torch's."""
    time.sleep(SETTLING)
    times = seconds(*jobs, budget=budget)
    time.sleep(SETTLING)
    return times


def seconds_beside_dense(
    jobs: list[Job], f: Tensor, matrix: Tensor, budget: float
) -> tuple[list[float], float]:
    """The jobs', and that of the fastest way to multiply the samples f (batch, points) by it.

    On some processors torch's takes over twice as long as NumPy's.
    """
    layouts = matrix, matrix.T
    times = seconds(*jobs, *(partial(torch.mm, f, right) for right in layouts), budget=budget)
    if f.is_cpu:
        in_numpy = (partial(np.matmul, f.numpy(), right.numpy()) for right in layouts)
        times += seconds_apart(*in_numpy, budget=budget)
    return times[: len(jobs)], min(times[len(jobs) :])


def cpu_peak_bytes(job: Job) -> int:
    """The peak of the tensors that `job` allocates, plus that of its NumPy arrays."""
    activities = [torch.profiler.ProfilerActivity.CPU]
    with torch.profiler.profile(activities=activities, profile_memory=True) as profile:
        tracemalloc.start()
        job()
        arrays = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
    with tempfile.TemporaryDirectory() as folder:
        profile.export_chrome_trace(trace := str(Path(folder) / "trace.json"))
        events = json.loads(Path(trace).read_text())["traceEvents"]
    held = peak = 0
    on_the_cpu = (e for e in events if e["name"] == "[memory]" and not e["args"]["Device Type"])
    for event in sorted(on_the_cpu, key=lambda e: e["ts"]):
        held += event["args"]["Bytes"]
        peak = max(peak, held)
    return peak + arrays


def weighed(job: Callable[[], T]) -> tuple[T, int]:
    """What `job` returns, and its `cpu_peak_bytes`."""
    results: list[T] = []
    peak = cpu_peak_bytes(lambda: results.append(job()))
    return results[0], peak


def gpu_peak_bytes(job: Job) -> float:
    """The peak that `job` adds in CUDA's allocator; NaN without a GPU."""
    if not torch.cuda.is_available():
        return math.nan
    torch.cuda.reset_peak_memory_stats()
    before = torch.cuda.memory_allocated()
    synchronised(job)()
    return torch.cuda.max_memory_allocated() - before


def torch_peak_bytes(job: Job) -> float:
    """On the GPU, if there is one."""
    return gpu_peak_bytes(job) if torch.cuda.is_available() else cpu_peak_bytes(job)
