"""Which variables are f, u and the mask."""

import math

from gmgn_problems.errors import InputError, guess, listing, unknown
from gmgn_problems.readers.names import (
    ROLES,
    bare,
    condition_of,
    is_coordinate_title,
    is_geometry,
    is_named,
)
from gmgn_problems.readers.options import ReadOptions
from gmgn_problems.readers.variables import Variable, Variables

NOTES = 20  # an array that is this many times smaller than another cannot be the field


def named(variables: Variables, name: str) -> Variable:
    keys = [name] if name in variables else [key for key in variables if is_named(key, [name])]
    keys = keys or [key for key in variables if name.endswith(f"/{key}")]
    if len(keys) != 1:
        raise unknown("variable", name, variables)
    return variables[keys[0]]


def find(variables: Variables, role: str, name: str | None, split: str = "") -> Variable | None:
    """The variable in a role; with `split`, one named like train/f, f_train or train_f."""
    if name:
        return named(variables, name)
    if split:
        forms = set()
        for word in ROLES[role]:
            forms |= {f"{split}/{word}", f"{word}_{split}", f"{split}_{word}", f"{word}{split}"}
        keys = [key for key in variables if key.lower() in forms]
    else:
        keys = [key for key in variables if bare(key) in ROLES[role]]
    if len(keys) > 1:
        raise InputError(
            f"{' and '.join(keys[:4])} could each be {role}. Choose with --{role}-name."
        )
    return variables[keys[0]] if keys else None


def require(variables: Variables, role: str, name: str | None) -> Variable:
    if variable := find(variables, role, name):
        return variable
    for variable in variables.values():
        if "pickled" in variable.label:
            variable.load()  # which says so: it may well hold what is missing
    found = listing(f"{key} {variable.shape}" for key, variable in variables.items()) or "nothing"
    raise InputError(f"No variable is named like {role}; found {found}. Use --{role}-name.")


def is_among(variables: Variables, role: str, name: str | None) -> bool:
    return any(is_named(key, [name] if name else ROLES[role]) for key in variables)


def only_field(variables: Variables, role: str, name: str | None) -> Variable:
    """In a file for one role: the only variable that could be a field, or else the named one."""
    fields = [
        variable
        for key, variable in variables.items()
        if not (is_geometry(key) or variable.dims == (bare(key),) or condition_of(key))
        and not (is_coordinate_title(key) and "sample" not in variable.dims)
    ]
    fields = fields if len(variables) > 1 else list(variables.values())
    if len(fields) > 1 and not (name or is_among(variables, role, None)):
        largest = max(math.prod(field.shape) for field in fields)
        fields = [field for field in fields if NOTES * math.prod(field.shape) > largest]
        if len(fields) == 1:
            guess("%s is '%s', by its size. --%s-name settles this.", role, fields[0].name, role)
    if len(fields) == 1:
        return fields[0]
    return require(variables, role, name)


def find_pairs(variables: Variables, options: ReadOptions) -> list[tuple[Variable, Variable]]:
    """(f, u), and then the test split's if the file has one."""
    is_from_two_files = "train/f" in variables and variables["train/f"].name != "train/f"
    if not options.fields or is_from_two_files:
        found = [[find(variables, r, None, split) for r in "fu"] for split in ("train", "test")]
        if all(found[0]):
            return [(f, u) for f, u in found if f and u]
    given = options.f_name, options.u_name
    if given[0] == given[1] and variables.keys() >= {"f", "u"}:  # each file has it by that name
        given = None, None
    return [(require(variables, "f", given[0]), require(variables, "u", given[1]))]
