"""Systems with memory: records in time, and sweeps in frequency.

python -m benchmarks.experiments.memory [PATTERN ...]

Each is a whole command. The model is judged against the exact system, and beside its rival on the
run's own held-out readings.
"""

import json
import tempfile
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import NamedTuple
from unittest.mock import patch

import numpy as np
import torch
import xarray as xr
from scipy import linalg

from benchmarks.experiments.records import Record, load, run_matching
from benchmarks.experiments.tables import Rows, error, gigabytes
from benchmarks.experiments.timed import timed_training
from gmgn_plugin import load_model
from gmgn_plugin.models.base import GreenModel
from gmgn_problems import from_arrays, generate, save_dataset
from gmgn_problems.catalog import PROBLEMS, heat1d, heat2d
from gmgn_problems.catalog.heated import Heated
from gmgn_problems.catalog.problem import Problem

DAMPING = 0.01
NOISE = 0.01
STEP_TIMES = (0.01, 0.05, 0.2, 1.0)


class Case(NamedTuple):
    data: xr.DataTree
    judge: Callable[[GreenModel, Record], dict[str, float]]


def relative(values: np.ndarray, truth: np.ndarray) -> float:
    return float(np.linalg.norm(values.ravel() - truth.ravel()) / np.linalg.norm(truth))


def _all_pairs(x: np.ndarray, y: np.ndarray) -> tuple[torch.Tensor, torch.Tensor]:
    return torch.tensor(x.repeat(len(y), 0)), torch.tensor(np.tile(y, (len(x), 1)))


def _on_longer_records(model: GreenModel, problem: Heated) -> float:
    with patch.dict(PROBLEMS, longer=replace(problem, length=3 * problem.length)):
        new = generate("longer", train=4, test=0, seed=1)["train"]
    f, t, u = (np.asarray(new[name]) for name in "ftu")
    return relative(model.simulate(f, t), u)


def _of_the_step_response(model: GreenModel, cells: int = 2048) -> float:
    """The largest at `STEP_TIMES`, against the modes of a much finer rod."""
    rod = heat1d.PROBLEM
    axis = np.linspace(0, 1, cells + 1)
    masses = np.diag(rod.capacity([axis[1:-1]])) / cells
    rates, shapes = linalg.eigh(rod.steady.matrix([axis]).toarray() / cells, masses)
    stride = cells // (rod.sizes.grid - 1)
    shapes = np.pad(shapes, [(1, 1), (0, 0)])[::stride]
    x, y = _all_pairs(axis[::stride, None], axis[::stride, None])
    return max(
        relative(
            model.step_response(x, y, t).numpy(), shapes * -np.expm1(-rates * t) / rates @ shapes.T
        )
        for t in STEP_TIMES
    )


def rod(noise: float) -> Case:
    def judge(model: GreenModel, metrics: Record) -> dict[str, float]:
        return {
            "new records": _on_longer_records(model, heat1d.PROBLEM),
            "step response": _of_the_step_response(model),
        }

    return Case(generate("heat1d", noise=noise), judge)


def plate() -> Case:
    return Case(
        generate("heat2d", test=4),
        lambda model, _: {"new records": _on_longer_records(model, heat2d.PROBLEM)},
    )


def steady_plate() -> Case:
    """To time the heated one against."""
    heated = heat2d.PROBLEM
    steady = Problem("", 2, heated.steady, sizes=heated.sizes._replace(samples=200))
    with patch.dict(PROBLEMS, steady=steady):
        return Case(generate("steady"), lambda *_: {})


class Vibrating(NamedTuple):
    """A box whose modes are products of sines."""

    sides: np.ndarray
    orders: np.ndarray  # (mode, dim)
    frequencies: np.ndarray

    def receptance(self, x: np.ndarray, y: np.ndarray, lines: np.ndarray) -> np.ndarray:
        """(line, x, y)."""
        a, b = (np.sin(np.pi * self.orders * (p / self.sides)[:, None]).prod(2) for p in (x, y))
        own = self.frequencies
        gains = 1 / (own**2 - lines[:, None] ** 2 + 2j * DAMPING * own * lines[:, None])
        return np.einsum("lk,ik,jk->lij", gains, a, b, optimize=True)


def string() -> Vibrating:
    orders = np.arange(1, 3001)
    return Vibrating(np.ones(1), orders[:, None], 10.0 * orders)


def nearly_square_plate() -> Vibrating:
    """Its second and third modes are half a percent apart, well within one peak."""
    sides = np.array([1, 1.004])
    orders = np.indices([40, 40]).reshape(2, -1).T + 1
    return Vibrating(sides, orders, 20 * np.square(orders / sides).sum(1))


def hammer_test(system: Vibrating, taps: int, sensors: int, lines: np.ndarray) -> Case:
    rng = np.random.default_rng(0)
    dim = len(system.sides)
    along = round(taps ** (1 / dim))
    y = system.sides * (np.indices([along] * dim).reshape(dim, -1).T + 1) / (along + 1)
    x, new_x, new_y = (
        system.sides * rng.uniform(0.1, 0.9, (count, dim)) for count in (sensors, 20, 20)
    )
    matrix = system.receptance(x, y, lines)
    size = NOISE * np.sqrt(np.mean(abs(matrix) ** 2) / 2)
    matrix += size * rng.standard_normal((*matrix.shape, 2)) @ [1, 1j]

    def judge(model: GreenModel, metrics: Record) -> dict[str, float]:
        truth = system.receptance(new_x, new_y, lines)
        pairs = _all_pairs(new_x, new_y)
        learned = np.array([model.kernel(*pairs, frequency=line).numpy() for line in lines])
        exact = np.sort(system.frequencies[system.frequencies < lines[-1]])
        found = np.array([peak["frequency"] for peak in metrics["resonances"]])
        is_complete = len(found) == len(exact)
        return {
            "all lines": relative(learned, truth),
            "median line": float(np.median(list(map(relative, learned, truth)))),
            f"{len(found)} of {len(exact)} frequencies": (
                float(abs(found / exact - 1).max()) if is_complete else 1.0
            ),
        }

    return Case(from_arrays(matrix=matrix, x=x, y=y, frequency=lines), judge)


CASES: dict[str, Callable[[], Case]] = {
    "Rod, 14 records": partial(rod, 0),
    "Rod, with 1% noise": partial(rod, NOISE),
    "Heated plate, 20 records": plate,
    "Heated plate, 200 steady pairs": steady_plate,
    "String, 24 taps and 5 sensors": lambda: hammer_test(string(), 24, 5, np.linspace(1, 85, 300)),
    "Plate with close modes, 49 taps and 6 sensors": lambda: hammer_test(
        nearly_square_plate(), 49, 6, np.linspace(5, 230, 300)
    ),
}


@torch.no_grad()
def run(make: Callable[[], Case]) -> Record:
    case = make()
    with tempfile.TemporaryDirectory() as scratch:
        store, out = Path(scratch, "data.zarr"), Path(scratch, "run")
        save_dataset(case.data, store)
        record = timed_training([str(store)], out)
        metrics = json.loads((out / "metrics.json").read_text())
        errors = case.judge(load_model(out), metrics)
    kept = "solution_error", "rivals", "band_uncertainty", "warnings"
    return record | {key: metrics.get(key) for key in kept} | {"errors": errors}


def table() -> Rows:
    rows = [["Experiment", "Errors", "Estimate", "Held out", "Its rival", "Time", "Memory"]]
    runs = load("memory")
    for name in filter(runs.__contains__, CASES):
        record = runs[name]
        errors = "; ".join(f"{what} {error(size)}" for what, size in record["errors"].items())
        estimate = error(record["band_uncertainty"]) if record["band_uncertainty"] else ""
        held_out = map(error, [record["solution_error"], min(record["rivals"].values())])
        seconds = f"{record['command_seconds']:.0f} s"
        rows.append([name, errors, estimate, *held_out, seconds, gigabytes(record)])
    return rows


if __name__ == "__main__":
    run_matching("memory", {name: partial(run, make) for name, make in CASES.items()})
