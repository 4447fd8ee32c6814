"""The coefficients of the equation that clean pairs obey, point by point:

    -A : grad grad u + b . grad u + q u = f.

A polynomial through a point's neighbours gives the derivatives of u there, and a regression over
the samples then gives A, b and q. A point counts only if that leaves almost nothing of f, so noise,
a jump nearby, or a system with no such equation leaves it out. On a line, equation/search.py
starts from the same regression.
"""

from itertools import combinations_with_replacement
from typing import NamedTuple

import numpy as np
from scipy.spatial import KDTree

from gmgn_problems.dataset import Pairs
from gmgn_problems.spaces import Geometry
from gmgn_problems.spaces.scattered import exponents, monomials

POINTS = 1500
RUNS = 10  # of those, in turn, which bounds the memory
DEGREE = {1: 6, 2: 8, 3: 6}  # by dimension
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
    taylor = []
    for some in np.array_split(np.arange(len(points)), RUNS):
        design = monomials(offsets[some], DEGREE[dim]) * closeness[some, :, None]
        stencils = np.linalg.pinv(design, 1e-9)[:, wanted] * closeness[some, None]
        taylor += [u[:, nodes] @ s.T for nodes, s in zip(near[some], stencils, strict=True)]

    medium, unexplained = regressed(
        points, np.stack(taylor) / radius[..., None] ** orders[wanted].sum(1), f.T[chosen]
    )
    eigenvalues = np.linalg.eigvalsh(medium.diffusion)
    is_explained = unexplained < MOST_UNEXPLAINED
    is_explained &= eigenvalues[:, 0] * eigenvalues[:, -1] > 0  # it is elliptic
    is_explained &= np.linalg.norm(offsets.mean(1), axis=1) < LOPSIDED
    if is_explained.sum() < LEAST_POINTS:
        return None
    return Medium(*(values[is_explained] for values in medium))


def regressed(points: np.ndarray, taylor: np.ndarray, f: np.ndarray) -> tuple[Medium, np.ndarray]:
    """With the share of f (point, sample) that each point's equation leaves.

    `taylor` is (point, sample, term): Taylor's coefficients of u, in the order of `exponents`.
    """
    dim = points.shape[1]
    sizes = np.linalg.norm(taylor, axis=(0, 1))
    sizes[sizes == 0] = 1
    factors = (np.linalg.pinv(taylor / sizes, 1e-10) @ f[..., None])[..., 0] / sizes
    left = np.linalg.norm(f - np.einsum("psk,pk->ps", taylor, factors), axis=1)
    norms = np.linalg.norm(f, axis=1)
    unexplained = np.divide(left, norms, out=np.ones_like(left), where=norms > 0)
    by_order = dict(zip(map(tuple, exponents(dim, 2)), factors.T, strict=True))
    axes = np.eye(dim, dtype=int)
    diffusion = np.zeros((len(points), dim, dim))
    for j, k in combinations_with_replacement(range(dim), 2):
        diffusion[:, j, k] = diffusion[:, k, j] = -by_order[tuple(axes[j] + axes[k])] / 2
    drift = np.stack([by_order[tuple(axis)] for axis in axes], axis=1)
    return Medium(points, diffusion, drift, by_order[(0,) * dim]), unexplained
