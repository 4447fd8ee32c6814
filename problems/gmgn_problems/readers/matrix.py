"""A measured matrix of responses to unit point loads, as pairs with one load each."""

from collections.abc import Sequence

import numpy as np

from gmgn_problems.errors import InputError, guess, log
from gmgn_problems.limits import require_field_within
from gmgn_problems.readers import extent, names, roles, units
from gmgn_problems.readers.fields import Fields, report_unused
from gmgn_problems.readers.options import ReadOptions, as_names
from gmgn_problems.readers.timelines import Timeline
from gmgn_problems.readers.variables import Variable, Variables
from gmgn_problems.spaces import Geometry, Sites
from gmgn_problems.spaces.sites import box_around

LAYOUT = "(sensors, sources) or (sensors, sources, out, in), after any lines of 'frequency'"
# By letter: the names of one array of all coordinates.
POSITIONS = {"x": ("x", "sensors"), "y": ("y",)}


def find_matrix(variables: Variables, options: ReadOptions) -> Variable | None:
    """Beside responses of its own, it is only one more array."""
    if options.f_name or options.u_name or any(map(_is_response, variables)):
        return None
    return roles.find(variables, "matrix", None)


def _is_response(key: str) -> bool:
    return any(names.role_of(word) == "u" for word in names.bare(key).split("_"))


def read_matrix(
    variables: Variables, matrix: Variable, options: ReadOptions, sweep: Timeline | None = None
) -> Fields:
    for name in "mask_name", "sample_axis", "channel_axis", "grid_shape", "g_from_u":
        if getattr(options, name) is not None:
            raise InputError(
                f"--{name.replace('_', '-')} does not apply to a matrix. Leave it out."
            )
    of_x = position_variables(variables, "x", options.x_name)
    of_y = position_variables(variables, "y", options.y_name)
    if not of_x:
        raise InputError(
            f"'{matrix.name}' has no positions. Add x, where its rows' sensors are, and y, where "
            "its columns' loads are; or name those with --x-name and --y-name."
        )
    values = _with_channels(matrix, of_x[0], (of_y or of_x)[0], sweep)
    x, y = _positions(matrix, values.shape[1:3], of_x, of_y)
    y = units.points_in(y, of_y, [variable.unit for variable in units.by_axis(of_x, x.shape[1])])
    report_unused(variables, {variable.name for variable in (matrix, *of_x, *of_y)})
    log.info(
        "Read '%s' %s: a row for each sensor at %s, and a column for each unit load at %s.",
        matrix.name,
        matrix.shape,
        *(", ".join(variable.name for variable in given) for given in (of_x, of_y or of_x)),
    )

    lines, sensors, sources, outs, ins = values.shape
    require_field_within(
        f"'{matrix.name}', as one sample a load,", (lines * sources * ins, ins, sources)
    )
    f = np.eye(sources * ins).reshape(-1, sources, ins).swapaxes(1, 2)
    u = values.transpose(2, 4, 0, 3, 1).reshape(-1, lines, outs, sensors)
    is_measured = ~np.isnan(u).all((1, 2, 3))
    if not is_measured.any():
        raise InputError(f"Every entry of '{matrix.name}' is NaN. Give the measured ones.")
    labels = [variable.label for variable in units.by_axis(of_x, x.shape[1])]
    f, u = f[is_measured].repeat(lines, 0), np.concatenate(u[is_measured])
    return Fields(f, u, _geometry(x, y, options), False, labels)


def position_variables(
    variables: Variables, letter: str, given: Sequence[str] | None = None
) -> list[Variable]:
    """One array of points, or a vector for each axis. `given` are the user's names for those."""
    if given:
        return [roles.named(variables, key) for key in as_names(given)]
    by_name = {names.bare(key): variable for key, variable in variables.items()}
    whole = [by_name[name] for name in POSITIONS[letter] if name in by_name]
    return whole[:1] or [by_name[name] for k in range(4) if (name := f"{letter}{k}") in by_name]


def as_points(given: list[Variable], count: int) -> np.ndarray | None:
    """(count, dim), or None if they are not so many."""
    arrays = [variable.load_real() for variable in given]
    if len(arrays) > 1 and len({array.size for array in arrays}) > 1:
        return None
    points = np.column_stack([a.ravel() for a in arrays]) if len(arrays) > 1 else arrays[0]
    if points.ndim < 2:
        points = points.reshape((1, -1) if count == 1 else (-1, 1))
    if len(points) != count:
        points = points.T
    if points.ndim > 2 or len(points) != count or points.shape[1] > 3:
        return None
    for k in np.flatnonzero(~np.isfinite(points).all(1)):
        raise InputError(f"Position {k} in '{given[0].name}' is not finite. Correct it.")
    return points


def _with_channels(
    matrix: Variable, x: Variable, y: Variable, sweep: Timeline | None
) -> np.ndarray:
    """(lines, sensors, sources, out, in). Dimensions that have names may come in any order."""
    along = [[k for k, dim in enumerate(matrix.dims) if dim in side.dims] for side in (x, y)]
    first = [matrix.dims.index(sweep.dim) if matrix.dims and sweep.dim else 0] if sweep else []
    if len(along[0]) == len(along[1]) == 1 and along[0] != along[1]:
        first += along[0] + along[1]
    values = np.moveaxis(matrix.load(), first, range(len(first)))
    values = values if sweep else values[None]
    if values.ndim == 3:
        return values[..., None, None]
    if values.ndim == 4:
        raise InputError(
            f"'{matrix.name}' is shaped {matrix.shape}, and a third axis could count the channels "
            f"of the response or those of the load. Give it as {LAYOUT}."
        )
    if values.ndim != 5:
        raise InputError(f"'{matrix.name}' is shaped {matrix.shape}. Give it as {LAYOUT}.")
    return values


def _positions(
    matrix: Variable, counts: tuple[int, ...], of_x: list[Variable], of_y: list[Variable]
) -> tuple[np.ndarray, np.ndarray]:
    """Without y, the loads are at the sensors."""
    sides = of_x, of_y or of_x
    x, y = map(as_points, sides, counts)
    if x is None or y is None:
        shapes = " and ".join(f"'{v.name}' is {v.shape}" for v in of_x + of_y)
        remedy = f"Give it as {LAYOUT}, with a position in x for each row and in y for each column."
        if all(points is not None for points in map(as_points, sides, counts[::-1])):
            remedy = "It has a row for each load, so transpose it: the rows are the sensors."
        raise InputError(f"'{matrix.name}' is shaped {matrix.shape}, but {shapes}. {remedy}")
    if x.shape[1] != y.shape[1]:
        raise InputError(
            f"The sensors have {x.shape[1]} coordinate(s) and the loads {y.shape[1]}. Give both "
            "in one space."
        )
    if x.shape == y.shape == (len(x), 1) and _are_two_coordinates(x, y):
        raise InputError(
            "x and y both repeat, as the two coordinates of points in a plane would. Beside a "
            "matrix, x is where the sensors are and y where the loads are: give each as "
            f"({len(x)}, 2)."
        )
    return x, y


def _are_two_coordinates(x: np.ndarray, y: np.ndarray) -> bool:
    distinct = [len(np.unique(values, axis=0)) for values in (x, y, np.hstack([x, y]))]
    return max(distinct[:2]) < distinct[2] == len(x)


def _geometry(x: np.ndarray, y: np.ndarray, options: ReadOptions) -> Geometry:
    dim = x.shape[1]
    periodic = extent.given_periodic(options, dim)
    box = extent.given_domain(options, dim)
    if box is None:
        box = box_around(np.vstack([x, y]))
        for k in periodic:
            places = np.unique([*x[:, k], *y[:, k]])
            box[k, 1] += np.ptp(places) / max(len(places) - 1, 1)
            guess("one period of axis %d is [%g, %g]. --domain settles this.", k, *box[k])
    sites = Sites(y, box, periodic)
    sites.require_within(x, "Sensor")
    sites.require_within(y, "Load")
    sites = Sites(sites.wrapped(y), box, periodic)
    return Geometry.on(sites, sensors=None if np.array_equal(x, y) else sites.wrapped(x))
