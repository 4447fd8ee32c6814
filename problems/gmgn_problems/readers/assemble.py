"""From a user's variables to a `Dataset`."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from gmgn_problems.dataset import Dataset, FileOrder, Pairs, check_sources, even_axes, same_axes
from gmgn_problems.errors import InputError, log, require_integer
from gmgn_problems.readers import roles
from gmgn_problems.readers.containers import Variable, Variables
from gmgn_problems.readers.layout import Reading, interpret
from gmgn_problems.readers.options import ReadOptions
from gmgn_problems.readers.placement import Placed, ascending, hidden_grid, place

SAMPLE_DIMS = {"sample", "samples", "case", "batch", "run", "member", "realization"}
CHANNEL_DIMS = {"channel", "channels", "source_channel", "component", "field"}


def assemble(variables: Variables, options: ReadOptions) -> Dataset:
    splits = _find_pairs(variables, options)
    (f, u), held_out = splits[0], splits[1:]
    names = coordinate_names(variables, f, u, options)
    candidates = [
        ([variables[k].load() for k in y], [variables[k].load() for k in x]) for y, x in names
    ]
    arrays, options = by_named_axes(f, u, options)
    reading = interpret(*arrays, candidates, options)
    y_names, x_names = names[reading.coordinates]
    source, response = reading.f, reading.u
    if held_out:
        side = "last" if reading.sample_axis else "first"
        chosen = [candidates[reading.coordinates]]
        test = interpret(
            *by_named_axes(*held_out[0], options)[0], chosen, replace(options, sample_axis=side)
        )
        source, response = _joined(source, test.f), _joined(response, test.u)
    _announce(f, u, reading, y_names, x_names)
    if source.points is not None:
        raise InputError(
            "f's points do not fill a grid. Interpolate f onto one, with a 'mask' if the domain "
            "is not a box; only u may be scattered."
        )
    bare = response.axes is source.axes is response.points is options.grid_shape is None
    if bare and (shape := hidden_grid(source.values, response.values)):
        log.info("The fields look flattened: read as %s. --grid-shape overrides this.", shape)
        order = FileOrder(source.values.shape[2:], np.arange(source.values.shape[2]))
        source, response = (
            Placed(p.values.reshape(*p.values.shape[:2], *shape), file_order=order)
            for p in (source, response)
        )
    source, response = _with_domain(source, response, options)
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
    labels = {"f": {"long_name": f.name} | f.label, "u": {"long_name": u.name} | u.label}
    if len(y_names) == len(source.axes or []):
        for k, key in enumerate(y_names):
            name = {} if key.lower()[0] in "xy" and len(key) < 4 else {"long_name": key}
            labels[f"x{k + 1}"] = name | variables[key].label
    return Dataset(
        train=Pairs(sources[:kept], responses[:kept]),
        test=Pairs(sources[kept:], responses[kept:]),
        source_axes=source.axes or [],
        output_axes=response.axes,
        sensors=response.points,
        mask=mask,
        labels=labels,
        file_orders={k: p.file_order for k, p in (("f", source), ("u", response)) if p.file_order},
    )


def _find_pairs(variables: Variables, options: ReadOptions) -> list[tuple[Variable, Variable]]:
    """(f, u), and then the test split's if the file has one."""
    if not (options.f_name or options.u_name):
        found = [
            [roles.find(variables, r, None, split) for r in "fu"] for split in ("train", "test")
        ]
        splits = [(f, u) for f, u in found if f and u]
        if all(found[0]):
            return splits
    return [
        (
            roles.require(variables, "f", options.f_name),
            roles.require(variables, "u", options.u_name),
        )
    ]


def coordinate_names(
    variables: Variables, f: Variable, u: Variable, options: ReadOptions
) -> list[tuple[list[str], list[str]]]:
    def given(names: Sequence[str] | None) -> list[str]:
        names = [names] if isinstance(names, str) else names or []
        return [roles.named(variables, name).name for name in names]

    def of_axes(field: Variable) -> list[str]:
        space = [dim for dim in field.dims if dim.lower() not in SAMPLE_DIMS | CHANNEL_DIMS]
        return [dim for dim in space if dim in variables]

    if options.x_name or options.y_name:
        y, x = given(options.y_name), given(options.x_name)
        return [(y or x, x or y), (y, x)]
    by_name = roles.coordinate_names(variables, f, u)
    y, x = of_axes(f), of_axes(u)
    if not y:
        return by_name
    # A dimension's own coordinate is the best evidence. The samples may have one too.
    if set(x) == set(y):
        x = y
    if not x:  # u at sensors, whose positions are variables along its last dimension
        along = [k for k, v in variables.items() if v is not u and u.dims and u.dims[-1] in v.dims]
        return [(y, along)] * bool(along) + by_name
    return [(y, x), (y[1:], x[1:]), (y[:-1], x[:-1])][: 3 if len(y) > 1 else 1]


def by_named_axes(
    f: Variable, u: Variable, options: ReadOptions
) -> tuple[tuple[np.ndarray, np.ndarray], ReadOptions]:
    """Load both, with samples first and u's axes in f's order if the file names its axes."""
    arrays = []
    for field in (f, u):
        values, dims = field.load(), [dim.lower() for dim in field.dims]
        if SAMPLE_DIMS.intersection(dims) and options.sample_axis != "last":
            reference = [dim.lower() for dim in f.dims]
            keys = [
                (
                    dim not in SAMPLE_DIMS,
                    dim not in CHANNEL_DIMS,
                    reference.index(dim) if set(dims) == set(reference) else 0,
                )
                for dim in dims
            ]
            values = values.transpose(sorted(range(len(dims)), key=keys.__getitem__))
            options = replace(options, sample_axis="first")
        elif dims and set(field.dims) == set(f.dims):
            values = values.transpose([field.dims.index(dim) for dim in f.dims])
        arrays.append(values)
    return (arrays[0], arrays[1]), options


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
    named = [k for k, dim in enumerate(field.dims) if dim.lower() in SAMPLE_DIMS]
    return named[0] if named else reading.sample_axis % len(field.shape)


def _with_domain(source: Placed, response: Placed, options: ReadOptions) -> tuple[Placed, Placed]:
    """Give an even grid to a field that has no coordinates."""
    dim = source.values.ndim - 2
    if options.domain is not None and source.axes is not None:
        raise InputError("The file has coordinates of its own. Leave out --domain.")
    ends = np.ravel([0, 1] if options.domain is None else options.domain).astype(float)
    if len(ends) not in (2, 2 * dim) or not (ends[::2] < ends[1::2]).all():
        raise InputError(f"--domain takes a low and a high end for each of the {dim} axes.")
    box = np.broadcast_to(ends.reshape(-1, 2), (dim, 2))
    if source.axes is None and options.domain is None:
        given = response.points if response.points is not None else response.axes
        if given is not None and any(np.min(c) < 0 or np.max(c) > 1 for c in given):
            raise InputError("u has coordinates but f has none. Pass --domain or --y-name.")
    if source.axes is not None:
        box = np.array([[axis.min(), axis.max()] for axis in source.axes])

    def even(placed: Placed) -> Placed:
        if placed.axes is not None or placed.points is not None:
            return placed
        sizes = placed.values.shape[2:]
        return placed._replace(axes=even_axes(box, sizes))

    return even(source), even(response)


def _mask(
    variables: Variables, options: ReadOptions, source: Placed, coordinates: list[np.ndarray]
) -> np.ndarray | None:
    variable = roles.find(variables, "mask", options.mask_name)
    if variable is None:
        return None
    shape = source.values.shape[2:]
    placed = place(np.squeeze(variable.load())[None, None], coordinates, shape)
    if placed is None or placed.values.shape[2:] != shape:
        raise InputError(f"The mask is shaped {variable.shape}. Give it f's grid, {shape}.")
    return np.nan_to_num(ascending(placed).values[0, 0]) != 0


def _training_count(samples: int, test: int | None) -> int:
    if test is None:
        test = round(samples / 5)
        log.info("The data have no split, so the last 20%% (%d samples) are for testing.", test)
    require_integer("--test", test, 0)
    if test >= samples:
        raise InputError(f"--test {test} leaves none of the {samples} samples to train. Lower it.")
    return samples - test
