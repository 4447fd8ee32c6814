"""Which variables are f, u, their coordinates and the mask, from their names."""

import re
from collections.abc import Sequence

import numpy as np

from gmgn_problems.errors import InputError, unknown
from gmgn_problems.readers.containers import Variable, Variables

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


def coordinate_names(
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
