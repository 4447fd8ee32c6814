"""Putting the axes of fields with named dimensions in one order: samples, channels, then space."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from gmgn_problems.readers import names
from gmgn_problems.readers.options import ReadOptions
from gmgn_problems.readers.tables.frame import counts, is_monotonic
from gmgn_problems.readers.variables import Variable, Variables


def sample_dimension(variables: Variables, f: Variable, u: Variable) -> str | None:
    """By its name; or the one dimension of both fields that has no coordinate in space."""
    shared = [dim for dim in f.dims if dim in u.dims and dim.lower() not in names.CHANNEL_DIMS]
    named = [dim for dim in f.dims if dim.lower() in names.SAMPLE_DIMS]
    if named or (len(shared) == 1 and len(f.dims) > 1 and f is not u):
        return (named or shared)[0]

    def is_spatial(dim: str) -> bool:
        vectors = (v.load() for k, v in variables.items() if names.bare(k) == dim.lower())
        return names.is_coordinate_title(dim) or any(
            is_monotonic(values) and not counts(values) for values in vectors if values.ndim == 1
        )

    others = [dim for dim in shared if not is_spatial(dim)]
    if len(others) == 1 and len(f.dims) > 1:
        return others[0]
    return None


def in_order(field: Variable, sample: str | None, like: Sequence[str]) -> Variable:
    """With the dimensions that it shares with `like` in that order, if it has all of those."""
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
    return replace(
        field,
        shape=tuple(field.shape[axis] for axis in order),
        dims=tuple("sample" if place(axis)[0] == 0 else field.dims[axis] for axis in order),
        fetch=lambda: np.transpose(field.load(), order),
    )


def ordered_pair(
    variables: Variables, f: Variable, u: Variable, options: ReadOptions, like: Sequence[str] = ()
) -> tuple[Variable, Variable, ReadOptions]:
    """The options gain what the names have settled. `like` is an order for f's space."""
    sample = None if options.sample_axis else sample_dimension(variables, f, u)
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
    has_channels = any(dim.lower() in names.CHANNEL_DIMS for dim in f.dims + u.dims)
    both_or_neither = len({len(set(map(str.lower, v.dims)) & names.CHANNEL_DIMS) for v in (f, u)})
    if options.channel_axis is None and has_channels and both_or_neither == 1:
        options = replace(options, channel_axis="first")
    return f, u, replace(options, sample_axis="first")


def space_of(field: Variable) -> list[str]:
    return [d for d in field.dims if d.lower() not in names.SAMPLE_DIMS | names.CHANNEL_DIMS]
