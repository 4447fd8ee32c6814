"""Which variables are f, u, their coordinates and the mask, from their names and their axes'."""

import re
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from gmgn_problems.errors import InputError, unknown
from gmgn_problems.readers.containers import Variable, Variables
from gmgn_problems.readers.options import ReadOptions

NAMES = {
    "f": (
        "f",
        "forcing",
        "forcings",
        "force",
        "source",
        "sources",
        "rhs",
        "input",
        "inputs",
        "load",
    ),
    "u": ("u", "solution", "solutions", "sol", "response", "responses", "output", "outputs"),
    "mask": ("mask", "inside", "domain_mask"),
}
# Names for all of a field's coordinates at once; x1, x2 and y1, y2 give one axis each.
OUTPUT_COORDINATES = ("x", "x_u", "xu", "sensors", "x_sensors")
SOURCE_COORDINATES = ("y", "x_f", "xf")
SHARED_COORDINATES = ("grid", "coords", "coordinates", "points", "nodes")
SAMPLE_DIMS = {"sample", "samples", "case", "batch", "run", "member", "realization"}
CHANNEL_DIMS = {"channel", "channels", "source_channel", "component", "field"}


def _bare(key: str) -> str:
    return key.rpartition("/")[2].lower()


def named(variables: Variables, name: str) -> Variable:
    keys = (
        [name]
        if name in variables
        else [k for k in variables if name.lower() in (k.lower(), _bare(k))]
    )
    if len(keys) != 1:
        raise unknown("variable", name, variables)
    return variables[keys[0]]


def find(variables: Variables, role: str, name: str | None, split: str = "") -> Variable | None:
    """The variable in a role; with `split`, one named like train/f, f_train or train_f."""
    if name:
        return named(variables, name)
    if split:
        forms = {
            form for n in NAMES[role] for form in (f"{split}/{n}", f"{n}_{split}", f"{split}_{n}")
        }
        keys = [key for key in variables if key.lower() in forms]
    else:
        keys = [key for key in variables if _bare(key) in NAMES[role]]
    if len(keys) > 1:
        raise InputError(f"{' and '.join(keys)} could each be {role}. Choose with --{role}-name.")
    return variables[keys[0]] if keys else None


def require(variables: Variables, role: str, name: str | None) -> Variable:
    if variable := find(variables, role, name):
        return variable
    listing = ", ".join(f"{key} {v.shape}" for key, v in list(variables.items())[:12]) or "nothing"
    raise InputError(f"No variable is named like {role}; found {listing}. Use --{role}-name.")


def _coordinates_by_name(
    variables: Variables, f: Variable, u: Variable
) -> list[tuple[list[str], list[str]]]:
    """The possible readings, likeliest first, as (f's coordinates, u's)."""
    bare: dict[str, list[str]] = {}
    for key, variable in variables.items():
        if variable is not f and variable is not u and np.prod(variable.shape) > 1:
            bare.setdefault(_bare(key), []).append(key)

    def present(names: Sequence[str]) -> list[str]:
        for name in names:
            if len(bare.get(name, [])) > 1:
                raise InputError(f"{' and '.join(bare[name])} clash. Use --x-name and --y-name.")
        return [bare[name][0] for name in names if name in bare]

    def per_axis(letter: str) -> list[str]:
        return present([f"{letter}{gap}{k}" for gap in ("", "_") for k in range(4)])

    sources = per_axis("y") or present(SOURCE_COORDINATES)[:1]
    outputs = per_axis("x") or present(OUTPUT_COORDINATES)[:1]
    shared = present(SHARED_COORDINATES)[:1]
    readings = []
    if len(axes := present("xyz")) > 1:  # x and y may be the two axes of one grid
        readings.append((axes, axes))
    if sources or outputs or shared:
        readings.append((sources or shared or outputs, outputs or shared or sources))
    if outputs and not (sources or shared):  # u at sensors, and f on an even grid
        readings.append(([], outputs))
    if len(axes) > 1:
        readings.append(([], axes))
    return readings or [([], [])]


def is_geometry(key: str) -> bool:
    known = (*OUTPUT_COORDINATES, *SOURCE_COORDINATES, *SHARED_COORDINATES, *NAMES["mask"], "z")
    return _bare(key) in known or re.fullmatch(r"[xy]_?\d", _bare(key)) is not None


def find_pairs(variables: Variables, options: ReadOptions) -> list[tuple[Variable, Variable]]:
    """(f, u), and then the test split's if the file has one."""
    if not (options.f_name or options.u_name):
        found = [[find(variables, r, None, split) for r in "fu"] for split in ("train", "test")]
        splits = [(f, u) for f, u in found if f and u]
        if all(found[0]):
            return splits
    return [(require(variables, "f", options.f_name), require(variables, "u", options.u_name))]


def coordinate_names(
    variables: Variables, f: Variable, u: Variable, options: ReadOptions
) -> list[tuple[list[str], list[str]]]:
    def given(names: Sequence[str] | None) -> list[str]:
        names = [names] if isinstance(names, str) else names or []
        return [named(variables, name).name for name in names]

    def of_axes(field: Variable) -> list[str]:
        space = [dim for dim in field.dims if dim.lower() not in SAMPLE_DIMS | CHANNEL_DIMS]
        return [dim for dim in space if dim in variables]

    if options.x_name or options.y_name:
        y, x = given(options.y_name), given(options.x_name)
        return [(y or x, x or y), (y, x)]
    by_name = _coordinates_by_name(variables, f, u)
    y, x = of_axes(f), of_axes(u)
    if not y:
        return by_name
    # A dimension's own coordinate is the best evidence. The samples may have one too.
    if set(x) == set(y):
        x = y
    if not x:  # u at sensors, whose positions are variables along its last dimension
        along = [k for k, v in variables.items() if v is not u and u.dims and u.dims[-1] in v.dims]
        return [(y, along)] * bool(along) + by_name
    return [(y, x), (y[1:], x[1:]), (y[:-1], x[:-1])][: 3 if len(y) > 1 else 1]


def by_named_axes(
    f: Variable, u: Variable, options: ReadOptions
) -> tuple[tuple[np.ndarray, np.ndarray], ReadOptions]:
    """Load both, with samples first and u's axes in f's order if the file names its axes."""
    arrays = []
    for field in (f, u):
        values, dims = field.load(), [dim.lower() for dim in field.dims]
        if SAMPLE_DIMS.intersection(dims) and options.sample_axis != "last":
            reference = [dim.lower() for dim in f.dims]
            keys = [
                (
                    dim not in SAMPLE_DIMS,
                    dim not in CHANNEL_DIMS,
                    reference.index(dim) if set(dims) == set(reference) else 0,
                )
                for dim in dims
            ]
            values = values.transpose(sorted(range(len(dims)), key=keys.__getitem__))
            options = replace(options, sample_axis="first")
        elif dims and set(field.dims) == set(f.dims):
            values = values.transpose([field.dims.index(dim) for dim in f.dims])
        arrays.append(values)
    return (arrays[0], arrays[1]), options
