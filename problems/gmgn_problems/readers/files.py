"""The variables of a dataset that is one file, two files or a folder."""

import re
from pathlib import Path

from gmgn_problems.errors import InputError, left_out, listing, log
from gmgn_problems.readers import (
    containers,
    dimensions,
    joining,
    mesh_files,
    names,
    stacking,
    tables,
    units,
)
from gmgn_problems.readers.containers import universal
from gmgn_problems.readers.options import ReadOptions
from gmgn_problems.readers.variables import Variables, reading
from gmgn_problems.store import is_zarr

ONE_ARRAY_SUFFIXES = (".npy", ".xlsx", *tables.TEXT_SUFFIXES)


def read_files(path: Path, u_path: Path | None, options: ReadOptions) -> Variables:
    if u_path is not None:
        return _two_files(path, u_path, options)
    variables = read_file(path, path.stem, options, is_whole=True)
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


def read_file(path: Path, name: str, options: ReadOptions, is_whole: bool = False) -> Variables:
    """A file of one array gives it this `name`. `is_whole` if it is all of the data."""
    if not path.exists():
        raise InputError(f"There is no file {path}. Check the path.")
    with reading(str(path)):
        variables = _as_stored(path, name, options, is_whole)
    joined = stacking.with_fields_joined(variables, options.fields)
    return {key: units.in_one_piece(variable) for key, variable in joined.items()}


def _as_stored(path: Path, name: str, options: ReadOptions, is_whole: bool) -> Variables:
    if path.suffix.lower() in universal.SUFFIXES:
        return universal.read(path, options.response)
    if mesh_files.is_mesh(path):
        return mesh_files.read([path], options.fields)
    if (contents := containers.open_container(path, name)) is not None:
        return dimensions.with_entries(contents)
    if path.is_dir():
        return _folder(path, options)
    containers.refuse_other_format(path)
    if containers.first_bytes(path).startswith(containers.ZIP):
        return joining.gathered(tables.read_workbook(path, name, options, is_whole), options)
    if path.suffix.lower() in (
        "",
        ".xls",
        *tables.TEXT_SUFFIXES,
    ):  # as OpenFOAM and ANSYS name text
        return tables.read_text(path, name, options, is_whole)
    raise InputError(
        f"{path} is empty or not in a format that gmgn reads. Give {containers.FORMATS}."
    )


def _two_files(first: Path, second: Path, options: ReadOptions) -> Variables:
    """f's and u's; or, if each holds both, the training and the test split."""
    sides = read_file(first, "f", options), read_file(second, "u", options)
    if first.samefile(second) or not all(joining.holds_both(side, options) for side in sides):
        return joining.joined(*sides, options)
    if re.search("test|val", first.stem.lower()) and "train" in second.stem.lower():
        first, second = second, first
        sides = sides[::-1]
    log.info("Both files hold f and u: %s is to train, and %s to test.", first, second)
    return joining.as_splits(*sides, options)


def inputs_in(folder: Path, options: ReadOptions) -> list[Path]:
    """Files named as variables would be, such as f.npy; mesh files; or a file for each sample."""
    entries = [entry for entry in folder.iterdir() if not entry.name.startswith((".", "~$"))]
    entries.sort(key=lambda entry: names.natural(entry.name))
    arrays = [entry for entry in entries if entry.suffix.lower() in ONE_ARRAY_SUFFIXES]
    fields = [entry for entry in arrays if _is_a_field(entry.stem, options)]
    extras = [entry for entry in arrays if _is_an_extra(entry.stem, options)]
    meshes = list(filter(mesh_files.is_mesh, entries))
    if not fields and not meshes:
        readable = [entry for entry in entries if entry not in extras and _is_readable(entry)]
        fields = [entry for entry in readable if re.search(r"\d", entry.name)] or readable
    return fields + extras + meshes


def _folder(path: Path, options: ReadOptions) -> Variables:
    if not (inputs := inputs_in(path, options)):
        raise InputError(f"The folder {path} has no data. Give {containers.FORMATS}.")
    meshes, pieces = mesh_files.without_pieces(list(filter(mesh_files.is_mesh, inputs)))
    chosen = {e.name if e.is_dir() else e.stem: e for e in inputs if not mesh_files.is_mesh(e)}
    parts = {title: read_file(entry, title, options) for title, entry in chosen.items()}
    variables = joining.gathered(parts, options)
    has_responses = any(names.role_of(names.without_split(key)) == "u" for key in variables)
    if has_responses and (len(meshes) > 1 or any(map(names.is_geometry, variables))):
        meshes = []
    if meshes:
        on_the_mesh = mesh_files.read(meshes, options.fields).items()
        variables = {
            k: v for k, v in on_the_mesh if not (has_responses and names.role_of(k))
        } | variables
    if unused := set(path.glob("[!.]*")).difference(chosen.values(), meshes, pieces):
        left_out("in %s, %s.", path, listing(sorted(entry.name for entry in unused)))
    return variables


def _is_a_field(stem: str, options: ReadOptions) -> bool:
    role = names.role_of(names.without_split(stem))
    is_named_otherwise = {"f": options.f_name, "u": options.u_name}.get(str(role))
    is_a_role = role in ("f", "u", "matrix") and not is_named_otherwise
    return is_a_role or names.is_named(stem, options.fields)


def _is_an_extra(stem: str, options: ReadOptions) -> bool:
    """Whether a file of this name says where or under what conditions the samples were taken."""
    is_place = names.is_geometry(stem) or names.is_coordinate_title(stem)
    return is_place or names.condition_of(stem) is not None or stem in options.places


def _is_readable(entry: Path) -> bool:
    suffixes = (*ONE_ARRAY_SUFFIXES, *containers.SUFFIXES)
    return entry.is_dir() and not is_zarr(entry) or entry.suffix.lower() in suffixes
