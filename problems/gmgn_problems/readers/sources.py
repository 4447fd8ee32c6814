"""Reading sources alone, to predict from. The model says what dimension and channels to expect."""

import json
import math
import re
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

import numpy as np

from gmgn_problems.boundary_data import Boundary, moved, shape_of_g
from gmgn_problems.dataset import Conditions, Dataset, check_conditions, check_sources
from gmgn_problems.errors import InputError, log
from gmgn_problems.memory import Memory
from gmgn_problems.readers import (
    align,
    dimensions,
    files,
    masks,
    meshes,
    names,
    roles,
    timelines,
    units,
)
from gmgn_problems.readers.assemble import assemble
from gmgn_problems.readers.conditions import Given
from gmgn_problems.readers.containers.zarrs import is_store, open_store
from gmgn_problems.readers.fields import Expected, find_layout, report_unused, require_within_limits
from gmgn_problems.readers.forces import Forces, read_forces
from gmgn_problems.readers.options import ReadOptions
from gmgn_problems.readers.placement import Placed, ascending
from gmgn_problems.readers.tables.rulers import without_rulers
from gmgn_problems.readers.variables import Variable, Variables
from gmgn_problems.spaces import Grid, Mesh, Sites


class Sources(NamedTuple):
    placed: Placed  # on increasing axes, or else on `mesh`
    leading_axes: int  # how many of the sample and channel axes the file had
    mesh: Mesh | None = None
    conditions: Conditions = Conditions()
    has_f: bool = True  # if not, the values are zeros
    forces: Forces | None = None  # in place of axes and a mesh
    origins: np.ndarray | None = None  # if nodes were merged: which one each of the file's became
    memory: Memory | None = None  # if the samples are times or lines
    has_records: bool = True  # whether the file then had an axis for several records


def expected_of(space: Grid | Mesh | Sites, channels: int, training: Dataset | None) -> Expected:
    if training is None:
        return Expected(channels, space, [], None, False)
    is_plain_table = bool(training.origin.get("plain_tables"))
    order = training.file_orders.get("f")
    return Expected(channels, space, training.axis_names, order, is_plain_table, training.labels)


def read_sources(
    path: Path, expected: Expected, options: ReadOptions, boundary: Boundary | None = None
) -> Sources:
    """`boundary` is where the model takes g, if it does."""
    if is_store(path):
        data = open_store(path)
        sources = _from_dataset(data, expected, boundary)._replace(memory=data.memory)
    elif options.g_from_u:
        options = replace(options, test=0)
        data = assemble(files.read_files(path, None, options), options)
        sources = _from_dataset(data, expected, boundary)
    else:
        sources = _from_file(path, expected, options, boundary)
    if sources.forces:
        where = f"{len(sources.forces.sites)} site(s)"
    elif sources.mesh:
        masks.zero_outside(sources.placed.values, sources.mesh.inside, "f")
        where = sources.mesh.describe()
    else:
        assert isinstance(expected.space, Grid)
        sources = sources._replace(placed=_on_its_grid(sources.placed, expected.space))
        where = f"a grid of {sources.placed.values.shape[2:]}"
    values = sources.placed.values
    check_sources(values)
    check_conditions(sources.conditions, len(values), boundary)
    log.info("Read %d source(s) on %s.", len(values), where)
    return sources


def _on_its_grid(placed: Placed, grid: Grid) -> Placed:
    sizes = placed.values.shape[2:]
    if placed.axes is None:
        placed = placed._replace(
            axes=grid.axes if sizes == grid.shape else grid.even_axes_like(sizes)
        )
    placed = ascending(placed)
    mask = grid.mask if sizes == grid.shape else None
    if mask is None and grid.mask is not None:  # NaN may mark the outside on another grid too
        mask = ~np.isnan(placed.values).all((0, 1))
    if mask is not None:
        placed = placed._replace(values=masks.zero_outside(placed.values, mask, "f"))
    return placed


def _from_dataset(data: Dataset, expected: Expected, boundary: Boundary | None) -> Sources:
    data = data.with_axes_in_order(expected.axis_names)
    units.require_same(data.labels, expected.labels)
    split = "test" if len(data.test.f) else "train"
    log.info("Using the %s split.", split)
    values = getattr(data, split).f
    mesh = data.geometry.mesh
    _require_system(values, data.geometry.dim, expected)
    if data.geometry.is_at_sites or isinstance(expected.space, Sites):
        values = values.reshape(*values.shape[:2], -1)
        forces = Forces(values, data.geometry.sources.points, data.geometry.outputs.points)
        return Sources(Placed(values), 2, forces=forces)
    if mesh is None and isinstance(expected.space, Mesh):
        raise InputError("The model was trained on a mesh. Give f with its 'points', not a grid.")
    conditions = getattr(data, f"{split}_conditions")
    if boundary is not None and conditions.g is not None and data.boundary_points is not None:
        conditions = conditions._replace(
            g=moved(conditions.g, data.boundary_points, boundary.points)
        )
    placed = Placed(values, None if mesh else data.geometry.grid.axes)
    return Sources(placed, 2, mesh, conditions)


def _require_system(values: np.ndarray, dim: int, expected: Expected) -> None:
    if (values.shape[1], dim) != (expected.channels, expected.space.dim):
        raise InputError(
            f"f is shaped {values.shape}, but the model takes {expected.channels} channel(s) in "
            f"{expected.space.dim}D. Give data of the system that it learned."
        )


def _from_file(
    path: Path, expected: Expected, options: ReadOptions, boundary: Boundary | None
) -> Sources:
    is_g = boundary is not None and path.stem == "g"
    variables = files.read_file(path, "g" if is_g else "f", options)
    given, others = Given.among(variables, options)
    if not others and boundary is None:
        given = Given([], [], None)
        others = variables
    given = given.of_last_split() if boundary is not None else replace(given.of_last_split(), g=[])
    if given.g and boundary is not None and not _has_source(others, options):
        sources = _without_source(others, given, expected, options, boundary)
    else:
        sources = _read_field(path, others, expected, options)
    space = expected.space
    points = (
        given.points(space, expected.units)
        if given.boundary_points
        else boundary and boundary.points
    )
    g, mu = given.conditions([len(sources.placed.values)], space, points, False)
    if g is not None and points is not None and boundary is not None:
        g = moved(g, points, boundary.points)
    return sources._replace(conditions=Conditions(g, mu))


def _has_source(variables: Variables, options: ReadOptions) -> bool:
    words = (word for key in variables for word in re.split("[/_]", key))
    return bool(options.f_name) or any(names.role_of(word) == "f" for word in words)


def _without_source(
    variables: Variables,
    given: Given,
    expected: Expected,
    options: ReadOptions,
    boundary: Boundary,
) -> Sources:
    space = expected.space
    points = given.points(space, expected.units) if given.boundary_points else boundary.points
    assert points is not None
    found = meshes.find_mesh(variables, None, options, isinstance(space, Mesh), expected.units)
    if found := found and found.merged():
        space = found.for_size(len(found.points))
    samples = max(1, math.prod(given.g[0].shape) // (len(points) * boundary.channels))
    placed = Placed(np.zeros((samples, expected.channels, *space.shape)))
    leading_axes = int(len(given.g[0].shape) > len(shape_of_g(boundary.channels, len(points))))
    if isinstance(space, Mesh):
        return Sources(placed, leading_axes, space, has_f=False)
    placed = placed._replace(file_order=expected.file_order)
    return Sources(placed, leading_axes, has_f=False)


def _read_field(
    path: Path, variables: Variables, expected: Expected, options: ReadOptions
) -> Sources:
    space = expected.space
    is_bare_table = [variable.is_table for variable in variables.values()] == [True]
    if is_bare_table and isinstance(space, Grid) and space.dim == 1 and not expected.is_plain_table:
        variables = without_rulers(variables, space.ends[0])
    given = _field(variables, options)
    name = expected.labels.get("t", {}).get("long_name", "t")
    if expected.has_memory and not options.time:
        known = (n for n in (name, "t", "time") if roles.is_among(variables, "", n))
        options = replace(options, time=next(known, None))
    timeline = None
    if expected.has_memory:
        timeline, variables = timelines.find_timeline(variables, given, options)
    if timeline:
        return _in_time(path, variables, given, timeline, expected, options)
    require_within_limits(given, dimensions.sample_dimension(variables, given, given), options)
    field = _as_in_training(given, expected)
    variables = {key: field if v is given else v for key, v in variables.items()}
    if not field.shape or 0 in field.shape:
        raise InputError(f"{path} holds no sources. Give f as (samples, *grid).")
    if options.loads == "points" and (forces := read_forces(field, variables, expected, options)):
        _require_system(forces.values, space.dim, expected)
        return Sources(Placed(forces.values), len(field.shape) - 1, forces=forces)
    found = meshes.find_mesh(variables, field, options, isinstance(space, Mesh), expected.units)
    if found or isinstance(space, Mesh):
        report_unused(variables, {field.name, *(found.used if found else ())})
        return _on_a_mesh(field, found, expected, options)
    return _on_a_grid(field, variables, expected, options)


def _in_time(
    path: Path,
    variables: Variables,
    field: Variable,
    timeline: timelines.Timeline,
    expected: Expected,
    options: ReadOptions,
) -> Sources:
    """Each time or line is read as a steady source. `leading_axes` counts the samples' as one."""
    folded = timeline.folded(field)
    variables = {key: folded if v is field else v for key, v in variables.items()}
    axis = options.sample_axis if timeline.is_by_sample else "first"
    options = replace(options, time=None, sample_axis=axis)
    sources = _read_field(path, variables, expected._replace(has_memory=False), options)
    dimension, values = timeline.memory.dimension, timeline.memory.values
    wanted = expected.labels.get(dimension, {}).get("units", "s" * ("frequency" in expected.labels))
    values = units.converted(values, timeline.label.get("units", ""), wanted, dimension)
    has_records = len(folded.shape) < len(field.shape) or len(sources.placed.values) > len(values)
    return sources._replace(memory=Memory(dimension, values), has_records=has_records)


def _on_a_mesh(
    field: Variable, found: meshes.Found | None, expected: Expected, options: ReadOptions
) -> Sources:
    own = expected.space
    sizes, points = (found.sizes, found.points) if found else ([own.size], own.points)
    values = meshes.arranged(field, sizes, options, points, expected.channels)[0]
    is_own = isinstance(own, Mesh) and values.shape[2] == own.size
    is_own = is_own and np.array_equal(points[:, : own.dim], own.points)
    mesh = own
    origins = None
    if found and not is_own:
        merged = found.merged()
        origins = merged.origins if values.shape[2] == len(points) else None
        values = merged.values_of(found, values)
        mesh = merged.for_size(values.shape[2])
    assert isinstance(mesh, Mesh)
    _require_system(values, mesh.dim, expected)
    return Sources(Placed(values), len(field.shape) - 1, mesh, origins=origins)


def _on_a_grid(
    field: Variable, variables: Variables, expected: Expected, options: ReadOptions
) -> Sources:
    axes_in_file = len(field.shape)
    if single := _as_one_sample(field, expected):
        variables = {key: single if v is field else v for key, v in variables.items()}
        field = single
        options = replace(options, sample_axis="first")
    found = find_layout(variables, field, field, options, expected)
    report_unused(variables, {field.name, *found.coordinates.sources})
    placed = found.reading.f
    space = placed.file_order.shape if placed.file_order else placed.values.shape[2:]
    return Sources(placed, max(0, axes_in_file - len(space)))


def _field(variables: Variables, options: ReadOptions) -> Variable:
    test = None if options.f_name else roles.find(variables, "f", None, "test")
    if test is not None:
        log.info("Using the file's test split.")
    return test or roles.only_field(variables, "f", options.f_name)


def _as_in_training(field: Variable, expected: Expected) -> Variable:
    """In its unit, and with the channels in its order."""
    label = expected.labels.get("f", {})
    field = align.in_natural_order(units.in_unit(field, label.get("units", "")), None)
    if not (field.dims and "channels" in label):
        return field
    channels = json.loads(label["channels"])
    trained = Variable("the training f", (len(channels),), list, ("channel",), {}, {0: channels})
    return align.matched(trained, field)[1]


def _as_one_sample(field: Variable, expected: Expected) -> Variable | None:
    """With an axis for the samples, if the file holds one source and has none."""
    if names.SAMPLE_DIMS.intersection(map(str.lower, field.dims)):
        return None
    grid = expected.space
    sizes = field.shape
    if len(sizes) == 2 and min(sizes) == 1:  # a column vector, or a table with one row
        sizes = (max(sizes),)
    in_files_order = expected.file_order is not None and sizes == expected.file_order.shape
    is_flattened = len(sizes) == 2 and grid.size in sizes
    has_channels = (
        expected.channels > 1 and len(sizes) == grid.dim + 1 and expected.channels in sizes
    )
    is_one_grid = len(sizes) == grid.dim and not is_flattened
    if len(sizes) == 1 or in_files_order or has_channels or is_one_grid:
        dims = ("sample", *field.dims) if len(field.dims) == len(sizes) else ()
        return replace(
            field,
            shape=(1, *sizes),
            dims=dims,
            entries={},
            fetch=lambda: field.load().reshape(1, *sizes),
        )
    return None
