"""Getting a dataset from whatever names one: a problem, a store, files or arrays."""

import dataclasses
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr
from scipy import sparse

from gmgn_problems.dataset import Dataset
from gmgn_problems.errors import InputError, unknown
from gmgn_problems.progress import phase
from gmgn_problems.readers.assemble import assemble
from gmgn_problems.readers.containers.zarrs import is_store, open_store
from gmgn_problems.readers.files import read_files
from gmgn_problems.readers.options import ReadOptions
from gmgn_problems.readers.variables import in_memory
from gmgn_problems.store import from_tree, to_tree


def open_dataset(path: str | Path, u_path: str | Path | None = None, **options: Any) -> xr.DataTree:
    """Read a store, or any file that ``gmgn import`` reads.

    Parameters
    ----------
    path : path
        A file or a folder.
    u_path : path, optional
        The file of u, if `path` holds only f.
    **options
        The flags of ``gmgn import``, such as ``test=20`` or ``sample_axis="last"``.

    Returns
    -------
    xarray.DataTree
        ``tree["train"]["f"]`` and ``["u"]`` are (sample, channel, *grid); so are those of "test".

    Examples
    --------
    >>> import numpy as np
    >>> from gmgn_problems import open_dataset
    >>> f = np.random.default_rng(0).normal(size=(20, 51))
    >>> np.savez("pairs.npz", f=f, u=f.cumsum(1), x=np.linspace(0, 2, 51))
    >>> open_dataset("pairs.npz", test=5)["test/u"].shape
    (5, 1, 51)
    """
    return to_tree(_read(Path(path), u_path, _options(options)))


def from_arrays(
    f: Any = None,
    u: Any = None,
    *,
    matrix: Any = None,
    x: Any = None,
    y: Any = None,
    mask: Any = None,
    points: Any = None,
    cells: Any = None,
    weights: Any = None,
    g: Any = None,
    boundary_points: Any = None,
    mu: Any = None,
    t: Any = None,
    frequency: Any = None,
    **options: Any,
) -> xr.DataTree:
    """A dataset from arrays (samples, *grid) or (samples, channels, *grid).

    `x` says where u is and `y` where f is, each as a vector, a list of vectors (one per axis) or
    an array of points. The other arrays are those that a file has under the same names; `points`
    may also be a ``physicsnemo.mesh.Mesh``, and with `g`, `f` may be None. `options` are those of
    `open_dataset`, such as ``loads="points"``.

    In place of f and u, `matrix` (sensors, sources) may hold the responses at `x` to unit point
    loads at `y`, with NaN where none was measured. Channels follow as (out, in).

    With the times `t`, f and u are records: (records, times, *grid). With `frequency`, in hertz,
    they or the matrix are a sweep, and lead with an axis of lines.

    Examples
    --------
    >>> import numpy as np
    >>> from gmgn_problems import from_arrays
    >>> f = np.random.default_rng(0).normal(size=(20, 51))
    >>> from_arrays(f, f.cumsum(1), x=np.linspace(0, 2, 51), test=5)["train/f"].shape
    (15, 1, 51)
    """
    if matrix is None:
        options = {"sample_axis": "first"} | options
    elif f is not None or u is not None:
        raise InputError("A matrix stands in for f and u. Give it alone, with x and y.")
    if hasattr(points, "cells"):
        points, cells = points.points, points.cells if len(points.cells) else None
    arrays = {"f": f, "u": u, "mask": mask, "points": points, "cells": cells, "weights": weights}
    arrays |= {"g": g, "boundary_points": boundary_points, "mu": mu, "matrix": matrix}
    arrays |= {"t": t, "frequency": frequency}
    options = options if t is None else {"time": "t"} | options
    for letter, given in ("x", x), ("y", y):
        per_axis = isinstance(given, list | tuple) and len(given) <= 3 and np.ndim(given[0]) == 1
        arrays |= (
            {f"{letter}{k + 1}": a for k, a in enumerate(given)} if per_axis else {letter: given}
        )
    arrays = {k: v.detach().cpu() if hasattr(v, "detach") else v for k, v in arrays.items()}
    variables = in_memory(**{k: _as_array(v) for k, v in arrays.items() if v is not None})
    return to_tree(assemble(variables, _options(options)))


def _as_array(values: Any) -> np.ndarray:
    """A copy, so that the dataset does not change with the caller's array."""
    if sparse.issparse(values):
        return values.toarray()
    return np.asarray(values).copy("K")


def as_dataset(data: Any, u: Any = None, **options: Any) -> Dataset:
    if isinstance(data, xr.DataTree):
        return from_tree(data)
    if not isinstance(data, str | Path):
        if u is None:
            raise InputError("Give a problem's name, a file, a dataset, or two arrays: f and u.")
        return from_tree(from_arrays(data, u, **options))
    if is_store(Path(data)) or Path(data).is_file():
        return _read(Path(data), u, _options(options))
    # Their solvers are slow to import.
    from gmgn_problems.catalog import PROBLEMS
    from gmgn_problems.generation import generate

    if data in PROBLEMS:
        _refuse_options(_options(options), "a problem", "Use `gmgn generate`")
        return _with_loads(from_tree(generate(str(data))), _options(options))
    if not Path(data).exists() and Path(data).stem == str(data):
        raise unknown("problem or file", data, PROBLEMS)
    return _read(Path(data), u, _options(options))


def _options(given: dict[str, Any]) -> ReadOptions:
    fields = {field.name: field.metadata for field in dataclasses.fields(ReadOptions)}
    for name, value in given.items():
        if name not in fields:
            raise unknown("option", name, fields)
        if value is not None and value not in fields[name].get("choices", [value]):
            raise unknown(name, value, fields[name]["choices"])
    return ReadOptions(**given)


def _refuse_options(options: ReadOptions, what: str, remedy: str) -> None:
    for name, value in vars(options).items():
        if value is not None and name != "loads":
            raise InputError(f"--{name.replace('_', '-')} does not apply to {what}. {remedy}.")


def _with_loads(data: Dataset, options: ReadOptions) -> Dataset:
    return dataclasses.replace(data, loads=options.loads or data.loads)


def _read(path: Path, u_path: str | Path | None, options: ReadOptions) -> Dataset:
    if u_path is None and is_store(path):
        _refuse_options(options, "a store, whose layout and split are fixed", "Leave it out")
        return _with_loads(open_store(path), options)
    with phase(f"reading {path}"):
        variables = read_files(path, Path(u_path) if u_path else None, options)
        data = assemble(variables, options)
    used = {name: np.asarray(v).tolist() for name, v in vars(options).items() if v is not None}
    if [variable.is_table for variable in variables.values()] == [True, True]:
        used["plain_tables"] = True  # so that predict sees no coordinates in a first row
    files = [Path(file).name for file in (path, u_path) if file]
    return dataclasses.replace(data, origin={"files": files, **used})
