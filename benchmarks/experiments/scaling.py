"""The default recipe on Poisson's equation in a square, with 16 and 12 times the points.

python -m benchmarks.experiments.scaling

Each size is trained by a process of its own, from a store, with 200 samples and 20 to test.
"""

import tempfile
import time
from functools import partial
from pathlib import Path

import numpy as np
import xarray as xr

from benchmarks.experiments.other_systems import moved_to_a_mesh
from benchmarks.experiments.records import Record, load, run_once
from benchmarks.experiments.resident import in_a_new_process, peak_bytes
from benchmarks.experiments.tables import Rows, error, gigabytes
from gmgn_plugin import train
from gmgn_problems import generate, save_dataset
from gmgn_problems.catalog.mesh_problem import KERNEL_ROWS
from gmgn_problems.dataset import Dataset, ExactKernel
from gmgn_problems.loading import as_dataset
from gmgn_problems.meshing import polygon_mesh
from gmgn_problems.store import to_tree

SIZES = {"small": "65² points", "large": "257² points", "mesh": "A mesh of 50,000 nodes"}
SPACING = 1 / 208


def kernel_of_the_square(x: np.ndarray, y: np.ndarray) -> np.ndarray:
    """(x, y): that of a strip, and its images in the other two walls."""
    (x1, x2), (y1, y2) = np.pi * x.T[..., None], np.pi * y.T
    total = np.zeros((len(x), len(y)))
    for shift in 2 * np.pi * np.arange(-4, 5):
        for sign in 1, -1:
            along = np.cosh(x2 - sign * y2 + shift)
            apart = [(along - np.cos(x1 + side * y1)).clip(min=1e-300) for side in (1, -1)]
            total += sign * np.log(apart[0] / apart[1])
    return total / (4 * np.pi)


def on_a_mesh(fine: Dataset) -> xr.DataTree:
    mesh = polygon_mesh(np.array([[0.0, 0], [1, 0], [1, 1], [0, 1]]), [], SPACING)
    rows = np.sort(np.random.default_rng(0).permutation(mesh.size)[:KERNEL_ROWS])
    values = kernel_of_the_square(mesh.points[rows], mesh.points)[:, None, None]
    return to_tree(moved_to_a_mesh(fine, mesh, ExactKernel(rows, values, True), degree=5))


def trained(store: Path) -> Record:
    start = time.perf_counter()
    model, history = train(store, progress=False)
    record = {key: history[key] for key in ("solution_error", "kernel_error", "chosen")}
    costs = {"seconds": time.perf_counter() - start, "peak_bytes": peak_bytes()}
    return record | costs | {"points": model.geometry.sources.size}


def run() -> Record:
    small, large = (generate("poisson2d", grid=size, test=20) for size in (65, 257))
    record = {}
    with tempfile.TemporaryDirectory() as folder:
        for name, tree in zip(SIZES, (small, large, on_a_mesh(as_dataset(large))), strict=True):
            save_dataset(tree, store := Path(folder, f"{name}.zarr"))
            record[name] = in_a_new_process(partial(trained, store))
    return record


def table() -> Rows:
    record = load("scaling")["poisson2d"]
    rows = [["", "Time", "Over that of 65²", "Memory", "ε_u", "ε_G"]]
    for name, title in SIZES.items():
        found = record[name]
        ratio = found["seconds"] / record["small"]["seconds"]
        rows.append(
            [title, f"{found['seconds']:.0f} s", f"{ratio:.1f}", gigabytes(found)]
            + [error(found[key]) for key in ("solution_error", "kernel_error")]
        )
    return rows


if __name__ == "__main__":
    run_once("scaling", "poisson2d", run)
