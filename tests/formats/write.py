"""Writes one small file of every kind that users store, with the outputs that it gives.

python -m tests.formats.write tests/formats/NAME.zip [RUN ...]

Run it once for each new format version, with the runs that show what is new in it.
"""

import contextlib
import dataclasses
import itertools
import shutil
import sys
import tempfile
from functools import cache
from pathlib import Path
from unittest.mock import patch

import numpy as np
import torch

from benchmarks.experiments.other_systems import power_law
from gmgn_plugin import MLMI, AugNN, load_model, train
from gmgn_problems import from_arrays, generate, save_dataset
from gmgn_problems.loading import as_dataset
from gmgn_problems.store import to_tree
from tests.memory.systems import TIMES, X, receptance, records
from tests.truth import (
    box_mesh,
    log_kernel,
    sine_pairs,
    square_pairs,
    string_ends,
    string_kernel,
    string_pairs,
)

SMALL = ["model.network.width=8", "model.network.depth=2"]
SHORT = [*SMALL, "training.steps=12"]
WITH_TRIALS = [*SMALL, "training.steps=1000", "training.pairs=256"]
# By name: the dataset, and the settings.
RUNS = {
    "line": ("line", [*SHORT, "model.levels=2", "model.correction_range=2"]),
    "plane": ("plane", [*SHORT, "model.levels=1", "model.correction_range=1"]),
    "mask": ("mask", SHORT),
    "sensors": ("sensors", [*SHORT, "model.levels=1", "model.self_term=true"]),
    "offset": ("offset", SHORT),
    "channels": ("channels", SHORT),
    "gl": ("line", [*SHORT, "model=gl"]),
    "gl_aug": ("plane", [*SHORT, "model=gl_aug", "model.p=0.5"]),
    "paper": ("line", [*SHORT, "recipe=paper", "training.batch_size=5"]),
    "paper_gl": ("plane", [*SHORT, "recipe=paper", "model=gl"]),
    "paper_gl_aug": ("line", [*SHORT, "recipe=paper", "model=gl_aug"]),
    "trials": ("line", WITH_TRIALS),
    "ring": ("ring", SHORT),
    "equation": ("line", ["model.network.kernel=equation"]),
    "mesh": ("mesh", [*SHORT, "model.levels=1"]),
    "system": ("system", [*SHORT, "model.network.kernel=augnn"]),
    "series": ("line", SMALL),
    "power": ("power", SMALL),
    "decaying": ("line", [*SHORT, "model.network.kernel=decaying"]),
    "watched": ("noisy", [*SMALL, "training.pairs=256", "model.network.compiled=false"]),
    "cube": ("cube", SHORT),
    "waves": ("waves", SHORT),
    "complex": ("complex", [*SHORT, "model.network.kernel=augnn"]),
    "complex_gl": ("complex", [*SHORT, "model=gl"]),
    "walls": ("walls", SHORT),
    "walls_alone": ("walls_alone", SHORT),
    "family": ("family", [*SHORT, "model.network.kernel=augnn"]),
    "polynomials": ("polynomials", [*SHORT, "model.network.kernel=augnn"]),
    "matrix": ("matrix", ["model.network.kernel=pairs"]),
    "blocks": ("blocks", ["model.network.kernel=shifted"]),
    "records": ("records", SMALL),
    "sweep": ("sweep", []),
    "tables": ("tables", SHORT),
    "rough_power": ("plane", [*SHORT, "model.network.singularity=-0.5"]),
    "wall_channels": ("wall_channels", SHORT),
}
# By name: the run that it is a part of, and the checkpoints written before it was stopped.
STOPPED = {
    "in_a_trial": ("trials", 150),
    "early": ("trials", 600),
    "late": ("trials", 1390),
    "half_way": ("plane", 8),
    "half_way_mesh": ("mesh", 8),
    "half_way_system": ("system", 8),
    "half_way_paper": ("paper", 8),
    "choosing": ("watched", 300),
    "watching": ("watched", 800),
    "half_way_family": ("family", 8),
    "half_way_walls": ("walls", 8),
}


@cache
def datasets():
    x, sensors = np.linspace(0, 1, 33), np.random.default_rng(0).random(11)
    (f1, u1), (f2, u2) = (sine_pairs(12, x, modes=8, seed=seed) for seed in (0, 1))
    (nodes, cells), mu = box_mesh(7), np.resize([1.0, 2], 24)
    g, (f, u) = np.random.default_rng(0).random((24, 2)), string_pairs(x, mu + 0.5j, modes=8)
    few, many = np.resize([1.0, 1.5, 2], 36), np.linspace(1, 2, 36)
    rim = nodes[(np.abs(nodes - 0.5) > 0.499).any(1)]
    slopes = np.random.default_rng(0).normal(size=(16, 2))
    on_mesh = {"points": nodes, "cells": cells, "g": slopes @ rim.T, "boundary_points": rim}
    inner_f, inner_u = square_pairs(16, nodes, modes=2)
    taps, lines = np.arange(1, 10) / 10, np.linspace(1, 25, 60)
    sweep = receptance(sensors[:4], taps, lines)
    matrix = string_kernel(sensors[:, None], taps, 2.0).real
    plane = generate("slab2d", grid=9, train=12, test=2, length_scale=0.5)
    blocks = [np.concatenate([plane[f"{part}/{v}"] for part in ("train", "test")]) for v in "fu"]
    both = np.stack([slopes, slopes[::-1]], axis=1)
    return {
        "matrix": from_arrays(matrix=matrix, x=sensors, y=taps),
        "blocks": from_arrays(*blocks, loads="cells", test=2),
        "records": from_arrays(*records(5, TIMES[:60]), t=TIMES[:60], x=X, test=1),
        "sweep": from_arrays(matrix=sweep, x=sensors[:4], y=taps, frequency=lines),
        "tables": generate("darcy2d", grid=11, train=60, test=2, length_scale=0.6),
        "wall_channels": from_arrays(None, both @ nodes.T, **on_mesh | {"g": both @ rim.T}, test=2),
        "power": to_tree(dataclasses.replace(power := power_law(0.45, 65, 20), test=power.train)),
        "noisy": generate("poisson2d", grid=7, train=12, test=2, length_scale=1, noise=0.2),
        "cube": generate("poisson3d", grid=5, train=6, test=2, length_scale=1),
        "waves": generate("helmholtz2d", grid=33, train=8, test=1, length_scale=0.3),
        "complex": from_arrays(*string_pairs(x, np.full(16, 2 + 0.5j), modes=8), test=2),
        "walls": from_arrays(inner_f, inner_u + slopes @ nodes.T, **on_mesh, test=2),
        "walls_alone": from_arrays(None, slopes @ nodes.T, **on_mesh, test=2),
        "family": from_arrays(*string_pairs(x, few, modes=8), mu=few, test=3),
        "polynomials": from_arrays(*string_pairs(x, many, modes=8), mu=many, test=3),
        "mesh": from_arrays(*square_pairs(8, nodes, modes=2), points=nodes, cells=cells),
        "system": from_arrays(f, u + string_ends(x, mu + 0.5j, g), g=g, mu=mu, test=2),
        "line": generate("poisson1d", grid=33, train=12, test=3, length_scale=0.1),
        "plane": generate("darcy2d", grid=11, train=8, test=2, length_scale=0.6),
        "mask": generate("disk2d", grid=9, train=8, test=2, length_scale=0.6),
        "sensors": from_arrays(*sine_pairs(12, sensors, x, modes=8), x=sensors, y=x),
        "offset": from_arrays(f1, u1 + 1 + x, x=2 + 3 * x),
        "ring": from_arrays(f1, u1, x=np.arange(33) / 33, periodic=True),
        "channels": from_arrays(np.stack([f1, f2], 1), np.stack([u1, u1 - u2, 9 * u2], 1)),
    }


def sources(store):
    """The test split's; or, of records and matrices, some of the training split's."""
    data = as_dataset(store)
    return torch.tensor(
        data.train.f[:3].real if data.memory or not len(data.test.f) else data.test.f
    )


def outputs(model, f):
    """What a program can ask of a model."""
    finer = [2 * size - 1 for size in f.shape[2:]]
    where = {"grid_shape": finer}
    if model.geometry.mesh:
        finer, where = [81], dict(zip(("points", "cells"), box_mesh(9), strict=True))
    if model.geometry.is_at_sites:
        finer, where = [5], {"points": np.linspace(0.2, 0.8, 5)[:, None]}
    g, mu, has_kernel = {}, {}, True
    if hasattr(model, "core"):
        g = {"g": torch.ones(len(f), *model.g_shape)} if len(model.boundary_points) else {}
        mu = {"mu": 1.4} if model.basis.parameters else {}
        has_kernel = model.core is not None
    on_finer = torch.linspace(0, 1, int(np.prod(finer))).view(finer).expand(1, f.shape[1], *finer)
    first_g = {name: values[:1] for name, values in g.items()}
    with torch.no_grad():
        found = {
            "forward": model(f, **g, **mu).numpy(),
            "frozen": model.freeze(**mu)(f, **g).numpy(),
            "finer": model.freeze(**where, **mu)(on_finer * has_kernel, **first_g).numpy(),
        }
        if has_kernel:
            found["kernel"] = model.kernel_to_xarray(**mu).values.ravel()[::37]
        x, y = torch.linspace(0, 99, 40 * model.geometry.dim).sin().square().view(2, 20, -1)
        if model.modes.are_known:
            found["at_a_frequency"] = model.kernel(x, y, frequency=8.0).numpy()
            found["step_response"] = model.step_response(x, y, 0.05).numpy()
        if model.trust:
            found["kernel_std"] = model.kernel_std(x, y, **mu).numpy()
    return found


def bare_outputs(network, mlmi):
    x, y = torch.linspace(0, 1, 40).sin().view(2, 10, 2)
    f = torch.linspace(0, 9, 13 * 9).sin().view(1, 1, 13, 9)
    with torch.no_grad():
        return {"AugNN": network(x, y).numpy(), "MLMI": mlmi(log_kernel(0.1), f).numpy()}


def train_and_stop(checkpoints, *arguments, **options):
    """With a clock that races, every step is followed by a checkpoint."""
    save, count, clock = torch.save, itertools.count(), itertools.count(0, 100)

    def save_or_stop(*arguments):
        if next(count) == checkpoints:
            raise KeyboardInterrupt
        save(*arguments)

    with (
        patch("time.monotonic", lambda: next(clock)),
        patch("torch.save", save_or_stop),
        contextlib.suppress(KeyboardInterrupt),
    ):
        train(*arguments, **options, progress=False)


def write(folder, names):
    expected = {}
    for name, tree in datasets().items():
        if any(RUNS[run][0] == name for run in names):
            save_dataset(tree, folder / f"data/{name}.zarr")
    for name in names:
        data, settings = RUNS[name]
        store, run = folder / f"data/{data}.zarr", folder / "runs" / name
        train(store, overrides=settings, out=run, progress=False)
        (run / "report.html").unlink()
        found = outputs(load_model(run), sources(store))
        expected |= {f"{name} {key}": values for key, values in found.items()}
    for name, (run, checkpoints) in STOPPED.items():
        if run not in names:
            continue
        data, settings = RUNS[run]
        store, out = folder / f"data/{data}.zarr", folder / "stopped" / name
        train_and_stop(checkpoints, store, overrides=settings, out=out)
    torch.manual_seed(0)
    network = AugNN(2, 2, 3, domain=[[0, 1], [-1, 2]], width=6, features=["diagonal", "walls"])
    mlmi = MLMI([13, 9], levels=1, correction_range=1)
    network.save(folder / "AugNN.mdlus")
    mlmi.save(folder / "MLMI.mdlus")
    np.savez(folder / "expected.npz", **expected, **bare_outputs(network, mlmi))


if __name__ == "__main__":
    torch.set_num_threads(1)
    with tempfile.TemporaryDirectory() as scratch:
        write(Path(scratch), sys.argv[2:] or list(RUNS))
        shutil.make_archive(sys.argv[1].removesuffix(".zip"), "zip", scratch)
