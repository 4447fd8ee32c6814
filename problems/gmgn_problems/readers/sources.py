"""Reading sources alone, to predict from. The model says what dimension and channels to expect."""

from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

import numpy as np

from gmgn_problems.dataset import Dataset, check_sources
from gmgn_problems.errors import InputError, log
from gmgn_problems.readers import files, masks, names, roles
from gmgn_problems.readers.containers.zarrs import is_store, open_store
from gmgn_problems.readers.fields import Expected, find_layout, report_unused
from gmgn_problems.readers.options import ReadOptions
from gmgn_problems.readers.placement import Placed, ascending
from gmgn_problems.readers.variables import Variable, Variables
from gmgn_problems.spaces import Grid


class Sources(NamedTuple):
    placed: Placed  # on increasing axes
    leading_axes: int  # how many of the sample and channel axes the file had


def expected_of(grid: Grid, channels: int, training: Dataset | None) -> Expected:
    if training is None:
        return Expected(channels, grid, [], None, False)
    is_plain_table = bool(training.origin.get("plain_tables"))
    return Expected(
        channels, grid, training.axis_names, training.file_orders.get("f"), is_plain_table
    )


def read_sources(path: Path, expected: Expected, options: ReadOptions) -> Sources:
    grid = expected.grid
    placed, leading_axes = (
        _from_store(path, expected) if is_store(path) else _from_file(path, expected, options)
    )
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
        placed = placed._replace(values=masks.zero_outside(placed.values, mask))
    check_sources(placed.values)
    log.info("Read %d source(s) on a grid of %s.", len(placed.values), sizes)
    return Sources(placed, leading_axes)


def _from_store(path: Path, expected: Expected) -> Sources:
    data = open_store(path).with_axes_in_order(expected.axis_names)
    split = "test" if len(data.test.f) else "train"
    log.info("Using the store's %s split.", split)
    values = getattr(data, split).f
    if (values.shape[1], values.ndim - 2) != (expected.channels, expected.grid.dim):
        raise InputError(
            f"f is shaped {values.shape}, but the model takes {expected.channels} channel(s) in "
            f"{expected.grid.dim}D. Give data of the system that it learned."
        )
    return Sources(Placed(values, data.geometry.sources.axes), 2)


def _from_file(path: Path, expected: Expected, options: ReadOptions) -> Sources:
    variables = files.read_file(path, "f")
    is_bare_table = files.is_table(path) and len(variables) == 1
    if is_bare_table and expected.grid.dim == 1 and not expected.is_plain_table:
        variables = files.without_rulers(variables, expected.grid.ends[0])
    field = _field(variables, options)
    if not field.shape or 0 in field.shape:
        raise InputError(f"{path} holds no sources. Give f as (samples, *grid).")
    axes_in_file = len(field.shape)
    if single := _as_one_sample(field, expected):
        variables = {key: single if v is field else v for key, v in variables.items()}
        field, options = single, replace(options, sample_axis="first")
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


def _as_one_sample(field: Variable, expected: Expected) -> Variable | None:
    """With an axis for the samples, if the file holds one source and has none."""
    if names.SAMPLE_DIMS.intersection(map(str.lower, field.dims)):
        return None
    grid, sizes = expected.grid, field.shape
    if len(sizes) == 2 and min(sizes) == 1:  # a column vector, or a table with one row
        sizes = (max(sizes),)
    in_files_order = expected.file_order is not None and sizes == expected.file_order.shape
    is_flattened = len(sizes) == 2 and grid.size in sizes
    has_channels = (
        expected.channels > 1 and len(sizes) == grid.dim + 1 and expected.channels in sizes
    )
    if (
        len(sizes) == 1
        or in_files_order
        or has_channels
        or len(sizes) == grid.dim
        and not is_flattened
    ):
        dims = ("sample", *field.dims) if len(field.dims) == len(sizes) else ()
        return replace(
            field, shape=(1, *sizes), dims=dims, fetch=lambda: field.load().reshape(1, *sizes)
        )
    return None
