"""Interpolation through a few scattered nodes: the spline r^p, p odd, with polynomials beside it.

    v(y) = sum_j a_j |y - y_j|^p + s(y),        sum_j a_j q(y_j) = 0 for every polynomial q like s.

It reproduces the polynomials, and unlike them it stays tame however the nodes lie. A higher p is
more accurate for smooth values, and less tame.
"""

from functools import cache

import numpy as np

DEGREE = {1: 3, 2: 3, 3: 3}  # by dimension: of the polynomials
NODES = {1: 6, 2: 20, 3: 40}  # by dimension: about twice as many as there are polynomials
CHUNK = 2**10
# Lets the solve through where the nodes lie on a line, and so do not determine the polynomial.
SLACK = 1e-11


@cache
def exponents(dim: int, degree: int) -> np.ndarray:
    """(monomials, dim), the lowest degrees first."""
    every = np.indices([degree + 1] * dim).reshape(dim, -1).T
    every = every[np.argsort(every.sum(1), kind="stable")]
    return every[every.sum(1) <= degree]


def monomials(points: np.ndarray, degree: int) -> np.ndarray:
    """From (..., dim) to (..., monomials)."""
    values = np.ones(1)
    for axis, orders in enumerate(exponents(points.shape[-1], degree).T):
        powers = np.vander(points[..., axis].ravel(), degree + 1, increasing=True)
        values = values * powers[:, orders]
    return values.reshape(*points.shape[:-1], -1)


def degree_for(nodes: int, dim: int) -> int:
    """The highest that so many nodes bear."""
    bearable = [d for d in range(DEGREE[dim] + 1) if 2 * len(exponents(dim, d)) <= nodes + 2]
    return max(bearable, default=0)


def stencil_weights(
    nodes: np.ndarray, points: np.ndarray, shares: np.ndarray, power: int = 3
) -> np.ndarray:
    """(stencil, node): the weights that give the sum over q of shares[q] v(points[:, q]).

    `nodes` are (stencil, node, dim), and `points` (stencil, q, dim).
    """
    starts = range(0, len(nodes), CHUNK)
    parts = [_weights(nodes[k : k + CHUNK], points[k : k + CHUNK], shares, power) for k in starts]
    return np.concatenate(parts)


def _weights(nodes: np.ndarray, points: np.ndarray, shares: np.ndarray, power: int) -> np.ndarray:
    count, dim = nodes.shape[1:]
    centre = points.mean(1, keepdims=True)
    degree = degree_for(count, dim)
    radius = np.linalg.norm(nodes - centre, axis=2).max(1).clip(min=1e-300)[:, None, None]
    nodes, points = (nodes - centre) / radius, (points - centre) / radius
    polynomials = monomials(nodes, degree)
    size = count + polynomials.shape[2]
    matrix = np.tile(-SLACK * np.eye(size), (len(nodes), 1, 1))
    matrix[:, :count, :count] += _distances_to_the(power, nodes, nodes)
    matrix[:, :count, count:] = polynomials
    matrix[:, count:, :count] = polynomials.swapaxes(1, 2)
    wanted = shares @ np.concatenate(
        [_distances_to_the(power, points, nodes), monomials(points, degree)], 2
    )
    return np.linalg.solve(matrix, wanted[..., None])[:, :count, 0]


def _distances_to_the(power: int, first: np.ndarray, second: np.ndarray) -> np.ndarray:
    squares = sum(
        np.square(first[:, :, None, k] - second[:, None, :, k]) for k in range(first.shape[2])
    )
    powers = np.sqrt(squares)
    for _ in range(power // 2):  # several times faster than `**`
        powers *= squares
    return powers
