"""Experiments as rigs make them: few readings, point and block loads, and measured matrices.

python -m benchmarks.experiments.measured [PATTERN ...]

Each is a whole command, beside the best of its simple rivals. The tank and the chip need their
folder in GMGN_MEASURED_DATA.
"""

import json
import os
import tempfile
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import NamedTuple

import numpy as np
import torch
import xarray as xr

from benchmarks.experiments import rigs
from benchmarks.experiments.records import Record, load, run_matching
from benchmarks.experiments.slab import block_maps, slab_cells
from benchmarks.experiments.tables import Rows, error, gigabytes
from benchmarks.experiments.timed import timed_training
from gmgn_plugin import load_model
from gmgn_plugin.operators.integrand import dense_values
from gmgn_plugin.uncertainty.metrics import predict
from gmgn_plugin.uncertainty.rivals import RIVALS
from gmgn_problems import from_arrays, save_dataset
from gmgn_problems.store import from_tree

AMBIENT = 298.15  # kelvin


class Case(NamedTuple):
    data: xr.DataTree
    # New loads and their true responses, with NaN where those are not judged.
    f: np.ndarray
    u: np.ndarray
    offset: float = 0.0
    between: tuple[np.ndarray, ...] = ()  # new x and y, and G there, to judge the model by instead
    is_matrix: bool = False  # each method's own response to no load is taken off
    has_totals: bool = False


def _public(name: str) -> dict[str, np.ndarray]:
    return dict(np.load(Path(os.environ["GMGN_MEASURED_DATA"]) / f"{name}.npz"))


def tank() -> Case:
    f, u, x = map(_public("tank").get, "fux")
    assert f is not None and u is not None
    is_new = f[:, [6, 22]].any(1)
    data = from_arrays(f[~is_new], u[~is_new], x=x, periodic=True, loads="points")
    return Case(data, f[is_new], u[is_new])


def chip(held_out: list[int]) -> Case:
    arrays = _public("chip")
    f, u = (np.delete(arrays[name], held_out, axis=0) for name in "fu")
    data = from_arrays(f, u, x=[arrays["x1"], arrays["x2"]], loads="cells")
    return Case(data, arrays["f"][held_out], arrays["u"][held_out], AMBIENT)


def slab(is_matrix: bool, count: int = 20) -> Case:
    """It is 0.1 thick, and its sides are insulated. The new loads are the single cells."""
    x, f = (np.arange(count) + 0.5) / count, block_maps(60, count)
    by_cell = slab_cells(count).T.reshape([count] * 4)
    data = from_arrays(f, 2 + np.tensordot(f, by_cell), x=[x, x])
    cells = np.eye(count**2).reshape(-1, count, count)
    offset = 0 if is_matrix else 2
    u = offset + by_cell.reshape(cells.shape)
    return Case(data, cells, u, offset, is_matrix=is_matrix, has_totals=True)


def membrane(variation: float) -> Case:
    """Its tension varies by about that share. The rivals are judged on new taps alone."""
    nodes = rigs.nodes(2)
    tension = 1 + variation * np.sin(3 * nodes[:, 0]) * np.cos(2 * nodes[:, 1])
    rng = np.random.default_rng(0)
    sensors, taps, new_x, new_y = np.split(rigs.inner_nodes(rng, 2, 200), [40, 100, 150])
    loaded = np.r_[taps, new_y]
    forces = (np.arange(len(nodes)) == loaded[:, None]) / rigs.volumes(2)
    fields = rigs.diffusion(2, [tension] * 2)(forces)
    matrix = np.full((40, 110), np.nan)
    matrix[:, :60] = rigs.noisy(rng, fields[:60, sensors].T, 0.01)
    data = from_arrays(matrix=matrix, x=nodes[sensors], y=nodes[loaded], domain=[0, 1])
    between = nodes[new_x], nodes[new_y], fields[60:, new_x].T
    return Case(data, np.eye(110)[60:], fields[60:, sensors], between=between)


def _with_gaps(truth: np.ndarray, noise: float, is_gap: np.ndarray, **places: object) -> Case:
    matrix = np.where(is_gap, np.nan, rigs.noisy(np.random.default_rng(2), truth, noise))
    data = from_arrays(matrix=matrix, **places)
    return Case(data, np.eye(truth.shape[1]), np.where(is_gap, truth, np.nan).T)


def ring(lacks_columns: bool) -> Case:
    """A storage ring's orbit at 64 monitors, under 48 kicks: 7.3 waves around eight cells."""
    rng = np.random.default_rng(1)
    x, y = ((np.arange(n) + rng.uniform(0.2, 0.8, n)) * 2 * np.pi / n for n in (64, 48))
    phases = [7.3 * s + 0.25 * np.sin(8 * s) for s in (x, y)]
    sizes = [(7.3 + 2 * np.cos(8 * s)) ** -0.5 for s in (x, y)]
    truth = np.outer(*sizes) * np.cos(np.abs(np.subtract.outer(*phases)) - 7.3 * np.pi)
    is_gap = rng.random(truth.shape) < 0.3
    if lacks_columns:
        is_gap = np.broadcast_to(np.arange(48) % 5 == 2, truth.shape)
    return _with_gaps(truth, 0.01, is_gap, x=x, y=y, periodic=True, domain=[0, 2 * np.pi])


def mirror() -> Case:
    """Its actuators' strengths differ by 2%, which no method can know of one never poked."""
    rng = np.random.default_rng(0)
    y = np.indices([12, 12]).reshape(2, -1).T * 1.0
    y = y[~np.isin(y, [0, 11]).all(1)]
    x = np.indices([24, 24]).reshape(2, -1).T / 2 - 0.5
    r = np.linalg.norm(x[:, None] - y, axis=2)
    truth = np.exp(-((r / 0.9) ** 1.8)) - 0.03 * np.exp(-((r - 1.8) ** 2))
    truth *= 1 + 0.02 * rng.standard_normal(len(y))
    is_gap = np.broadcast_to(rng.permutation(len(y)) < 20, truth.shape)
    return _with_gaps(truth, 0.03, is_gap, x=x, y=y)


# With the seed of each run.
CASES: dict[str, tuple[Callable[[], Case], int]] = {
    **{f"Tank, two electrodes never driven, seed {seed}": (tank, seed) for seed in range(3)},
    "Chip, maps 5 and 8": (partial(chip, [5, 8]), 0),
    "Chip, maps 1 and 4": (partial(chip, [1, 4]), 0),
    "Chip, maps 0 and 9": (partial(chip, [0, 9]), 0),
    "Slab under 60 block maps, the matrix of single cells": (partial(slab, True), 0),
    "Slab, single cells on top of the learned offset": (partial(slab, False), 0),
    "Membrane, between new points": (partial(membrane, 0), 0),
    "Membrane of varying tension, between new points": (partial(membrane, 0.5), 0),
    "Ring, a fifth of the columns missing": (partial(ring, True), 0),
    "Ring, 30% of the entries missing": (partial(ring, False), 0),
    "Mirror, 20 of 140 actuators never poked": (mirror, 0),
}


def _relative(values: np.ndarray, truth: np.ndarray, offset: float = 0.0) -> float:
    return float(np.sqrt(np.nansum((values - truth) ** 2) / np.nansum((truth - offset) ** 2)))


def _responses(case: Case, apply: Callable[[np.ndarray], np.ndarray]) -> np.ndarray:
    f = case.f[:, None]
    return (apply(f) - apply(0 * f) if case.is_matrix else apply(f))[:, 0]


@torch.no_grad()
def run(make: Callable[[], Case], seed: int) -> Record:
    case = make()
    with tempfile.TemporaryDirectory() as scratch:
        store, out = Path(scratch, "data.zarr"), Path(scratch, "run")
        save_dataset(case.data, store)
        record = timed_training([str(store), f"seed={seed}"], out)
        model = load_model(out)
        kernel = json.loads((out / "metrics.json").read_text())["chosen"]["kernel"]
    data = from_tree(case.data)
    predicted = _responses(case, partial(predict, model.freeze()))
    record["error"] = _relative(predicted, case.u, case.offset)
    if case.between:
        x, y, truth = case.between
        learned = dense_values(model.kernel, torch.tensor(x), torch.tensor(y))[..., 0, 0]
        record["error"] = _relative(learned.numpy(), truth)
    totals = (np.nansum(v.reshape(len(v), -1) - case.offset, axis=1) for v in (predicted, case.u))
    fitted = {name: fit(data.train, data.geometry) for name, fit in RIVALS.items()}
    rivals = {
        name: _relative(_responses(case, apply), case.u, case.offset)
        for name, apply in fitted.items()
        if apply
    }
    readings = int(np.isfinite(data.train.u).sum())
    of_totals = _relative(*totals) if case.has_totals else None
    return record | {"kernel": kernel, "readings": readings, "rivals": rivals, "totals": of_totals}


def table() -> Rows:
    rows = [
        ["Experiment", "Readings", "Kernel", "Error", "Best rival", "Its error", "Time", "Memory"]
    ]
    runs = load("measured")
    for name in filter(runs.__contains__, CASES):
        record = runs[name]
        best = min(record["rivals"], key=record["rivals"].get)
        totals = f"; their totals {error(record['totals'])}" if record["totals"] else ""
        rows.append(
            [
                name,
                f"{record['readings']:,}",
                f"`{record['kernel']}`",
                error(record["error"]) + totals,
            ]
            + [best.capitalize(), error(record["rivals"][best])]
            + [f"{record['command_seconds']:.0f} s", gigabytes(record)]
        )
    return rows


if __name__ == "__main__":
    at_hand = {
        name: partial(run, *case_and_seed)
        for name, case_and_seed in CASES.items()
        if "GMGN_MEASURED_DATA" in os.environ or not name.startswith(("Tank", "Chip"))
    }
    run_matching("measured", at_hand)
