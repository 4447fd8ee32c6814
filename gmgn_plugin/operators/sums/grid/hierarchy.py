"""The nested grids of MLMI, and how many to use."""

import math

import numpy as np

from gmgn_problems.axes import Axes, relative_sides, shape_of
from gmgn_problems.errors import InputError
from gmgn_problems.spaces import Grid, Mesh

# By dimension: coarsen while a grid has more points than this, and correct over this range.
COARSEST_POINTS = {1: 160, 2: 400, 3: 1000}
CORRECTION_RANGE = {1: 7, 2: 4, 3: 2}
# By dimension: on a grid no larger than this, coarsening saves too little to be worth its error.
DENSE_POINTS = {1: 256, 2: 400, 3: 1000}
COARSEST_POINTS_A_WAVELENGTH = 4


def axes_to_coarsen(axes: Axes) -> list[bool]:
    """The most finely spaced axes, so that cells tend to squares: a kernel is singular in all."""
    extent = relative_sides(np.array([axis[-1] - axis[0] for axis in axes]))
    sizes = np.array(shape_of(axes))
    spacing = np.where(sizes > 2, extent / (sizes - 1), np.inf)
    return list(spacing < 1.6 * spacing.min())


def coarsened(axes: Axes, chosen: list[bool]) -> Axes:
    """Every second point of the chosen axes, and their last."""
    return [
        np.union1d(axis[::2], axis[-1:]) if halve else axis
        for axis, halve in zip(axes, chosen, strict=True)
    ]


def nested_grids(sources: Axes, outputs: Axes, levels: int) -> list[tuple[Axes, Axes]]:
    """(sources, outputs) on each level, finest first."""
    grids = [(sources, outputs)]
    for level in range(levels):
        chosen = axes_to_coarsen(sources)
        if not any(chosen):
            raise InputError(f"levels={levels} is too many for this grid. Use at most {level}.")
        sources, outputs = coarsened(sources, chosen), coarsened(outputs, chosen)
        grids.append((sources, outputs))
    return grids


def levels_for_waves(grid: Grid, wavenumber: float) -> int:
    """No more than by default, and few enough that the coarsest grid resolves the waves."""
    widest = 2 * math.pi / wavenumber / COARSEST_POINTS_A_WAVELENGTH
    coarser = nested_grids(grid.axes, grid.axes, default_levels(grid))[1:]
    return sum(all(np.diff(axis).max() <= widest for axis in axes) for axes, _ in coarser)


def default_levels(grid: Grid | Mesh) -> int:
    if grid.size <= DENSE_POINTS[grid.dim]:
        return 0
    if isinstance(grid, Mesh):  # its tree has as many levels as it needs
        return 1
    axes, levels = grid.axes, 0
    while math.prod(shape_of(axes)) > COARSEST_POINTS[grid.dim]:
        axes = coarsened(axes, axes_to_coarsen(axes))
        levels += 1
    return levels
