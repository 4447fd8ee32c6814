"""Reading sources alone, to predict from. The model says what dimension and channels to expect."""

from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

import numpy as np

from gmgn_problems.dataset import check_sources
from gmgn_problems.errors import InputError, log
from gmgn_problems.readers import roles
from gmgn_problems.readers.assemble import by_named_axes, coordinate_names
from gmgn_problems.readers.containers import is_store, open_store
from gmgn_problems.readers.files import read_file
from gmgn_problems.readers.layout import placements, runs_through_space
from gmgn_problems.readers.options import ReadOptions
from gmgn_problems.readers.placement import Axes, Placed, ascending


class Sources(NamedTuple):
    f: np.ndarray  # (sample, channel, *grid)
    axes: Axes
    shape_in_file: tuple[int, ...]
    order: list[np.ndarray]  # per axis, the indices that restore the file's order


def read_sources(
    path: Path, channels: int, grid: Axes, mask: np.ndarray | None, options: ReadOptions
) -> Sources:
    shape = tuple(map(len, grid))
    if is_store(path):
        data = open_store(path)
        split = "test" if len(data.test.f) else "train"
        log.info("Using the store's %s split.", split)
        values = getattr(data, split).f
        readings = [Placed(values, data.source_axes)]
    else:
        values, readings = _readings(path, shape, options)
    fitting = [
        r for r in readings if r.values.shape[1] == channels and r.values.ndim == 2 + len(grid)
    ]
    if not fitting:
        expected = ", ".join(map(str, ("samples", *[channels] * (channels > 1), *shape)))
        raise InputError(f"f is shaped {values.shape}. Give it as ({expected}), on any grid.")
    placed = next((r for r in fitting if r.values.shape[2:] == shape), fitting[0])
    sizes = placed.values.shape[2:]
    if placed.axes is None:
        even = [np.linspace(axis[0], axis[-1], n) for axis, n in zip(grid, sizes, strict=True)]
        placed = placed._replace(axes=grid if sizes == shape else even)
    order = [np.argsort(np.argsort(axis)) for axis in placed.axes or []]
    f, axes, _ = ascending(placed)
    f = np.where(mask, f, 0) if mask is not None and sizes == shape else f
    check_sources(f)
    log.info("Read %d source(s) on a grid of %s.", len(f), sizes)
    return Sources(f, axes or [], values.shape, order)


def _readings(
    path: Path, shape: tuple[int, ...], options: ReadOptions
) -> tuple[np.ndarray, list[Placed]]:
    variables = read_file(path, "f")
    only = next(iter(variables.values())) if len(variables) == 1 else None
    field = only or roles.require(variables, "f", options.f_name)
    (values, _), options = by_named_axes(field, field, options)
    if not values.size or not values.ndim:
        raise InputError(f"{path} holds no sources. Give f as (samples, *grid).")
    arrays = [values[None]] * (values.ndim == len(shape) or values.ndim == 1)  # one sample
    if values.ndim > 1:
        first = [values]
        last = [np.moveaxis(values, axis, 0) for axis in ((-1, 1) if values.ndim == 3 else (-1,))]
        if options.sample_axis is None:
            reverse = runs_through_space(values, 0, -1) and not runs_through_space(values, -1, 0)
            arrays += last + first if reverse else first + last[: 2 * (len(variables) > 1)]
        else:
            arrays += first if options.sample_axis == "first" else last
    options = replace(options, grid_shape=shape)
    return values, [
        placed
        for names, _ in coordinate_names(variables, field, field, options)
        for array in arrays
        for placed in placements(array, [variables[name].load() for name in names], options)
        if placed.points is None
    ]
