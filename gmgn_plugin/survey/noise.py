"""How much noise the responses carry."""

import math

import numpy as np
import torch
from scipy.spatial import KDTree
from torch import Tensor

from gmgn_plugin.survey.spread import MOST_SAMPLES, spread_indices
from gmgn_problems.spaces import Grid, Space
from gmgn_problems.spaces.scattered import exponents, monomials

MOST_POINTS = 2048
RUN = 8
PROBES = 150
PROBE_DEGREE = {1: 5, 2: 6, 3: 5}  # by dimension
# The median of |z|, for a standard normal z.
NORMAL_MEDIAN = 0.6745
MOSTLY_NOISE = 0.7  # a misfit is, if the noise is this share of it


def noise_level(u: Tensor, space: Space | None = None) -> float:
    """White noise in u (sample, channel, point), as a share of its RMS: an upper estimate.

    Sixth differences remove a smooth signal but not noise. Where neighbours in the array are not
    neighbours in space, the smallest singular value does better; or, if u is at all the points of
    a `space` that is no grid, combinations of neighbours that are zero on polynomials.
    """
    if len(u) > MOST_SAMPLES:
        u = u[spread_indices(len(u))]
    estimates = []
    probes = [_runs(u).diff(n=6) / math.sqrt(math.comb(12, 6))] if u.shape[2] > 6 else []
    if space is not None and not isinstance(space, Grid):
        probes += probed(u, space)
    for probe in probes:
        sizes = probe.abs()
        if len(sizes := sizes[sizes > 0]):  # drops NaN too
            estimates.append(float(sizes.median()) / NORMAL_MEDIAN)
    rows = u[:, :, spread_indices(u.shape[2], MOST_POINTS)].flatten(1)
    rows = rows[:, rows.isfinite().all(0)]
    if min(rows.shape) >= 8:
        values = torch.linalg.svdvals(rows)
        estimates.append(float(values[len(values) * 3 // 4]) / math.sqrt(max(rows.shape)) / 0.6)
    return min(estimates, default=0) / (float(_rms_of_readings(u)) or 1)


def _rms_of_readings(u: Tensor) -> Tensor:
    size = u.norm() / u.numel() ** 0.5
    return u.square().nanmean().sqrt() if size.isnan() else size


def _runs(u: Tensor) -> Tensor:
    """Of consecutive points, along a last axis; on a large grid, only some."""
    if u.shape[2] <= MOST_POINTS:
        return u
    starts = spread_indices(u.shape[2] - RUN, MOST_POINTS // RUN)
    return u[:, :, starts[:, None] + np.arange(RUN)]


def probed(u: Tensor, space: Space) -> list[Tensor]:
    """Combinations of unit length, so that white noise keeps its size."""
    inside = np.flatnonzero(space.inside)
    degree = PROBE_DEGREE[space.dim]
    count = len(exponents(space.dim, degree)) + 1
    if len(inside) < 2 * count:
        return []
    points = space.points[inside]
    centres = np.random.default_rng(0).permutation(points)[:PROBES]
    distance, nodes = KDTree(points).query(centres, count)
    offsets = (points[nodes] - centres[:, None]) / distance[:, -1:, None].clip(min=1e-300)
    weights = np.linalg.svd(monomials(offsets, degree))[0][..., -1]
    return [(u[:32][..., inside[nodes]] * u.new_tensor(weights)).sum(3)]


def rms(residuals: Tensor) -> float:
    return float(residuals.square().mean().sqrt())


def smooth_part(residuals: Tensor) -> float:
    """Their RMS without the noise, which neighbours do not share."""
    products = (residuals[..., :-1] * residuals[..., 1:]).flatten().double()
    if len(products) < 2:
        return rms(residuals)
    return float((products.mean() - 2 * products.std() / len(products) ** 0.5).clamp(min=0).sqrt())


def is_noise(residuals: Tensor) -> bool:
    """Whether they differ from each point to the next."""
    before = residuals[..., :-1].flatten()
    after = residuals[..., 1:].flatten()
    if not len(before):  # one sensor has no neighbour
        return False
    correlation = float(before @ after / before.square().sum())
    return abs(correlation) < 0.02 + 3 / len(before) ** 0.5
