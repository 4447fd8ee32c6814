"""A kernel's values as a labelled array."""

import math
from collections.abc import Callable, Sequence

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from gmgn_plugin.operators.integrand import CHUNK_PAIRS
from gmgn_problems.errors import InputError, require_memory
from gmgn_problems.store import axis_names


def kernel_array(
    kernel: Callable[[np.ndarray, np.ndarray], np.ndarray],
    grid: list[np.ndarray],
    x: Sequence[ArrayLike] | None,
    y: Sequence[ArrayLike] | None,
    channels: tuple[int, int],
) -> xr.DataArray:
    dim = len(grid)
    sides = [grid if side is None else side for side in (x, y)]
    if any(np.isscalar(side) or len(side) != dim for side in sides):
        raise InputError(f"x and y are lists of {dim} entries: per axis, a vector or a number.")
    given = [np.asarray(axis, dtype=float) for side in sides for axis in side]
    axes = [axis.ravel() for axis in given]
    shape = [len(axis) for axis in axes]
    size = math.prod(shape)
    require_memory(16 * size * math.prod(channels), "This kernel", "Export a slice of it.")
    chunks = []
    for start in range(0, size, CHUNK_PAIRS):
        indices = np.unravel_index(np.arange(start, min(start + CHUNK_PAIRS, size)), shape)
        points = np.stack([axis[i] for axis, i in zip(axes, indices, strict=True)], axis=1)
        chunks.append(kernel(points[:, :dim], points[:, dim:]))
    names = axis_names("x", dim) + axis_names("y", dim)
    array = xr.DataArray(
        np.concatenate(chunks).reshape(*shape, *channels),
        coords=dict(zip(names, axes, strict=True)),
        dims=[*names, "out_channel", "in_channel"],
        name="G",
    )
    return array.isel({name: 0 for name, axis in zip(names, given, strict=True) if axis.ndim == 0})
