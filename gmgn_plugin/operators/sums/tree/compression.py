"""A fixed kernel's matrix, with skeletons chosen for that kernel.

A cluster's sample functions are the kernel itself, seen from points far away. They need fewer
members than polynomials do, and more only where the kernel is rough, as across a slit. The result
is checked against dense rows, and made again more finely if it falls short.
"""

from functools import partial

import numpy as np
import torch

from gmgn_plugin.operators.factors import Factors
from gmgn_plugin.operators.integrand import KernelFunction, broadcast_values, dense_values
from gmgn_plugin.operators.sums.tree.blocks import far_samples, partition
from gmgn_plugin.operators.sums.tree.clusters import ALIGNMENT, Clusters, Members, depth_for
from gmgn_plugin.operators.sums.tree.nested import Nested, Side, coarsest_level
from gmgn_plugin.operators.sums.tree.skeletons import Skeleton, skeleton_of
from gmgn_problems.errors import log
from gmgn_problems.spaces import Geometry

LEAF = {1: 24, 2: 24, 3: 48}  # by dimension: the most points in a leaf
SAMPLES = {1: 36, 2: 90, 3: 165}  # by dimension: far points for each cluster to look from
SEPARATION = {1: 0.6, 2: 0.33, 3: 0.25}
# By dimension: a skeleton's tolerance, as a share of the product's. Errors add up over the levels,
# and a miss costs a whole new attempt, while halving the share adds about a tenth to the entries.
SKELETON_SHARE = {1: 1.0, 2: 0.12, 3: 0.12}
CHECKED_ROWS = 48  # that are compared with the dense ones
ATTEMPTS = 3  # each finer than the last
ROUNDING = 2e-6  # of a kernel in single precision
CHUNK_VALUES = 2**21


def periods_of(geometry: Geometry) -> np.ndarray:
    periods = np.full(geometry.dim, np.inf)
    for axis in geometry.sources.periodic:
        periods[axis] = np.ptp(geometry.sources.bounds[axis])
    return periods


def trees_of(geometry: Geometry, leaf: int) -> tuple[Clusters, Clusters]:
    """Of the outputs and of the sources, equally deep."""
    depth = depth_for(max(geometry.outputs.size, geometry.sources.size), leaf)
    sources = Clusters(geometry.sources.points, depth)
    if np.array_equal(geometry.outputs.points, geometry.sources.points):
        return sources, sources
    return Clusters(geometry.outputs.points, depth), sources


def compressed(
    kernel: KernelFunction, geometry: Geometry, tolerance: float, device: torch.device
) -> Factors:
    """Rows are within about `tolerance` of the kernel's own, relative to their size."""
    trees = trees_of(geometry, LEAF[geometry.dim])
    dim = geometry.dim
    aim = SKELETON_SHARE[dim] * tolerance
    samples = SAMPLES[dim]

    def made(of_leaves: float | None = None) -> tuple[Factors, float]:
        far, near = partition(*trees, SEPARATION[dim], periods_of(geometry), of_leaves)
        sides = []
        for own, other, is_output in (*trees, True), (*trees[::-1], False):
            blocks = far if is_output else [level.transposed() for level in far]
            seen_from = [other.points[index] for index in far_samples(blocks, other, samples)]
            choose = partial(_skeleton, kernel, own, seen_from, is_output, aim, device)
            sides.append(Side.chosen_by(choose, own, coarsest_level(far)))
        factors = Nested(sides[0], sides[1], [near, *far[::-1]]).factors(kernel, device)
        return factors, _error(factors, kernel, geometry, device)

    if dim == 1:  # most kernels there are smooth right up to the diagonal, on each side
        factors, error = made(of_leaves=0)
        if not error > tolerance:
            return factors
    for attempt in range(ATTEMPTS):
        factors, error = made()
        if not error > tolerance:  # NaN is the caller's to refuse
            return factors
        if attempt + 1 < ATTEMPTS:
            del factors
            aim = aim * max(0.1, 0.6 * tolerance / error)
            samples = 3 * samples // 2
    if error > max(3 * tolerance, ROUNDING):
        log.warning(
            "Warning: the fast sum is %.1e from the dense one, as the kernel is rough away from "
            "its diagonal. levels=0 gives the dense sum.",
            error,
        )
    return factors


def _skeleton(
    kernel: KernelFunction,
    clusters: Clusters,
    seen_from: list[np.ndarray],
    is_output: bool,
    tolerance: float,
    device: torch.device,
    level: int,
    candidates: Members,
) -> Skeleton:
    slots = candidates.index.shape[1]
    samples = seen_from[level].shape[1]
    step = max(1, CHUNK_VALUES // (slots * samples))
    parts = []
    for start in range(0, len(candidates.counts), step):
        some = Members(*(part[start : start + step] for part in candidates))
        cluster = np.nonzero(some.used)[0]
        own, far = (
            list(torch.from_numpy(points).to(device).unbind(-1))
            for points in (
                clusters.points[some.index[some.used], None],
                seen_from[level][start + cluster],
            )
        )
        functions = np.zeros((*some.index.shape, 1))
        if len(cluster):
            seen = broadcast_values(kernel, *((own, far) if is_output else (far, own)))
            values = seen.double().nan_to_num(0, 0, 0).cpu().numpy()
            values = (values / _channel_sizes(values)).reshape(len(values), -1)
            functions = np.zeros((*some.index.shape, values.shape[1]))
            functions[some.used] = values
        # Skeletons fill whole blocks of the product. On a line, half a block is often enough.
        multiple = ALIGNMENT if is_output and clusters.points.shape[1] > 1 else ALIGNMENT // 2
        parts.append(skeleton_of(some, functions, slots, tolerance, multiple))
    return _joined(parts)


def _channel_sizes(values: np.ndarray) -> np.ndarray:
    """(out, in), of values (rows, columns, out, in). Channels may have any units."""
    sizes = np.abs(values).max((0, 1))
    return np.where(sizes > 0, sizes, 1)


def _joined(parts: list[Skeleton]) -> Skeleton:
    slots = max(part.weights.shape[2] for part in parts)

    def padded(arrays: list[np.ndarray]) -> np.ndarray:
        extra = [[(0, 0)] * (a.ndim - 1) + [(0, slots - a.shape[-1])] for a in arrays]
        return np.concatenate([np.pad(a, sides) for a, sides in zip(arrays, extra, strict=True)])

    index = padded([part.members.index for part in parts])
    counts = np.concatenate([part.members.counts for part in parts])
    return Skeleton(Members(index, counts), padded([part.weights for part in parts]))


def _error(
    factors: Factors, kernel: KernelFunction, geometry: Geometry, device: torch.device
) -> float:
    """On some rows, in the quadrature's norm."""
    inside = np.flatnonzero(geometry.outputs.inside)
    rows = np.random.default_rng(0).permutation(inside)[:CHECKED_ROWS]
    x, y = (
        torch.tensor(points, device=device)
        for points in (geometry.outputs.points[rows], geometry.sources.points)
    )
    exact = dense_values(kernel, x, y).transpose(1, 2).double().cpu().numpy()
    outs = exact.shape[1]
    fast = factors.rows((rows[:, None] * outs + np.arange(outs)).ravel()).reshape(exact.shape)
    weights = np.sqrt(geometry.sources.volumes)[:, None]
    weights = weights / _channel_sizes(exact.swapaxes(1, 2))[:, None]
    return float(np.linalg.norm((fast - exact) * weights) / (np.linalg.norm(exact * weights) or 1))
