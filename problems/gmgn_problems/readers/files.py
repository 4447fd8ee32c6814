"""The variables of a dataset that is one file, two files or a folder of files."""

import re
from dataclasses import replace
from pathlib import Path

import numpy as np

from gmgn_problems.errors import InputError, log
from gmgn_problems.readers import containers, names, roles, tables
from gmgn_problems.readers.complex_parts import with_parts_joined
from gmgn_problems.readers.containers import mesh_files
from gmgn_problems.readers.matrix import find_matrix
from gmgn_problems.readers.options import ReadOptions
from gmgn_problems.readers.samples_in_groups import stacked_groups
from gmgn_problems.readers.tables.frame import is_monotonic
from gmgn_problems.readers.variables import Variable, Variables, in_memory, reading
from gmgn_problems.store import is_zarr

ONE_ARRAY_SUFFIXES = (".npy", ".xlsx", *tables.TEXT_SUFFIXES)


def is_table(path: Path) -> bool:
    return path.suffix.lower() in (".xlsx", *tables.TEXT_SUFFIXES)


def read_file(
    path: Path, role: str | None = None, options: ReadOptions | None = None, is_whole: bool = False
) -> Variables:
    """A table that holds one array gives it the name `role`. `is_whole` if it is all the data."""
    named = (options.f_name, options.u_name) if options else ()
    return with_parts_joined(_as_stored(path, role, is_whole), named)


def _mesh_files(path: Path) -> list[Path]:
    if path.is_dir():
        return [] if is_zarr(path) else mesh_files.files_in(path)
    if path.suffix.lower() in mesh_files.SUFFIXES:
        return [path]
    return []


def _as_stored(path: Path, role: str | None, is_whole: bool) -> Variables:
    if not path.exists():
        raise InputError(f"There is no file {path}. Check the path.")
    if meshes := _mesh_files(path):
        variables = mesh_files.read(meshes)
        for file in sorted(path.iterdir()) if path.is_dir() else []:
            if file.suffix.lower() in ONE_ARRAY_SUFFIXES and _is_an_extra(file.stem):
                variables |= read_file(file)
        return variables
    if (contents := containers.open_container(path)) is not None:
        return stacked_groups(contents)
    containers.refuse_other_format(path)
    if containers.first_bytes(path).startswith(b"PK\x03\x04"):
        return _sheets(tables.read_workbook(path, role or path.stem, is_whole))
    if path.suffix.lower() in tables.TEXT_SUFFIXES:
        with reading(str(path)):
            return tables.read_text(path, role or path.stem, is_whole)
    raise InputError(
        f"{path} is empty or not in a format that gmgn reads. Give {containers.FORMATS}."
    )


def read_files(path: Path, u_path: Path | None, options: ReadOptions) -> Variables:
    if u_path is not None:
        return _two_files(path, u_path, options)
    if path.is_dir() and not is_zarr(path) and (_has_arrays(path) or not _mesh_files(path)):
        return _folder(path, options)
    variables = read_file(path, options=options, is_whole=True)
    is_a_matrix = {"matrix", "x", "y"} == variables.keys()
    if path.suffix.lower() in ONE_ARRAY_SUFFIXES and path.stem in variables and not is_a_matrix:
        variables[path.stem].load()  # a pickle is refused as such
        raise InputError(
            f"{path} holds one array, shaped {variables[path.stem].shape}. Give two files, f's and "
            "then u's, with a sample in each row; one table with columns sample, x, f and u; or a "
            "measured matrix, with the sensors' positions in its first column and the loads' in "
            "its first row."
        )
    return variables


def _sheets(sheets: list[Variables]) -> Variables:
    f, u = ([s for s in sheets if role in map(names.role_of, s)] for role in "fu")
    if len(f) != 1 or len(u) != 1 or f[0] is u[0]:
        return {key: variable for sheet in sheets for key, variable in sheet.items()}
    variables = _joined(f[0], u[0], ReadOptions(), from_tables=True)
    others = [sheet for sheet in sheets if sheet is not f[0] and sheet is not u[0]]
    return variables | {key: variable for sheet in others for key, variable in sheet.items()}


def _has_arrays(folder: Path) -> bool:
    files = (path for path in folder.iterdir() if path.suffix.lower() in ONE_ARRAY_SUFFIXES)
    return any(names.role_of(path.stem.removesuffix("_train")) == "u" for path in files)


def _is_an_extra(stem: str) -> bool:
    """Whether a file of this name says where or under what conditions the samples were taken."""
    is_place = names.is_geometry(stem) or names.is_coordinate_title(stem)
    return is_place or names.condition_of(stem) is not None


def _folder(path: Path, options: ReadOptions) -> Variables:
    """Files named as variables would be: f.npy, u.npy, x.npy."""
    files = {p.stem: p for p in sorted(path.iterdir()) if p.suffix.lower() in ONE_ARRAY_SUFFIXES}
    stems = {stem: Variable(stem, (), list) for stem in files}
    has_no_source = "g" in files and not any(names.role_of(stem) == "f" for stem in files)
    measured = find_matrix(stems, options)
    is_one_file = measured or (has_no_source and not options.f_name)
    splits = [] if is_one_file else roles.find_pairs(stems, options)
    variables: Variables = {}
    if not splits:
        variables = read_file(
            files.pop((measured or roles.require(stems, "u", options.u_name)).name)
        )
    elif len(splits) > 1:
        for split, (f, u) in zip(("train", "test"), splits, strict=True):
            part = _two_files(files.pop(f.name), files.pop(u.name), ReadOptions())
            variables |= _as_split(part, split, ReadOptions())
    else:
        f, u = splits[0]
        variables = _two_files(files.pop(f.name), files.pop(u.name), options)
    wanted = {*(options.x_name or ()), *(options.y_name or ()), options.mask_name}
    for stem, file in files.items():
        if stem in wanted or _is_an_extra(stem):
            variables |= read_file(file)
        else:
            log.info("Not used: the file %s.", file)
    if len(meshes := _mesh_files(path)) == 1 and not any(map(names.is_geometry, variables)):
        variables |= {k: v for k, v in read_file(meshes[0]).items() if names.is_geometry(k)}
    return variables


def _two_files(first: Path, second: Path, options: ReadOptions) -> Variables:
    """f's and u's; or, if each holds both, the training and the test split."""
    sides = read_file(first, "f", options), read_file(second, "u", options)
    if first.resolve() == second.resolve() or not all(_has_both(s, options) for s in sides):
        return _joined(*sides, options, is_table(first) and is_table(second))
    if re.search("test|val", first.stem.lower()) and "train" in second.stem.lower():
        first, second, sides = second, first, sides[::-1]
    log.info("Both files hold f and u: %s is to train, and %s to test.", first, second)
    for key in sides[0].keys() & sides[1].keys():
        if _is_coordinate(sides[0], key) and _differs(sides[0][key], sides[1][key]):
            raise InputError(
                f"'{key}' differs between the training file and the test file. Train on the first, "
                "then use `gmgn evaluate` on the second."
            )
    return _as_split(sides[1], "test", options) | _as_split(sides[0], "train", options)


def _has_both(variables: Variables, options: ReadOptions) -> bool:
    try:
        roles.find_pairs(variables, options)
    except InputError:
        return False
    return True


def _as_split(variables: Variables, split: str, options: ReadOptions) -> Variables:
    f, u = roles.find_pairs(variables, options)[0]
    others = {
        f"{split}/{names.bare(key)}" if names.condition_of(key) else key: variable
        for key, variable in variables.items()
        if variable is not f and variable is not u
    }
    return others | {f"{split}/f": f, f"{split}/u": u}


def _is_coordinate(variables: Variables, key: str) -> bool:
    along = variables[key].dims
    is_dimension = len(along) == 1 and along[0].lower() not in names.SAMPLE_DIMS
    is_place = names.is_geometry(key) or names.is_coordinate_title(key) or is_dimension
    return is_place and not names.condition_of(key)


def _differs(first: Variable, second: Variable) -> bool:
    return not np.array_equal(first.load().squeeze(), second.load().squeeze(), equal_nan=True)


def _joined(
    first: Variables, second: Variables, options: ReadOptions, from_tables: bool
) -> Variables:
    """f's variables with u's."""
    fields = {}
    for side, role, name in (first, "f", options.f_name), (second, "u", options.u_name):
        field = roles.only_field(side, role, name)
        fields[name or role] = side.pop(field.name)
    _require_one_order(*fields.values())
    if from_tables and not first and not second:
        return without_rulers(fields)
    if any(
        _is_coordinate(first, k) and _differs(first[k], second[k]) for k in first.keys() & second
    ):
        first, fields = _apart(first, fields)
    return first | second | fields


def _apart(variables: Variables, fields: Variables) -> tuple[Variables, Variables]:
    """Each file calls its own points by the same names, so f's get others."""
    (key, f), *rest = fields.items()
    if not f.dims:
        along = [name for name in variables if names.is_geometry(name) and not names.role_of(name)]
        if list(map(str.lower, along)) != ["x"]:
            raise InputError(
                f"{' and '.join(along)} differ between the files. Name f's y1, y2 and u's x1, x2."
            )
        return {"y" if name in along else name: v for name, v in variables.items()}, fields

    def own(name: str) -> str:
        shared = name.lower() in names.SAMPLE_DIMS | names.CHANNEL_DIMS or names.role_of(name)
        return name if shared else f"{name} of f"

    def renamed(variable: Variable) -> Variable:
        return replace(variable, name=own(variable.name), dims=tuple(map(own, variable.dims)))

    return {own(k): renamed(v) for k, v in variables.items()}, {key: renamed(f), **dict(rest)}


def _require_one_order(*fields: Variable) -> None:
    """Tables are paired by position, so names that say otherwise would be silently ignored."""
    for kind, f, u in zip(("rows", "columns"), fields[0].entries, fields[-1].entries, strict=False):
        if f != u and sorted(f) == sorted(u):
            theirs = next(pair for pair in zip(f, u, strict=True) if pair[0] != pair[1])
            raise InputError(
                f"The two files name their {kind} in different orders: f has '{theirs[0]}' where "
                f"u has '{theirs[1]}'. Sort both the same way."
            )


def without_rulers(fields: Variables, ends: np.ndarray | None = None) -> Variables:
    """Take an untitled first row or column as coordinates if it runs over one range in each table.

    For a single table, that range is `ends`.
    """
    arrays = [field.load() for field in fields.values()]
    for axis, kind in enumerate(("row", "column")):
        lines = [array.take(0, axis) for array in arrays]
        if not all(len(line) > 4 and is_monotonic(line) for line in lines):
            continue
        ranges = [np.sort(line[[0, -1]]) for line in lines] + ([] if ends is None else [ends])
        step = max(np.abs(np.diff(line)).max() for line in lines)
        if min(a.shape[axis] for a in arrays) > 1 and np.abs(ranges[0] - ranges[-1]).max() <= step:
            log.info("Guess: the first %s holds the coordinates. Titles settle this.", kind)
            dims = [("sample", f"point of {key}")[:: -1 if axis else 1] for key in fields]
            variables = in_memory(**dict(zip("yx", lines, strict=False)))
            for ruler, (key, field), array, named in zip(
                list(variables.values()), fields.items(), arrays, dims, strict=True
            ):
                rest = array[:, 1:] if axis else array[1:]
                variables[key] = replace(field, shape=rest.shape, fetch=rest.view, dims=named)
                ruler.dims = (f"point of {key}",)
            return variables
    return fields
