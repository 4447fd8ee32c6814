"""The variables of a dataset that is one file, two files or a folder of files."""

from pathlib import Path

import numpy as np

from gmgn_problems.errors import InputError
from gmgn_problems.readers import roles
from gmgn_problems.readers.containers import Variable, Variables, open_variables
from gmgn_problems.readers.options import ReadOptions
from gmgn_problems.readers.table import read_table
from gmgn_problems.store import is_zarr

TEXT_SUFFIXES = (".csv", ".tsv", ".txt", ".dat")


def in_memory(**arrays: np.ndarray) -> Variables:
    return {name: Variable(name, a.shape, a.view) for name, a in arrays.items()}


def read_file(path: Path, role: str | None = None) -> Variables:
    """A table's values take the name `role`, and any coordinates in it the name that suits."""
    if path.suffix.lower() not in TEXT_SUFFIXES:
        return open_variables(path)
    table, name = read_table(path), role or path.stem
    field = Variable(name, table.values.shape, table.values.view, entries=table.names)
    if table.row_coordinates is None:
        return {name: field}
    if not table.values.size:
        return in_memory(**{name: table.row_coordinates})
    return {name: field} | in_memory(**{"y" if role == "f" else "x": table.row_coordinates})


def read_files(path: Path, u_path: Path | None, options: ReadOptions) -> Variables:
    if u_path is not None:
        return _pair(path, u_path, options)
    if path.is_dir() and not is_zarr(path):
        return _folder(path, options)
    if path.is_file() and path.suffix.lower() in (".npy", *TEXT_SUFFIXES):
        raise InputError(f"{path} holds one array. Give two files, f's and then u's.")
    return read_file(path)


def _folder(path: Path, options: ReadOptions) -> Variables:
    """Files named as variables would be: f.npy, u.npy, x.npy."""
    files = {
        p.stem: p for p in sorted(path.iterdir()) if p.suffix.lower() in (".npy", *TEXT_SUFFIXES)
    }
    stems = {stem: Variable(stem, (), list) for stem in files}
    f, u = (
        roles.require(stems, r, n).name for r, n in (("f", options.f_name), ("u", options.u_name))
    )
    variables = _pair(files.pop(f), files.pop(u), options)
    wanted = {*(options.x_name or ()), *(options.y_name or ()), options.mask_name}
    for stem, file in files.items():
        if stem in wanted or roles.is_geometry(stem):
            variables |= read_file(file)
    return variables


def _pair(f_path: Path, u_path: Path, options: ReadOptions) -> Variables:
    sides, fields = [read_file(f_path, "f"), read_file(u_path, "u")], {}
    for side, role, name in zip(sides, "fu", (options.f_name, options.u_name), strict=True):
        data = [v for key, v in side.items() if not roles.is_geometry(key)]
        data = data if len(side) > 1 else list(side.values())
        field = data[0] if len(data) == 1 else roles.require(side, role, name)
        fields[name or role] = side.pop(field.name)
    _require_one_order(*fields.values())
    first, second = sides
    for key in first.keys() & second.keys():
        if roles.is_geometry(key) and not np.array_equal(first[key].load(), second[key].load()):
            if key.lower() != "x" or "y" in map(str.lower, first | second):
                raise InputError(
                    f"'{key}' differs between the files. Name f's y1, y2 and u's x1, x2."
                )
            first["y"] = first.pop(key)  # each file calls its own line x
    if not first and not second and f_path.suffix.lower() in TEXT_SUFFIXES:
        return _without_rulers(fields)
    return first | second | fields


def _require_one_order(*fields: Variable) -> None:
    """Tables are paired by position, so names that say otherwise would be silently ignored."""
    for kind, f, u in zip(("rows", "columns"), fields[0].entries, fields[-1].entries, strict=False):
        if f != u and sorted(f) == sorted(u):
            theirs = next(pair for pair in zip(f, u, strict=True) if pair[0] != pair[1])
            raise InputError(
                f"The two files name their {kind} in different orders: f has '{theirs[0]}' where "
                f"u has '{theirs[1]}'. Sort both the same way."
            )


def _without_rulers(fields: Variables) -> Variables:
    """Take a first row or column as coordinates if, in both tables, it runs over one range."""
    tables = [field.load() for field in fields.values()]
    for axis in (0, 1):
        lines = [table.take(0, axis) for table in tables]
        steps = [np.diff(line) for line in lines]
        if all(len(s) > 3 and ((s > 0).all() or (s < 0).all()) for s in steps) and np.allclose(
            lines[0][[0, -1]], lines[1][[0, -1]], rtol=0, atol=max(np.abs(s).max() for s in steps)
        ):
            rest = (np.delete(table, 0, axis) for table in tables)
            return in_memory(**dict(zip(fields, rest, strict=True)), y=lines[0], x=lines[1])
    return fields
