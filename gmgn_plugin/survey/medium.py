"""The coefficients of the equation that clean pairs obey, point by point, in 2D and 3D:

    -A : grad grad u + b . grad u + q u = f.

A polynomial through a point's neighbours gives the derivatives of u there, and a regression over
the samples then gives A, b and q. A point counts only if that leaves almost nothing of f, so noise,
a jump nearby, or a system with no such equation leaves it out.
"""

from itertools import combinations_with_replacement
from typing import NamedTuple

import numpy as np
from scipy.spatial import KDTree

from gmgn_problems.dataset import Pairs
from gmgn_problems.spaces import Geometry
from gmgn_problems.spaces.scattered import exponents, monomials

POINTS = 1500
DEGREE = {2: 8, 3: 6}  # by dimension
NEIGHBOURS_A_TERM = 2.2
SAMPLES_A_COEFFICIENT = 3
MOST_UNEXPLAINED = 2e-3
LOPSIDED = 0.15  # of their radius: neighbours whose mean is further off are beside a wall
LEAST_POINTS = 50


class Medium(NamedTuple):
    points: np.ndarray  # (point, dim)
    diffusion: np.ndarray  # A: (point, dim, dim)
    drift: np.ndarray  # b: (point, dim)
    loss: np.ndarray  # q: (point,)


def find_medium(pairs: Pairs, geometry: Geometry) -> Medium | None:
    dim = geometry.dim
    space = geometry.sources
    inside = np.flatnonzero(space.inside)
    orders = exponents(dim, DEGREE[dim])
    wanted = np.flatnonzero(orders.sum(1) <= 2)
    neighbours = round(NEIGHBOURS_A_TERM * len(orders))
    is_scalar = pairs.f.shape[1] == pairs.u.shape[1] == 1
    has_enough = len(pairs.f) >= SAMPLES_A_COEFFICIENT * len(wanted) and len(inside) > neighbours
    if not (geometry.shares_grid and is_scalar and has_enough):
        return None
    f, u = (part.reshape(len(part), -1).astype(float) for part in pairs)
    f, u = (part - part.mean(0) for part in (f, u))
    chosen = np.random.default_rng(0).permutation(inside)[:POINTS]
    points = space.points[chosen]
    distances, near = KDTree(space.points[inside]).query(points, neighbours)
    near = inside[near]
    radius = distances[:, -1:]

    # Taylor's coefficients of u, as (point, sample, term).
    closeness = np.exp(-6 * np.square(distances / radius))
    offsets = (space.points[near] - points[:, None]) / radius[..., None]
    design = monomials(offsets, DEGREE[dim]) * closeness[..., None]
    stencils = np.linalg.pinv(design, 1e-9)[:, wanted] * closeness[:, None]
    taylor = np.stack(
        [u[:, nodes] @ stencil.T for nodes, stencil in zip(near, stencils, strict=True)]
    )

    sources = f.T[chosen, :, None]
    factors = np.linalg.pinv(taylor) @ sources
    unexplained = np.linalg.norm(sources - taylor @ factors, axis=(1, 2))
    is_explained = unexplained < MOST_UNEXPLAINED * np.linalg.norm(sources, axis=(1, 2))
    scaled = factors[..., 0] * radius ** orders[wanted].sum(1)
    by_order = dict(zip(map(tuple, orders[wanted]), scaled.T, strict=True))
    axes = np.eye(dim, dtype=int)
    diffusion = np.zeros((len(points), dim, dim))
    for j, k in combinations_with_replacement(range(dim), 2):
        diffusion[:, j, k] = diffusion[:, k, j] = -by_order[tuple(axes[j] + axes[k])] / 2
    drift = np.stack([by_order[tuple(axis)] for axis in axes], axis=1)

    eigenvalues = np.linalg.eigvalsh(diffusion)
    is_explained &= eigenvalues[:, 0] * eigenvalues[:, -1] > 0  # it is elliptic
    is_explained &= np.linalg.norm(offsets.mean(1), axis=1) < LOPSIDED
    if is_explained.sum() < LEAST_POINTS:
        return None
    found = points, diffusion, drift, by_order[(0,) * dim]
    return Medium(*(values[is_explained] for values in found))
