"""What the responses show of the boundary: where u is zero, and where a mask's wall really is.

Only the variation of u between samples counts, so an offset changes nothing.
"""

from itertools import product
from typing import NamedTuple

import numpy as np
import torch

from gmgn_plugin.models.calibration import channel_scales
from gmgn_plugin.survey.noise import noise_level
from gmgn_problems.dataset import Pairs
from gmgn_problems.spaces import Geometry, Space, lagrange

# On a zero wall, u varies by less than this share of its variation overall, beyond its errors.
ZERO = 2e-3
# Sources smaller than this share of their RMS at the two outer nodes keep away from the wall.
NEXT_TO_THE_WALL = 0.05


class Variation(NamedTuple):
    u: np.ndarray  # less its mean: (sample and channel, *grid), with an RMS of 1
    noise: float


def variation(pairs: Pairs, outputs: Space) -> Variation:
    u = torch.tensor(pairs.u.astype(float)).flatten(2)
    u = (u - u.nanmean(0) if len(u) > 1 else u) / channel_scales(u)
    return Variation(u.numpy().reshape(-1, *outputs.shape), noise_level(u, outputs))


def box_walls(responses: Variation, geometry: Geometry) -> list[list[str]]:
    """For each axis, the kind of its low and of its high wall."""
    sources = geometry.grid
    u, noise = responses
    inside = sources.inside.reshape(sources.shape)
    if geometry.shares_grid:
        u = np.where(inside, u, np.nan)

    def kind(axis: int, end: int) -> str:
        if sources.wraps[axis]:
            return "periodic"
        if not inside.take(end, axis).any():
            return "none"
        if geometry.output_axes is None:
            return "free"
        nodes = geometry.output_axes[axis]
        wall = geometry.bounds[axis, end]
        if _vanishes(np.moveaxis(u, axis + 1, -1), nodes, wall, noise):
            return "zero"
        return "free"

    return [[kind(axis, end) for end in (0, -1)] for axis in range(geometry.dim)]


def with_clamped(
    kinds: list[list[str]], responses: Variation, geometry: Geometry
) -> list[list[str]]:
    """A zero wall is clamped if u grows from it more like the depth squared than like the depth."""

    def kind(axis: int, end: int) -> str:
        if kinds[axis][end] != "zero" or geometry.output_axes is None:
            return kinds[axis][end]
        depths = np.abs(geometry.output_axes[axis] - geometry.bounds[axis, end])
        near, far = np.argsort(depths)[1:3]
        powers = [np.nanmean(responses.u.take(k, axis + 1) ** 2) for k in (near, far)]
        return "clamped" if powers[1] > powers[0] * (depths[far] / depths[near]) ** 3 else "zero"

    return [[kind(axis, end) for end in (0, -1)] for axis in range(geometry.dim)]


def is_odd_at_the_walls(f: np.ndarray, of_u: list[list[str]], geometry: Geometry) -> bool:
    """Whether f and u vanish on every wall of a box, though f is not small next to the walls."""
    grid = geometry.grid
    if grid.mask is not None:
        return False
    axes = [axis for axis, wraps in enumerate(grid.wraps) if not wraps]
    if not axes or any(of_u[axis] != ["zero", "zero"] for axis in axes):
        return False
    for axis, end in product(axes, (0, -1)):
        nodes = grid.axes[axis]
        wall = geometry.bounds[axis, end]
        along = np.moveaxis(f, axis + 2, -1) / (_rms(f) or 1)
        nearest = along[..., np.argsort(np.abs(nodes - wall))[:2]]
        if _rms(nearest) < NEXT_TO_THE_WALL or not _vanishes(along, nodes, wall, noise=0):
            return False
    return True


def _vanishes(u: np.ndarray, nodes: np.ndarray, wall: float, noise: float) -> bool:
    """Whether u, along its last axis, extrapolates to zero at the wall."""
    if np.abs(nodes - wall).min() > 1.01 * np.diff(nodes).max():
        return False
    estimates = []
    for order in 3, 4:
        (index,), (weight,) = lagrange.stencil(nodes, np.array([wall]), order)
        estimates.append(u[..., index] @ weight)
    seen = np.isfinite(estimates[1])
    if not seen.any():
        return False
    rough, at_wall = (estimate[seen] for estimate in estimates)
    allowed = ZERO + _rms(at_wall - rough) + 1.5 * noise * np.linalg.norm(weight)
    return bool(_rms(at_wall) < allowed)


def _rms(values: np.ndarray) -> float:
    return float(np.sqrt(np.mean(values**2)))
