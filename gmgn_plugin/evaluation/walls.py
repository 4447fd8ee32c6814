"""What the responses show of the boundary: where u is zero, and where a mask's wall really is.

Only the variation of u between samples counts, so an offset changes nothing.
"""

from itertools import product

import numpy as np
import torch

from gmgn_plugin.evaluation.noise import noise_level
from gmgn_plugin.models.calibration import channel_scales
from gmgn_problems.dataset import Pairs
from gmgn_problems.spaces import Geometry, Space, lagrange

MAX_SAMPLES = 64
# On a zero wall, u varies by less than this share of its variation overall, beyond its errors.
ZERO = 2e-3
# Sources smaller than this share of their RMS at the two outer nodes keep away from the wall.
NEXT_TO_THE_WALL = 0.05


def variation(pairs: Pairs, space: Space | None = None) -> tuple[np.ndarray, float]:
    """u less its mean, (sample and channel, *grid), with an RMS of 1; and its noise."""
    u = torch.tensor(pairs.u[:MAX_SAMPLES].astype(float)).flatten(2)
    u = (u - u.nanmean(0) if len(u) > 1 else u) / channel_scales(u)
    return u.numpy().reshape(-1, *pairs.u.shape[2:]), noise_level(u, space)


def box_walls(pairs: Pairs, geometry: Geometry) -> list[list[str]]:
    """For each axis, the kind of its low and of its high wall."""
    sources, (u, noise) = geometry.grid, variation(pairs)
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
        nodes, wall = geometry.output_axes[axis], geometry.bounds[axis, end]
        return "zero" if _vanishes(np.moveaxis(u, axis + 1, -1), nodes, wall, noise) else "free"

    return [[kind(axis, end) for end in (0, -1)] for axis in range(geometry.dim)]


def is_odd_at_the_walls(pairs: Pairs, geometry: Geometry) -> bool:
    """Whether f and u vanish on every wall of a box, though f is not small next to the walls."""
    if geometry.mesh or geometry.grid.mask is not None:
        return False
    grid, f = geometry.grid, pairs.f[:MAX_SAMPLES]
    axes = [axis for axis, wraps in enumerate(grid.wraps) if not wraps]
    of_u = box_walls(pairs, geometry)
    if not axes or any(of_u[axis] != ["zero", "zero"] for axis in axes):
        return False
    for axis, end in product(axes, (0, -1)):
        nodes, wall = grid.axes[axis], geometry.bounds[axis, end]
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
