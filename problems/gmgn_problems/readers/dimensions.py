"""Named dimensions: which counts samples, what their entries are called, and one order for them."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace

import xarray as xr

from gmgn_problems.errors import guess
from gmgn_problems.limits import require_within
from gmgn_problems.readers import names
from gmgn_problems.readers.layout import SHORT_AXIS
from gmgn_problems.readers.options import ReadOptions
from gmgn_problems.readers.tables.frame import counts, is_monotonic
from gmgn_problems.readers.variables import Variable, Variables, as_text

TIMES = ("time", "step", "date")


def is_space(dim: str, sample: str | None = None) -> bool:
    return dim != sample and dim.lower() not in names.SAMPLE_DIMS | names.CHANNEL_DIMS


def space_of(field: Variable) -> list[str]:
    return list(filter(is_space, field.dims))


def is_an_index(variable: Variable) -> bool:
    """Whether it only names or numbers the entries of its own dimension."""
    if variable.dims != (variable.name.rpartition("/")[2],):
        return False
    if not is_space(variable.dims[0]) or not variable.holds_numbers():
        return True
    is_an_id = names.counted_by(variable.dims[0].removesuffix(" of f")) == "point"
    return is_an_id and not (variable.load() % 1).any()


def with_entries(variables: Variables) -> Variables:
    """A dimension is labelled by its own variable, or else by one such as "run_id" or "name".

    Where axes have no names, the latter labels the first or the last, if it has their length.
    """
    labels: dict[tuple[str, str | int], list[str]] = {}
    for key, variable in variables.items():
        group, _, name = key.rpartition("/")
        is_own = variable.dims == (name,)
        is_a_vector = len(variable.shape) < 3 and sum(size > 1 for size in variable.shape) == 1
        kinds = ("sample", "") if variable.dims else ("sample",)
        if is_own or (is_a_vector and names.counted_by(name) in kinds):
            require_within("points", max(variable.shape), f"'{key}'")
            axis = variable.dims[0] if variable.dims else max(variable.shape)
            if is_own or (group, axis) not in labels:
                labels[group, axis] = _as_labels(variable)

    def labelled(key: str, variable: Variable) -> Variable:
        group = key.rpartition("/")[0]
        found = [
            labels.get((group, a)) or labels.get(("", a)) for a in variable.dims or variable.shape
        ]
        entries = {k: own for k, own in enumerate(found) if own and len(own) == variable.shape[k]}
        if not variable.dims:
            ends = [k for k in (0, len(found) - 1) if k in entries]
            return replace(variable, entries={k: entries[k] for k in ends[:1]})
        return _without_levels(replace(variable, entries=entries))

    return {key: labelled(key, variable) for key, variable in variables.items()}


def _as_labels(variable: Variable) -> list[str]:
    values = variable.stored().ravel()
    if " since " in variable.unit:  # each file may count its days from another
        with suppress(ValueError):
            dates = xr.Dataset({"dates": ("entry", values, {"units": variable.unit})})
            return list(map(str, xr.decode_cf(dates)["dates"].values))
    return list(map(as_text, values.tolist()))


def _without_levels(variable: Variable) -> Variable:
    """A level or a depth of one entry is no axis of a field."""
    sizes = zip(variable.dims, variable.shape, strict=True)
    axes = [k for k, (dim, size) in enumerate(sizes) if size > 1 or not is_space(dim)]
    is_a_field = sum(variable.dims[k].lower() not in names.CHANNEL_DIMS for k in axes) > 1
    return variable.with_axes(axes) if is_a_field else variable


def sample_dimension(variables: Variables, f: Variable, u: Variable) -> str | None:
    """By its name; or the one of both fields that is not of space; or a first one, of time."""
    shared = [dim for dim in f.dims if dim in u.dims and dim.lower() not in names.CHANNEL_DIMS]
    named = [dim for dim in f.dims if dim.lower() in names.SAMPLE_DIMS]
    if named or len(f.dims) < 2:
        return next(iter(named), None)

    def is_spatial(dim: str) -> bool:
        own = (v for key, v in variables.items() if names.bare(key) == dim.lower())
        vectors = (v.load() for v in own if len(v.shape) == 1 and not is_an_index(v))
        is_a_place = names.is_coordinate_title(dim) or dim.lower() in names.POINT_DIMS
        return is_a_place or any(is_monotonic(v) and not counts(v) for v in vectors)

    if len(shared) == 1 and f is not u and not names.counted_by(shared[0]):
        return shared[0]
    others = [dim for dim in shared if not is_spatial(dim)]
    long = [dim for dim in others if f.shape[f.dims.index(dim)] > SHORT_AXIS]
    leads = f.dims[0] in shared and f.dims[0].lower() in TIMES
    chosen = long or f.dims[:1] * leads or others
    return chosen[0] if len(chosen) == 1 else None


def in_order(field: Variable, sample: str | None, like: Sequence[str]) -> Variable:
    """Samples, channels, then space: in the order of `like`, if the field has all of those."""
    if not field.dims:
        return field
    dims = [dim.lower() for dim in field.dims]
    reference = [dim.lower() for dim in like if not (sample and dim == "sample")]
    reference = [dim for dim in reference if dim not in names.CHANNEL_DIMS]
    follows = set(reference) <= set(dims)

    def place(axis: int) -> tuple[int, int]:
        dim = dims[axis]
        if sample is not None and (dim == sample.lower() or dim in names.SAMPLE_DIMS):
            return 0, 0
        if sample is not None and dim in names.CHANNEL_DIMS:
            return 1, 0
        return 2, reference.index(dim) if follows and dim in reference else 0

    order = sorted(range(len(dims)), key=place)
    renamed = tuple("sample" if place(axis)[0] == 0 else field.dims[axis] for axis in order)
    return replace(field.with_axes(order), dims=renamed)


def ordered_pair(
    variables: Variables, f: Variable, u: Variable, options: ReadOptions, like: Sequence[str] = ()
) -> tuple[Variable, Variable, ReadOptions]:
    """The options gain what the names have settled. `like` is an order for f's space."""
    sample = None if options.sample_axis else sample_dimension(variables, f, u)
    if sample and sample.lower() in TIMES:
        guess("each entry of '%s' is a sample. --sample-axis settles this.", sample)
    if options.sample_axis == "first":
        sample = next((dim for dim in f.dims if dim.lower() in names.SAMPLE_DIMS), None)
    if sample is None and not f.dims and names.SAMPLE_DIMS.intersection(u.dims):
        return f, u, options
    if sample is not None and not u.dims:  # u's table is laid out as f's is
        return f, u, replace(options, sample_axis="first" if f.dims[0] == sample else "last")
    is_one_field = f is u
    f = in_order(f, sample, like if sample else ())
    u = f if is_one_field else in_order(u, sample, f.dims)
    if sample is None:
        return f, u, options
    have_channels = [not names.CHANNEL_DIMS.isdisjoint(map(str.lower, v.dims)) for v in (f, u)]
    if options.channel_axis is None and all(have_channels):
        options = replace(options, channel_axis="first")
    return f, u, replace(options, sample_axis="first")
