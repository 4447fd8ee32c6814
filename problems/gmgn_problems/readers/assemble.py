"""From a user's variables to a `Dataset`."""

from dataclasses import replace

import numpy as np

from gmgn_problems.axes import same_axes
from gmgn_problems.dataset import Dataset, FileOrder, Pairs, check_sources
from gmgn_problems.errors import InputError, log, require_integer
from gmgn_problems.readers import extent, roles
from gmgn_problems.readers.containers import Variable, Variables
from gmgn_problems.readers.layout import Reading, interpret
from gmgn_problems.readers.options import ReadOptions
from gmgn_problems.readers.placement import Placed, ascending, hidden_grid, place
from gmgn_problems.spaces import Geometry


def assemble(variables: Variables, options: ReadOptions) -> Dataset:
    splits = roles.find_pairs(variables, options)
    (f, u), held_out = splits[0], splits[1:]
    names = roles.coordinate_names(variables, f, u, options)
    candidates = [
        ([variables[k].load() for k in y], [variables[k].load() for k in x]) for y, x in names
    ]
    arrays, options = roles.by_named_axes(f, u, options)
    reading = interpret(*arrays, candidates, options)
    y_names, x_names = names[reading.coordinates]
    source, response = reading.f, reading.u
    if held_out:
        side = "last" if reading.sample_axis else "first"
        chosen = [candidates[reading.coordinates]]
        test = interpret(
            *roles.by_named_axes(*held_out[0], options)[0],
            chosen,
            replace(options, sample_axis=side),
        )
        source, response = _joined(source, test.f), _joined(response, test.u)
    _announce(f, u, reading, y_names, x_names)
    source, response = _unflattened(source, response, options, y_names == x_names)
    has_coordinates = source.axes is not None
    source, response = _with_domain(source, response, options)
    if not has_coordinates and options.domain is None:  # nothing to guess from
        options = replace(options, domain=[0, 1])
    mask = _mask(variables, options, source, candidates[reading.coordinates][0])
    source, response = ascending(source), ascending(response)
    sources, responses = source.values, response.values
    if mask is not None:
        sources = np.where(mask, sources, 0)
        if same_axes(source.axes, response.axes):
            responses = np.where(mask, responses, 0)
    check_sources(sources)
    kept = (
        len(reading.f.values)
        if held_out and options.test is None
        else _training_count(len(sources), options.test)
    )
    axis_names = [variables[key].name for key in y_names]
    grid = extent.grid_with_extent(source.axes or [], mask, sources, options, axis_names)
    return Dataset(
        train=Pairs(sources[:kept], responses[:kept]),
        test=Pairs(sources[kept:], responses[kept:]),
        geometry=Geometry.on(grid, response.axes, response.points),
        labels=_labels(f, u, [variables[key] for key in y_names], len(source.axes or [])),
        file_orders={k: p.file_order for k, p in (("f", source), ("u", response)) if p.file_order},
    )


def _unflattened(
    source: Placed, response: Placed, options: ReadOptions, one_grid: bool
) -> tuple[Placed, Placed]:
    """Make sure that f is on a grid, and on the right one."""
    if source.points is not None:
        raise InputError(
            "f's points do not fill a grid. Interpolate f onto one, with a 'mask' if the domain "
            "is not a box; only u may be scattered."
        )
    a, b = source.file_order, response.file_order
    if one_grid and a and b and a.shape == b.shape and (a.flat != b.flat).any():
        raise InputError(
            "It is unclear whether the fields were flattened by rows or by columns. "
            "Save them as (samples, *grid)."
        )
    bare = response.axes is source.axes is response.points is options.grid_shape is None
    if bare and (shape := hidden_grid(source.values, response.values)):
        log.info("The fields look flattened: read as %s. --grid-shape overrides this.", shape)
        order = FileOrder(source.values.shape[2:], np.arange(source.values.shape[2]))
        source, response = (
            Placed(p.values.reshape(*p.values.shape[:2], *shape), file_order=order)
            for p in (source, response)
        )
    return source, response


def _labels(f: Variable, u: Variable, axes: list[Variable], dim: int) -> dict[str, dict[str, str]]:
    labels = {"f": {"long_name": f.name} | f.label, "u": {"long_name": u.name} | u.label}
    for k, axis in enumerate(axes if len(axes) == dim else []):
        generic = axis.name.lower()[0] in "xy" and len(axis.name) < 4
        labels[f"x{k + 1}"] = ({} if generic else {"long_name": axis.name}) | axis.label
    return labels


def _joined(train: Placed, test: Placed) -> Placed:
    if train.values.shape[1:] != test.values.shape[1:]:
        raise InputError("The train and test samples differ in shape. Put them on one grid.")
    return train._replace(values=np.concatenate([train.values, test.values]))


def _announce(f: Variable, u: Variable, reading: Reading, y: list[str], x: list[str]) -> None:
    for role, field, names in ("f", f, y), ("u", u, x):
        where = f"at {', '.join(names)}" if names else "with no coordinates, so on an even grid"
        log.info("Read %s from '%s' %s, samples on axis %d, %s.", role, field.name, field.shape,
                 _sample_axis(field, reading), where)  # fmt: skip


def _sample_axis(field: Variable, reading: Reading) -> int:
    named = [k for k, dim in enumerate(field.dims) if dim.lower() in roles.SAMPLE_DIMS]
    return named[0] if named else reading.sample_axis % len(field.shape)


def _with_domain(source: Placed, response: Placed, options: ReadOptions) -> tuple[Placed, Placed]:
    """Give an even grid to a field that has no coordinates."""
    dim = source.values.ndim - 2
    box = extent.given_domain(options, dim)
    box = np.array([[0.0, 1.0]] * dim) if box is None else box
    if source.axes is None and options.domain is None:
        given = response.points if response.points is not None else response.axes
        if given is not None and any(np.min(c) < 0 or np.max(c) > 1 for c in given):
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
            np.linspace(*box[k], size, endpoint=k not in leaves_out_end)
            for k, size in enumerate(placed.values.shape[2:])
        ]
        return placed._replace(axes=axes)

    return even(source), even(response)


def _mask(
    variables: Variables, options: ReadOptions, source: Placed, coordinates: list[np.ndarray]
) -> np.ndarray | None:
    variable = roles.find(variables, "mask", options.mask_name)
    if variable is None:
        return None
    shape = source.values.shape[2:]
    values, order = np.squeeze(np.nan_to_num(variable.load())) != 0, source.file_order
    if order and values.shape == order.shape:
        return values.ravel()[order.flat].reshape(shape)
    placed = place(values[None, None] * 1.0, coordinates, shape)
    if placed is None or placed.values.shape[2:] != shape:
        raise InputError(f"The mask is shaped {variable.shape}. Give it f's grid, {shape}.")
    return ascending(placed).values[0, 0] != 0


def _training_count(samples: int, test: int | None) -> int:
    if test is None:
        test = round(samples / 5)
        log.info("The data have no split, so the last 20%% (%d samples) are for testing.", test)
    require_integer("--test", test, 0)
    if test >= samples:
        raise InputError(f"--test {test} leaves none of the {samples} samples to train. Lower it.")
    return samples - test
