"""Forces at any points, to predict from: f, with y for where they act and x for where u is."""

from typing import NamedTuple

import numpy as np

from gmgn_problems.errors import InputError
from gmgn_problems.readers import meshes, names, units
from gmgn_problems.readers.fields import Expected, report_unused
from gmgn_problems.readers.matrix import as_points, position_variables
from gmgn_problems.readers.options import ReadOptions
from gmgn_problems.readers.variables import Variable, Variables
from gmgn_problems.spaces import Sites


class Forces(NamedTuple):
    values: np.ndarray  # (sample, channel, site)
    sites: np.ndarray  # (site, dim)
    sensors: np.ndarray | None  # if the file says where u is wanted


def read_forces(
    field: Variable, variables: Variables, expected: Expected, options: ReadOptions
) -> Forces | None:
    """None if the file lays them out as a field, and the model has a grid or a mesh for that."""
    own = expected.space
    others = {key: variable for key, variable in variables.items() if variable is not field}
    of_y = position_variables(others, "y", options.y_name)
    if isinstance(own, Sites) and not options.y_name:
        of_y = _along(field, others) or of_y
    sites = _listed(of_y, field, expected)
    if sites is None and not isinstance(own, Sites):
        return None
    if sites is None and (of_y or own.size not in field.shape):
        raise InputError(
            f"'{field.name}' is shaped {field.shape}. Give it as (samples, forces), with y shaped "
            f"(forces, {own.dim}) for where they act; or alone, at the model's {own.size} sites."
        )
    sites = own.points if sites is None else units.points_in(sites, of_y, expected.units)

    of_x = [variable for variable in position_variables(others, "x") if variable not in of_y]
    sensors = None
    if of_x:
        sensors = as_points(of_x, sum(np.prod(v.shape, dtype=int) for v in of_x) // own.dim)
        if sensors is None or sensors.shape[1] != own.dim:
            raise InputError(f"x says where u is wanted. Give it as (points, {own.dim}).")
        sensors = units.points_in(sensors, of_x, expected.units)
    report_unused(variables, {variable.name for variable in (field, *of_y, *of_x)})
    if not field.dims and not options.sample_axis and field.shape[-1] == len(sites):
        return Forces(field.load().reshape(-1, expected.channels, len(sites)), sites, sensors)
    values = meshes.arranged(field, [len(sites)], options, sites, expected.channels)[0]
    return Forces(values, sites, sensors)


def _listed(given: list[Variable], field: Variable, expected: Expected) -> np.ndarray | None:
    """Their points, if the field has a value for each, and for each channel."""
    for count in reversed(field.shape if given else ()):
        points = as_points(given, count)
        if points is not None and points.shape[1] == expected.space.dim:
            is_a_list = len(field.shape) < 3 or expected.channels in field.shape[:-1]
            return points if is_a_list and len(field.shape) <= 3 else None
    return None


def _along(field: Variable, variables: Variables) -> list[Variable]:
    """`points`; or coordinates that share a dimension with the field, as a table's columns do."""
    lists = [v for key, v in variables.items() if names.bare(key) in names.SHARED_COORDINATES]
    titled = (v for key, v in variables.items() if names.is_coordinate_title(names.bare(key)))
    return lists[:1] or [variable for variable in titled if set(variable.dims) & set(field.dims)]
