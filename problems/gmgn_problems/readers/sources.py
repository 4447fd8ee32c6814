"""Reading sources alone, to predict from. The model says what dimension and channels to expect."""

from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

import numpy as np

from gmgn_problems.axes import shape_of
from gmgn_problems.dataset import FileOrder, check_sources
from gmgn_problems.errors import InputError, log
from gmgn_problems.readers import roles
from gmgn_problems.readers.containers import is_store, open_store
from gmgn_problems.readers.files import read_file
from gmgn_problems.readers.layout import placements, runs_through_space
from gmgn_problems.readers.options import ReadOptions
from gmgn_problems.readers.placement import Placed, ascending
from gmgn_problems.spaces import Grid


class Expected(NamedTuple):
    """The training data's sources."""

    channels: int
    grid: Grid
    file_order: FileOrder | None


def read_sources(path: Path, expected: Expected, options: ReadOptions) -> tuple[Placed, int]:
    """f on increasing axes, and how many of its sample and channel axes the file had."""
    shape = shape_of(expected.grid.axes)
    if is_store(path):
        data = open_store(path)
        split = "test" if len(data.test.f) else "train"
        log.info("Using the store's %s split.", split)
        values = getattr(data, split).f
        readings = [Placed(values, data.geometry.sources.axes)]
    else:
        values, readings = _readings(path, expected, options)
    fitting = [
        r
        for r in readings
        if (r.values.shape[1], r.values.ndim - 2) == (expected.channels, len(shape))
    ]
    if not fitting:
        layout = ("samples", *[expected.channels] * (expected.channels > 1))
        layout += expected.file_order.shape if expected.file_order else shape
        raise InputError(
            f"f is shaped {values.shape}. Give it as ({', '.join(map(str, layout))}), or on "
            "another grid with its coordinates."
        )
    placed = next((r for r in fitting if r.values.shape[2:] == shape), fitting[0])
    sizes = placed.values.shape[2:]
    if placed.axes is None:
        placed = placed._replace(
            axes=expected.grid.axes if sizes == shape else expected.grid.even_axes_like(sizes)
        )
    placed = ascending(placed)
    if expected.grid.mask is not None and sizes == shape:
        placed = placed._replace(values=np.where(expected.grid.mask, placed.values, 0))
    check_sources(placed.values)
    log.info("Read %d source(s) on a grid of %s.", len(placed.values), sizes)
    return placed, values.ndim - len(placed.file_order.shape if placed.file_order else sizes)


def _readings(
    path: Path, expected: Expected, options: ReadOptions
) -> tuple[np.ndarray, list[Placed]]:
    variables, shape = read_file(path, "f"), shape_of(expected.grid.axes)
    only = next(iter(variables.values())) if len(variables) == 1 else None
    field = only or roles.require(variables, "f", options.f_name)
    (values, _), options = roles.by_named_axes(field, field, options)
    if not values.size or not values.ndim:
        raise InputError(f"{path} holds no sources. Give f as (samples, *grid).")
    arrays = [values[None]] * (values.ndim in (1, len(shape)))  # a single sample
    if values.ndim > 1:
        last = [np.moveaxis(values, axis, 0) for axis in ((-1, 1) if values.ndim == 3 else (-1,))]
        if options.sample_axis is not None:
            arrays += [values] if options.sample_axis == "first" else last
        elif runs_through_space(values, 0, -1) and not runs_through_space(values, -1, 0):
            arrays += [*last, values]
        else:
            arrays += [values, *last] if len(variables) > 1 else [values]
    names = [y for y, _ in roles.coordinate_names(variables, field, field, options)]
    if not any(names) and (order := expected.file_order):
        # With no coordinates to say otherwise, the points are in the training file's order.
        return values, [
            Placed(
                p.values.reshape(*p.values.shape[:2], -1)[..., order.flat].reshape(
                    *p.values.shape[:2], *shape
                ),
                file_order=order,
            )
            for array in arrays
            for p in placements(array, [], options)
            if p.values.shape[2:] == order.shape
        ]
    return values, [
        placed
        for y in names
        for array in arrays
        for placed in placements(
            array, [variables[name].load() for name in y], replace(options, grid_shape=shape)
        )
        if placed.points is None
    ]
