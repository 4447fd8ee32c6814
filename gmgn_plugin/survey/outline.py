"""A smooth depth behind the wall of a masked domain.

A mask places its wall only to within a cell. Where u is zero on the wall, the responses say where
in the cell it is. With p the solution of -laplace p = 1 that vanishes there, the depth is

    d = p / sqrt(|grad p|^2 + 2 p / dim).

It tends to the distance from the wall and has no kink inside. For a disk or a ball, it makes the
source with its image exactly Laplace's kernel. It continues smoothly outside, where MLMI reaches.
"""

import math
from functools import reduce
from itertools import product
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import spsolve

from gmgn_plugin.survey.walls import Variation
from gmgn_problems.axes import Axes, relative_sides
from gmgn_problems.spaces import Geometry, lagrange

MAX_POINTS = 40_000  # a finer grid is thinned first
FRACTIONS = np.linspace(0.002, 1, 500)
# On a zero wall, u extrapolates to less than this share of its size a few cells inside.
ZERO = 0.03

# By (axis, direction), for every point: the share of the way to its neighbour that is inside.
Crossings = dict[tuple[int, int], np.ndarray]


def mask_outline(responses: Variation, geometry: Geometry) -> dict[str, Any] | None:
    """The `outline` option of the singular kernel, or None for a box."""
    grid = geometry.grid
    stride = math.ceil((grid.size / MAX_POINTS) ** (1 / grid.dim))
    thinned = (slice(None, None, stride),) * grid.dim
    inside = grid.inside.reshape(grid.shape)[thinned]
    if inside.all() or not inside.any() or min(inside.shape) < 4:
        return None
    axes = [axis[::stride] for axis in grid.axes]
    sides = np.ptp(geometry.bounds, axis=1)
    scaled = [axis * s for axis, s in zip(axes, 2 * relative_sides(sides) / sides, strict=True)]
    crossings = None
    if geometry.shares_grid:
        u, noise = responses
        crossings = _zero_crossings(np.nan_to_num(u[(slice(None), *thinned)]), noise, inside)
    depth = _depth(_torsion(scaled, inside, crossings), scaled, inside)
    axes_as_lists = [axis.tolist() for axis in axes]
    return {"axes": axes_as_lists, "depth": depth.round(7).tolist(), "zero": crossings is not None}


def _neighbour(index: np.ndarray, axis: int, steps: int, size: int) -> tuple[np.ndarray, ...]:
    moved = index.copy()
    moved[axis] = (index[axis] + steps).clip(0, size - 1)
    return tuple(moved)


def _zero_crossings(u: np.ndarray, noise: float, inside: np.ndarray) -> Crossings | None:
    """Where the cubic through the last four points vanishes in all samples; None if it does not."""
    crossings = {}
    leftovers = []
    every = np.array(inside.nonzero())
    by_point = np.moveaxis(u, 0, -1)
    weights = lagrange.basis(-np.arange(4.0), FRACTIONS)
    for axis, direction in product(range(inside.ndim), (-1, 1)):
        size = inside.shape[axis]
        last = every[:, ~inside[_neighbour(every, axis, direction, size)]]
        inward = [_neighbour(last, axis, -direction * steps, size) for steps in range(4)]
        usable = np.all([inside[index] for index in inward], axis=0)
        values = np.stack([by_point[index] for index in inward], axis=-1)[usable]
        moments = np.einsum("psa,psb->pab", values, values) / len(u) - noise**2 * np.eye(4)
        power = np.einsum("ta,pab,tb->pt", weights, moments, weights, optimize=True)
        crossings[axis, direction] = np.full(inside.shape, 0.5)
        crossings[axis, direction][tuple(last[:, usable])] = FRACTIONS[power.argmin(1)]
        leftovers += list(power.min(1) / np.maximum(moments[:, 3, 3], 1e-300))
    if leftovers and np.quantile(leftovers, 0.8) < ZERO**2:
        return crossings
    return None


def _torsion(axes: Axes, inside: np.ndarray, crossings: Crossings | None) -> np.ndarray:
    """p, by Shortley and Weller's differences. The box's own walls are insulated."""
    every = np.array(inside.nonzero())
    count = int(inside.sum())
    number = np.cumsum(inside).reshape(inside.shape) - 1
    rows = np.arange(count)
    matrix = sparse.csr_array((count, count))
    for axis, nodes in enumerate(axes):
        arms = []
        for direction in -1, 1:
            other = _neighbour(every, axis, direction, len(nodes))
            share = crossings[axis, direction][inside] if crossings else 0.5
            length = np.abs(nodes[other[axis]] - nodes[every[axis]])
            arms.append((other, length * np.where(inside[other], 1, share)))
        width = (arms[0][1] + arms[1][1]) / 2
        for other, length in arms:
            conductance = np.divide(1, length * width, out=np.zeros(count), where=length > 0)
            coupling = conductance * inside[other], (rows, number[other].clip(min=0))
            matrix += sparse.diags_array(conductance) - sparse.csr_array(coupling, matrix.shape)
    torsion = np.zeros(inside.shape)
    torsion[inside] = spsolve(matrix.tocsc(), np.ones(count))
    return torsion


def _continued(values: np.ndarray, inside: np.ndarray) -> np.ndarray:
    """Outside, the values that make the third differences least."""
    roughness = 1e-9 * sparse.eye_array(inside.size)
    for axis, size in enumerate(inside.shape):
        third = sparse.diags_array([1.0, -3, 3, -1], offsets=range(4), shape=(size - 3, size))
        factors = [sparse.eye_array(n) for n in inside.shape]
        factors[axis] = third.T @ third
        roughness = roughness + reduce(sparse.kron, factors)
    flat = values.ravel().copy()
    outside = ~inside.ravel()
    rows = sparse.csr_array(roughness)[outside]
    flat[outside] = spsolve(rows[:, outside].tocsc(), -rows @ flat, permc_spec="MMD_AT_PLUS_A")
    return flat.reshape(values.shape)


def _depth(torsion: np.ndarray, axes: Axes, inside: np.ndarray) -> np.ndarray:
    torsion = _continued(torsion, inside)
    slopes = np.gradient(torsion, *axes, edge_order=2)
    scale = np.sum(np.square(slopes), axis=0) + 2 * torsion / inside.ndim
    depth = torsion / np.sqrt(np.maximum(scale, 0.03 * np.median(scale[inside])))
    return np.where(inside, depth, np.minimum(depth, 0))
