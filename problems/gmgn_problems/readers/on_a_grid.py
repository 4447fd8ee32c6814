"""From a user's variables to pairs on a grid, or on points whose coordinates are vectors."""

from dataclasses import replace

import numpy as np

from gmgn_problems.axes import same_axes
from gmgn_problems.dataset import FileOrder, check_sources
from gmgn_problems.errors import InputError, guess, log
from gmgn_problems.readers import dimensions, extent, masks, roles, units
from gmgn_problems.readers.fields import Fields, Layout, axis_names, find_layout, report_unused
from gmgn_problems.readers.options import ReadOptions
from gmgn_problems.readers.placement import Placed, ascending, hidden_grid
from gmgn_problems.readers.variables import Variable, Variables
from gmgn_problems.spaces import Geometry, Mesh, mesh_checks


def read_pair(others: Variables, f: Variable, u: Variable, options: ReadOptions) -> Fields:
    mask_variable = roles.find(others, "mask", options.mask_name)
    found = find_layout(others, f, u, options)
    source = found.reading.f
    response = found.reading.u
    samples_last = bool(found.reading.sample_axis)
    y_names, x_names = found.coordinates
    _announce(f, u, found)
    weights = others.get("weights") if source.points is not None else None
    used = [variable.name for variable in (mask_variable, weights) if variable]
    report_unused(others, {*used, *y_names, *x_names})
    coordinates = [others[key] for key in y_names]
    if source.points is not None:
        geometry = _scattered(source.points, response, weights)
        labels = _labels(coordinates, [], geometry.dim)
        return Fields(source.values, response.values, geometry, samples_last, labels)

    source, response = _unflattened(source, response, options, y_names == x_names)
    has_coordinates = source.axes is not None
    source, response = _with_domain(source, response, options)
    if not has_coordinates and options.domain is None:  # nothing to guess from
        options = replace(options, domain=[0, 1])
    mask = None
    if mask_variable is not None:
        mask_variable = dimensions.in_order(mask_variable, None, dimensions.space_of(found.f))
        mask = masks.from_variable(mask_variable, source, [axis.load() for axis in coordinates])
    source = ascending(source)
    response = ascending(response)
    sources = source.values
    responses = response.values
    if (mask := masks.settled(mask, sources)) is not None:
        sources = masks.zero_outside(sources, mask, "f")
        if same_axes(source.axes, response.axes):
            responses = masks.zero_outside(responses, mask, "u")
    check_sources(sources)

    names = axis_names(found, sources.ndim - 2)
    grid = extent.grid_with_extent(source.axes or [], mask, sources.real, options, names)
    sensors = response.points
    if sensors is not None and not sensors.size:
        log.info("u is one number for each source, so G has one row. It is put at the centre.")
        sensors = grid.bounds.mean(1)[None]
    return Fields(
        sources,
        responses,
        Geometry.on(grid, response.axes, sensors),
        samples_last,
        _labels(coordinates, names, grid.dim),
        {k: p.file_order for k, p in (("f", source), ("u", response)) if p.file_order},
    )


def _scattered(points: np.ndarray, response: Placed, weights: Variable | None) -> Geometry:
    mesh = Mesh.checked(points, weights=weights.load_real() if weights else None)
    mesh_checks.require_no_surface(mesh.points)
    if response.points is None and response.axes is None:
        raise InputError("f is at scattered points, but u has no coordinates. Pass --x-name.")
    if response.points is None:
        return Geometry.on(mesh, ascending(response).axes)
    if np.array_equal(response.points, points):
        return Geometry.on(mesh)
    sensors = response.points[:, : mesh.dim] if response.points.size else mesh.bounds.mean(1)[None]
    return Geometry.on(mesh, None, sensors)


def _unflattened(
    source: Placed, response: Placed, options: ReadOptions, one_grid: bool
) -> tuple[Placed, Placed]:
    """Make sure that f is on the right grid."""
    a = source.file_order
    b = response.file_order
    if one_grid and a and b and a.shape == b.shape and (a.flat != b.flat).any():
        raise InputError(
            "It is unclear whether the fields were flattened by rows or by columns. "
            "Save them as (samples, *grid)."
        )
    bare = all(
        part is None for part in (source.axes, response.axes, response.points, options.grid_shape)
    )
    if bare and (shape := hidden_grid(source.values, response.values)):
        guess("the fields are flattened from %s. --grid-shape settles this.", shape)
        order = FileOrder(source.values.shape[2:], np.arange(source.values.shape[2]))
        source, response = (
            Placed(p.values.reshape(*p.values.shape[:2], *shape), file_order=order)
            for p in (source, response)
        )
    return source, response


def _labels(axes: list[Variable], names: list[str], dim: int) -> list[dict[str, str]]:
    labels: list[dict[str, str]] = [{} for _ in range(dim)]
    for label, axis in zip(labels, units.by_axis(axes, dim), strict=False):
        if len(axes) < dim:
            label["units"] = axis.unit
            continue
        name = axis.name.rpartition("/")[2].removesuffix(" of f")
        generic = name.lower()[0] in "xy" and len(name) < 4
        label |= ({} if generic else {"long_name": name}) | axis.label
    for label, name in zip(labels, names, strict=False):
        label["dimension"] = name
    return labels


def _announce(f: Variable, u: Variable, found: Layout) -> None:
    for role, field, ordered, names in zip(
        "fu", (f, u), (found.f, found.u), found.coordinates, strict=True
    ):
        axis = found.reading.sample_axis % len(field.shape)
        if "sample" in ordered.dims:
            axis = next((k for k, d in enumerate(field.dims) if d not in ordered.dims[1:]), 0)
        where = f"at {', '.join(names)}" if names else "with no coordinates, so on an even grid"
        log.info(
            "Read %s from '%s' %s, samples on axis %d, %s.",
            role,
            field.name,
            field.shape,
            axis,
            where,
        )


def _with_domain(source: Placed, response: Placed, options: ReadOptions) -> tuple[Placed, Placed]:
    """Give an even grid to a field that has no coordinates."""
    dim = source.values.ndim - 2
    box = extent.given_domain(options, dim)
    box = np.array([[0.0, 1.0]] * dim) if box is None else box
    if source.axes is None and options.domain is None:
        given = response.points if response.points is not None else response.axes
        if given is not None and len(given) and any(np.min(c) < 0 or np.max(c) > 1 for c in given):
            raise InputError("u has coordinates but f has none. Pass --domain or --y-name.")
    leaves_out_end = []
    if source.axes is None:
        periodic = extent.given_periodic(options, dim)
        leaves_out_end = [k for k in periodic if not extent.repeats_first(source.values, k)]
    else:
        box = np.array([[axis.min(), axis.max()] for axis in source.axes])

    def even(placed: Placed) -> Placed:
        if placed.axes is not None or placed.points is not None:
            return placed
        if placed.values.ndim != dim + 2:
            raise InputError(f"f has {dim} axes, and u has not. Give u's coordinates.")
        axes = [
            np.linspace(box[k, 0], box[k, 1], size, endpoint=k not in leaves_out_end)
            for k, size in enumerate(placed.values.shape[2:])
        ]
        return placed._replace(axes=axes)

    return even(source), even(response)
