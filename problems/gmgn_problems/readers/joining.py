"""Putting together the variables of several files, or of a workbook's sheets."""

import re
from dataclasses import replace

import numpy as np
from scipy.spatial import KDTree

from gmgn_problems.errors import InputError
from gmgn_problems.readers import dimensions, names, roles, stacking, units
from gmgn_problems.readers.layout import SHORT_AXIS
from gmgn_problems.readers.options import ReadOptions
from gmgn_problems.readers.tables.rulers import without_rulers
from gmgn_problems.readers.variables import Variable, Variables

Parts = dict[str, Variables]  # by the title of each file or sheet
SAME_PLACE = 1e-6  # of the extent, as single precision or a printed table leaves it


def gathered(parts: Parts, options: ReadOptions) -> Variables:
    """The parts may be the splits, f and u, or the samples."""
    by_split: dict[str, Parts] = {"": {}, "train": {}, "test": {}}
    for title, part in parts.items():
        own = {names.without_split(key) if key == title else key: v for key, v in part.items()}
        by_split[names.split_of(title)][title] = own
    if by_split["train"] and by_split["test"]:
        shared, *splits = (_merged(own, options) for own in by_split.values())
        if all(holds_both(split, options) for split in splits):
            return as_splits(splits[0], splits[1], options) | shared
    return _merged(parts, options)


def _merged(parts: Parts, options: ReadOptions) -> Variables:
    f, u = (
        [title for title, part in parts.items() if roles.is_among(part, role, name)]
        for role, name in (("f", options.f_name), ("u", options.u_name))
    )
    if len(f) == len(u) == 1 and f != u:
        rest = {title: part for title, part in parts.items() if title not in f + u}
        return joined(parts[f[0]], parts[u[0]], options) | _merged(rest, options)

    families: dict[str, list[tuple[str, Variable]]] = {}
    numbers = [re.sub(r"\d+", "0", title) for title in parts]
    is_numbered = len(parts) - len(set(numbers)) >= stacking.LEAST_SAMPLES - 1
    for title, part in parts.items():
        for key, variable in part.items():
            is_own = names.is_geometry(key) or names.is_named(key, options.fields)
            if key == title and is_numbered and not is_own:
                key = re.sub(r"[\W\d_]+", "_", title).strip("_") or "values"
            families.setdefault(key, []).append((title, variable))
    places = [key for key in families if names.is_geometry(key) or names.is_coordinate_title(key)]
    for key, members in families.items():
        first = members[0][1]
        axes = sum(size > SHORT_AXIS for size in first.shape)
        if (
            members[1:]
            and key not in places
            and not first.dims
            and axes > max(1, len(places))
            and not options.grid_shape
        ):
            raise InputError(
                f"'{key}' in {members[0][0]} is shaped {first.shape}, which could be one sample or "
                "many. For one, pass --grid-shape; for many, join the files."
            )
    return {
        key: stacking.combined(key, members, options.fields) if members[1:] else members[0][1]
        for key, members in families.items()
    }


def holds_both(variables: Variables, options: ReadOptions) -> bool:
    try:
        f, u = roles.find_pairs(variables, options)[0]
    except InputError:
        return False
    return f is not u


def as_splits(train: Variables, test: Variables, options: ReadOptions) -> Variables:
    sample = dimensions.sample_dimension(train, *roles.find_pairs(train, options)[0])
    for key in _shared_coordinates(train, test, sample):
        if _differs(train[key], units.in_unit(test[key], train[key].unit)):
            raise InputError(
                f"'{key}' differs between the training file and the test file. Train on the first, "
                "then use `gmgn evaluate` on the second."
            )
        for dim in test[key].dims:
            test = {own: _in_order(variable, dim, None) for own, variable in test.items()}
    variables = {}
    for split, own in ("test", test), ("train", train):
        pair = roles.find_pairs(own, options)[0]
        for key, variable in own.items():
            if variable in pair:
                key = f"{split}/{'fu'[pair.index(variable)]}"
            elif names.condition_of(key):
                key = f"{split}/{names.bare(key)}"
            variables[key] = variable
    return variables


def joined(first: Variables, second: Variables, options: ReadOptions) -> Variables:
    """f's variables with u's. Where both have the same points, u's are put in f's order."""
    f = roles.only_field(first, "f", options.f_name)
    u = roles.only_field(second, "u", options.u_name)
    first = _beside(f, first)
    second = _beside(u, second)
    keys = options.f_name or "f", options.u_name or "u"
    if keys[0] == keys[1]:
        keys = "f", "u"
    sample = dimensions.sample_dimension(second | first, f, u)
    if f.is_table and u.is_table and not any(v.dims for v in (first | second).values()):
        return first | second | without_rulers(dict(zip(keys, (f, u), strict=True)))

    shared = _shared_coordinates(first, second, sample)
    second |= {key: units.in_unit(second[key], first[key].unit) for key in shared}
    second[keys[1]] = u
    for dim in u.dims:
        along = [key for key in shared if first[key].dims[:1] == second[key].dims[:1] == (dim,)]
        if along and (order := _order_of(first, second, along)) is not None:
            second = {key: _in_order(variable, dim, order) for key, variable in second.items()}
            if dim == "node":  # u's cells number the nodes as they were
                shared = [key for key in shared if key != "cells"]
                second |= {key: first[key] for key in first.keys() & {"cells"}}
    if any(_differs(first[key], second[key]) for key in shared):
        first, f = _apart(first, f, sample)
    indices = {key: variable for key, variable in first.items() if dimensions.is_an_index(variable)}
    return first | second | indices | {keys[0]: f}


def _beside(field: Variable, variables: Variables) -> Variables:
    """The others, named as from the field's own group, which each file may call what it likes."""
    group = field.name[: field.name.rfind("/") + 1]
    own = {key.removeprefix(group): v for key, v in variables.items() if key.startswith(group)}
    rest = {key: v for key, v in variables.items() if not key.startswith(group)}
    return {key: replace(v, name=key) for key, v in (rest | own).items() if v is not field}


def _is_coordinate(key: str, variable: Variable, sample: str | None) -> bool:
    is_place = names.is_geometry(key) or names.is_coordinate_title(key)
    if len(variable.dims) == 1:
        dim = variable.dims[0]
        is_place = dimensions.is_space(dim, sample) and not dimensions.is_an_index(variable)
    return is_place and not names.condition_of(key) and variable.holds_numbers()


def _shared_coordinates(first: Variables, second: Variables, sample: str | None) -> list[str]:
    return [
        k for k, variable in first.items() if k in second and _is_coordinate(k, variable, sample)
    ]


def _differs(first: Variable, second: Variable) -> bool:
    ours, theirs = first.load().squeeze(), second.load().squeeze()
    tolerance = SAME_PLACE * np.ptp(np.nan_to_num(ours))
    return ours.shape != theirs.shape or not np.allclose(ours, theirs, 0, tolerance, equal_nan=True)


def _order_of(first: Variables, second: Variables, keys: list[str]) -> np.ndarray | None:
    """Where each of the first points is among the second, if they are the same."""
    ours, theirs = (np.column_stack([side[k].load() for k in keys]) for side in (first, second))
    if ours.shape != theirs.shape or not np.isfinite([ours, theirs]).all():
        return None
    if np.array_equal(ours, theirs):
        return np.arange(len(ours))
    distance, order = KDTree(theirs).query(ours)
    is_near = distance.max() <= SAME_PLACE * np.ptp(ours, axis=0).max()
    return order if is_near and len(set(order)) == len(order) else None


def _in_order(variable: Variable, dim: str, order: np.ndarray | None) -> Variable:
    """Each file may number its points in its own way, so those labels go."""
    if dim not in variable.dims:
        return variable
    axis = variable.dims.index(dim)
    variable = replace(variable, entries={k: e for k, e in variable.entries.items() if k != axis})
    if order is None or (np.diff(order) > 0).all():
        return variable
    return variable.taken(axis, order)


def _apart(variables: Variables, f: Variable, sample: str | None) -> tuple[Variables, Variable]:
    """Each file calls its own points by the same names, so f's get others."""
    places = [key for key, variable in variables.items() if _is_coordinate(key, variable, sample)]
    places = [key for key in places if not names.role_of(key)]
    if not (f.dims and all(variables[key].dims for key in places)) or "points" in places:
        geometry = [key for key in places if names.is_geometry(key)]
        if list(map(str.lower, geometry)) != ["x"]:
            raise InputError(
                f"{' and '.join(geometry)} differ between the files. Put f and u on one mesh; or "
                "name f's coordinates y1, y2 and u's x1, x2."
            )
        return {"y1" if k in geometry else k: v for k, v in variables.items()}, f

    def renamed(variable: Variable, name: str) -> Variable:
        dims = (f"{dim} of f" if dimensions.is_space(dim, sample) else dim for dim in variable.dims)
        return replace(variable, name=name, dims=tuple(dims))

    keys = {key: f"{key} of f" if key in places else key for key in variables}
    return {keys[key]: renamed(v, keys[key]) for key, v in variables.items()}, renamed(f, f.name)
