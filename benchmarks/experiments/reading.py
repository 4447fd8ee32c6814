"""What ten times the input costs to read, in time and in memory, for each kind of file.

python -m benchmarks.experiments.reading

Memory is the peak of what Python and NumPy allocate, and so leaves out VTK's own copy.
"""

import logging
import tempfile
import tracemalloc
from collections.abc import Callable
from functools import partial
from pathlib import Path
from timeit import timeit

import h5py
import meshio
import numpy as np
import pandas as pd
import xarray as xr

from benchmarks.experiments.records import Record, load, run_once
from gmgn_problems import open_dataset

TURNS = 5
WIDTH = 20  # of the grid, in points
Writer = Callable[[Path, np.ndarray, np.ndarray], object]  # takes fields (2, sample, point), points


def _npz(path: Path, fields: np.ndarray, points: np.ndarray) -> None:
    np.savez(path, f=fields[0], u=fields[1], points=points)


def _netcdf(path: Path, fields: np.ndarray, points: np.ndarray) -> None:
    """With u's samples in another order, under a dimension of their own."""
    runs = np.arange(fields.shape[1])
    arrays = {"f": (("run", "node"), fields[0]), "u": (("case", "node"), fields[1, ::-1])}
    places = {"x": ("node", points[:, 0]), "y": ("node", points[:, 1])}
    xr.Dataset(arrays, places | {"run": runs, "case": runs[::-1]}).to_netcdf(path)


def _numbered(fields: np.ndarray) -> dict[str, np.ndarray]:
    return {f"{'fu'[role]}_{k}": fields[role, k] for role, k in np.ndindex(fields.shape[:2])}


def _groups(path: Path, fields: np.ndarray, points: np.ndarray) -> None:
    with h5py.File(path, "w") as file:
        file.update(_numbered(fields) | {"points": points})


def _wide(path: Path, fields: np.ndarray, points: np.ndarray) -> None:
    table = pd.DataFrame({"x": points[:, 0], "y": points[:, 1]} | _numbered(fields))
    (table.to_excel if path.suffix == ".xlsx" else table.to_csv)(path, index=False)


def _long(path: Path, fields: np.ndarray, points: np.ndarray) -> None:
    sample, point = np.indices(fields.shape[1:]).reshape(2, -1)
    columns = np.column_stack([sample, points[point], fields.reshape(2, -1).T])
    pd.DataFrame(columns, columns=["sample", "x", "y", "f", "u"]).to_csv(path, index=False)


def _vtu(path: Path, fields: np.ndarray, points: np.ndarray) -> None:
    lowest = np.arange(len(points)).reshape(-1, WIDTH)[:-1, :-1].reshape(-1, 1)
    cells = [("quad", lowest + [0, WIDTH, WIDTH + 1, 1])]
    meshio.Mesh(np.pad(points, [(0, 0), (0, 1)]), cells, _numbered(fields)).write(path)


# The file, its writer, and the samples and points of the smaller one.
FILES: dict[str, tuple[str, Writer, tuple[int, int]]] = {
    "NumPy": ("d.npz", _npz, (100, 10_000)),
    "NetCDF, with samples to align": ("d.nc", _netcdf, (100, 10_000)),
    "HDF5, an array a sample": ("d.h5", _groups, (100, 2000)),
    "A wide CSV": ("d.csv", _wide, (50, 1000)),
    "A long CSV": ("d.csv", _long, (30, 600)),
    "A workbook": ("d.xlsx", _wide, (20, 400)),
    "VTU": ("d.vtu", _vtu, (30, 4000)),
}


def _peak(path: Path) -> int:
    tracemalloc.start()
    open_dataset(path)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak


def run(kind: str, factors: tuple[int, int]) -> Record:
    name, write, sizes = FILES[kind]
    with tempfile.TemporaryDirectory() as folder:
        paths = [Path(folder, f"{size}_{name}") for size in ("small", "large")]
        for path, (samples, count) in zip(paths, (sizes, np.multiply(sizes, factors)), strict=True):
            points = np.indices([count // WIDTH, WIDTH]).reshape(2, -1).T / WIDTH
            write(path, np.random.default_rng(0).standard_normal((2, samples, count)), points)
        turns = [[timeit(partial(open_dataset, p), number=1) for p in paths] for _ in range(TURNS)]
        small, large = np.median(turns, axis=0)
        return {
            "time": large / small,
            "memory": _peak(paths[1]) / _peak(paths[0]),
            "seconds": large,
        }


GROWTHS = {"samples": (10, 1), "points": (1, 10)}


def table() -> list[list[str]]:
    runs = load("reading")
    columns = [(growth, cost) for growth in GROWTHS for cost in ("time", "memory")]
    return [["File", *(f"10 × the {growth}: {cost}" for growth, cost in columns)]] + [
        [kind, *(f"{runs[f'{kind}, {growth}'][cost]:.1f}" for growth, cost in columns)]
        for kind in FILES
    ]


if __name__ == "__main__":
    logging.getLogger("gmgn").setLevel(logging.ERROR)
    for kind in FILES:
        for growth, factors in GROWTHS.items():
            run_once("reading", f"{kind}, {growth}", partial(run, kind, factors))
