"""From a user's variables to a `Dataset`."""

from dataclasses import replace

import numpy as np

from gmgn_problems.axes import same_axes
from gmgn_problems.dataset import Dataset, FileOrder, Pairs, check_sources
from gmgn_problems.errors import InputError, log, require_integer
from gmgn_problems.readers import dimensions, extent, masks, roles
from gmgn_problems.readers.fields import Layout, axis_names, find_layout, report_unused
from gmgn_problems.readers.options import ReadOptions
from gmgn_problems.readers.placement import Placed, ascending, hidden_grid
from gmgn_problems.readers.variables import Variable, Variables
from gmgn_problems.spaces import Geometry

LABELS = ("long_name", "units", "dimension")


def assemble(variables: Variables, options: ReadOptions) -> Dataset:
    (f, u), *held_out = roles.find_pairs(variables, options)
    mask_variable = roles.find(variables, "mask", options.mask_name)
    tested = [variable for pair in held_out for variable in pair]
    of_training = {key: v for key, v in variables.items() if v not in tested}
    found = find_layout(of_training, f, u, options)
    source, response = found.reading.f, found.reading.u
    training_samples = len(source.values)
    y_names, x_names = found.coordinates
    for test_f, test_u in held_out:
        others = {key: v for key, v in of_training.items() if v is not f and v is not u}
        test = _test_layout(others, test_f, test_u, found, options).reading
        source, response = _joined(source, test.f), _joined(response, test.u)
    _announce(f, u, found)
    used = [f, u, *tested, *([mask_variable] if mask_variable else [])]
    report_unused(variables, {*(variable.name for variable in used), *y_names, *x_names})

    source, response = _unflattened(source, response, options, y_names == x_names)
    has_coordinates = source.axes is not None
    source, response = _with_domain(source, response, options)
    if not has_coordinates and options.domain is None:  # nothing to guess from
        options = replace(options, domain=[0, 1])
    mask = None
    if mask_variable is not None:
        mask_variable = dimensions.in_order(mask_variable, None, dimensions.space_of(found.f))
        mask = masks.from_variable(mask_variable, source, [variables[k].load() for k in y_names])
    source, response = ascending(source), ascending(response)
    sources, responses = source.values, response.values
    if (mask := masks.settled(mask, sources)) is not None:
        sources = masks.zero_outside(sources, mask)
        if same_axes(source.axes, response.axes):
            responses = masks.zero_outside(responses, mask)
    check_sources(sources)

    if not held_out or options.test is not None:
        training_samples = _training_count(len(sources), options.test)
    names = axis_names(found, sources.ndim - 2)
    grid = extent.grid_with_extent(source.axes or [], mask, sources, options, names)
    sensors = response.points
    if sensors is not None and not sensors.size:
        log.info("u is one number for each source, so G has one row. It is put at the centre.")
        sensors = grid.bounds.mean(1)[None]
    return Dataset(
        train=Pairs(sources[:training_samples], responses[:training_samples]),
        test=Pairs(sources[training_samples:], responses[training_samples:]),
        geometry=Geometry.on(grid, response.axes, sensors),
        labels=_labels(f, u, [variables[key] for key in y_names], names, grid.dim),
        file_orders={k: p.file_order for k, p in (("f", source), ("u", response)) if p.file_order},
    )


def _test_layout(
    variables: Variables, f: Variable, u: Variable, training: Layout, options: ReadOptions
) -> Layout:
    """Laid out as the training split is, unless its dimensions have names."""
    y, x = training.coordinates
    sample_axis = options.sample_axis if f.dims else training.options.sample_axis
    options = replace(options, sample_axis=sample_axis, y_name=y or None, x_name=x or None)
    f = dimensions.in_order(f, dimensions.sample_dimension(variables, f, u), training.f.dims[1:])
    return find_layout(variables, f, u, options)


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
    bare = all(
        part is None for part in (source.axes, response.axes, response.points, options.grid_shape)
    )
    if bare and (shape := hidden_grid(source.values, response.values)):
        log.info("Guess: the fields are flattened from %s. --grid-shape settles this.", shape)
        order = FileOrder(source.values.shape[2:], np.arange(source.values.shape[2]))
        source, response = (
            Placed(p.values.reshape(*p.values.shape[:2], *shape), file_order=order)
            for p in (source, response)
        )
    return source, response


def _labels(
    f: Variable, u: Variable, axes: list[Variable], names: list[str], dim: int
) -> dict[str, dict[str, str]]:
    labels = {"f": {"long_name": f.name} | f.label, "u": {"long_name": u.name} | u.label}
    for k, axis in enumerate(axes if len(axes) == dim else []):
        name = axis.name.rpartition("/")[2].removesuffix(" of f")
        generic = name.lower()[0] in "xy" and len(name) < 4
        labels[f"x{k + 1}"] = ({} if generic else {"long_name": name}) | axis.label
    for k, name in enumerate(names):
        labels.setdefault(f"x{k + 1}", {})["dimension"] = name
    return {
        key: {k: v for k, v in label.items() if v and k in LABELS} for key, label in labels.items()
    }


def _joined(train: Placed, test: Placed) -> Placed:
    if train.values.shape[1:] != test.values.shape[1:]:
        raise InputError("The train and test samples differ in shape. Put them on one grid.")
    return train._replace(values=np.concatenate([train.values, test.values]))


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


def _training_count(samples: int, test: int | None) -> int:
    if test is None:
        test = round(samples / 5)
        log.info("The data have no split, so the last 20%% (%d samples) are for testing.", test)
    require_integer("--test", test, 0)
    if test >= samples:
        raise InputError(f"--test {test} leaves none of the {samples} samples to train. Lower it.")
    return samples - test
