"""The nested grids of MLMI, and how many to use."""

import numpy as np

from gmgn_plugin.operators.grid import Geometry, coarse_indices
from gmgn_problems.axes import Axes, relative_sides
from gmgn_problems.errors import InputError

# By dimension: coarsen while a grid has more points than this, and correct over this range.
COARSEST_POINTS = {1: 160, 2: 400, 3: 1000}
CORRECTION_RANGE = {1: 7, 2: 4, 3: 2}
# By dimension: on a grid no larger than this, coarsening saves too little to be worth its error.
DENSE_POINTS = {1: 256, 2: 400, 3: 1000}


def axes_to_coarsen(axes: Axes) -> list[bool]:
    """The most finely spaced axes, so that cells tend to squares: a kernel is singular in all."""
    extent = relative_sides(np.array([axis[-1] - axis[0] for axis in axes]))
    sizes = np.array([len(axis) for axis in axes])
    spacing = np.where(sizes > 2, extent / (sizes - 1), np.inf)
    return list(spacing < 1.6 * spacing.min())


def coarsened(axes: Axes, chosen: list[bool]) -> Axes:
    return [
        a[coarse_indices(len(a))] if halve else a for a, halve in zip(axes, chosen, strict=True)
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


def default_levels(geometry: Geometry) -> int:
    axes, levels = geometry.sources, 0
    if np.prod(geometry.source_shape) <= DENSE_POINTS[geometry.dim]:
        return 0
    while np.prod([len(axis) for axis in axes]) > COARSEST_POINTS[geometry.dim]:
        axes, levels = coarsened(axes, axes_to_coarsen(axes)), levels + 1
    return levels
