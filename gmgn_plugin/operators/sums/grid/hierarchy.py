"""The nested grids of MLMI, and how many to use."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import sparse
from torch import Tensor

from gmgn_plugin.operators.sums.base import SumSettings
from gmgn_plugin.operators.sums.grid.interpolation import Interpolation
from gmgn_problems.axes import Axes, relative_sides, shape_of
from gmgn_problems.errors import InputError
from gmgn_problems.spaces import Grid, Mesh, Sites
from gmgn_problems.spaces.lagrange import grid_matrix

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


@dataclass(frozen=True, eq=False)
class Transfer:
    """Between the grids of two levels, by interpolation through `order` nodes on each axis."""

    fine: Axes
    coarse: Axes
    order: int

    @cached_property
    def axes(self) -> list[Interpolation]:
        grids = zip(self.coarse, self.fine, strict=True)
        return [Interpolation(nodes, points, self.order) for nodes, points in grids]

    def prolong(self, values: Tensor, first_dim: int = 0) -> Tensor:
        """The paper's P, on the dimensions from `first_dim` on."""
        for k, axis in enumerate(self.axes):
            values = axis.prolong(values, first_dim + k)
        return values

    def restrict(self, values: Tensor) -> Tensor:
        for k, axis in enumerate(self.axes):
            values = axis.restrict(values, k)
        return values

    def matrix(self, channels: int) -> sparse.csr_array:
        """P, for fields whose channels vary fastest."""
        matrix = grid_matrix(self.coarse, self.fine, self.order)
        return sparse.kron(matrix, sparse.eye_array(channels), format="csr")


class Step(NamedTuple):
    """From one level to the next coarser. Rows, the whole product and the factors all read it."""

    sources: Transfer
    outputs: Transfer
    correction_range: int


def hierarchy(sources: Axes, outputs: Axes, settings: SumSettings) -> list[Step]:
    """Finest first."""
    steps = []
    for level in range(settings.levels):
        chosen = axes_to_coarsen(sources)
        if not any(chosen):
            raise InputError(
                f"levels={settings.levels} is too many for this grid. Use at most {level}."
            )
        in_y = Transfer(sources, coarsened(sources, chosen), settings.stencil)
        in_x = Transfer(outputs, coarsened(outputs, chosen), settings.stencil)
        steps.append(Step(in_y, in_x, settings.range_at(level)))
        sources = in_y.coarse
        outputs = in_x.coarse
    return steps


def levels_for_waves(grid: Grid, wavenumber: float) -> int:
    """No more than by default, and few enough that the coarsest grid resolves the waves."""
    widest = 2 * math.pi / wavenumber / COARSEST_POINTS_A_WAVELENGTH
    steps = hierarchy(grid.axes, grid.axes, SumSettings(default_levels(grid), 0, 2))
    return sum(all(np.diff(axis).max() <= widest for axis in s.sources.coarse) for s in steps)


def default_levels(grid: Grid | Mesh | Sites) -> int:
    if isinstance(grid, Sites) or grid.size <= DENSE_POINTS[grid.dim]:
        return 0
    if isinstance(grid, Mesh):  # its tree has as many levels as it needs
        return 1
    axes = grid.axes
    levels = 0
    while math.prod(shape_of(axes)) > COARSEST_POINTS[grid.dim]:
        axes = coarsened(axes, axes_to_coarsen(axes))
        levels += 1
    return levels
