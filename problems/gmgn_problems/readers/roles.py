"""Which variables are f, u and the mask."""

from gmgn_problems.errors import InputError, unknown
from gmgn_problems.readers.names import ROLES, bare, condition_of, is_coordinate_title, is_geometry
from gmgn_problems.readers.options import ReadOptions
from gmgn_problems.readers.variables import Variable, Variables


def named(variables: Variables, name: str) -> Variable:
    keys = (
        [name]
        if name in variables
        else [k for k in variables if name.lower() in (k.lower(), bare(k))]
    )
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
    listing = ", ".join(f"{key} {v.shape}" for key, v in list(variables.items())[:12]) or "nothing"
    raise InputError(f"No variable is named like {role}; found {listing}. Use --{role}-name.")


def only_field(variables: Variables, role: str, name: str | None) -> Variable:
    """In a file for one role: the only variable that is no coordinate, or else the named one."""
    fields = [
        variable
        for key, variable in variables.items()
        if not (is_geometry(key) or is_coordinate_title(key) or variable.dims == (bare(key),))
        and not condition_of(key)
    ]
    fields = fields if len(variables) > 1 else list(variables.values())
    if len(fields) == 1:
        return fields[0]
    return require(variables, role, name)


def find_pairs(variables: Variables, options: ReadOptions) -> list[tuple[Variable, Variable]]:
    """(f, u), and then the test split's if the file has one."""
    is_named = options.f_name or options.u_name
    if not is_named or "train/f" in variables and variables["train/f"].name != "train/f":
        found = [[find(variables, r, None, split) for r in "fu"] for split in ("train", "test")]
        if all(found[0]):
            return [(f, u) for f, u in found if f and u]
    return [(require(variables, "f", options.f_name), require(variables, "u", options.u_name))]
