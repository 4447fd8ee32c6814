"""Eigenvalues and singular values of an operator A, from products alone.

With W the quadrature weights, B = W^(1/2) A W^(-1/2) has in the plain inner product the spectrum
that A has in the quadrature's, so the results converge to those of the integral operator.
"""

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import LinearOperator, aslinearoperator, eigs, svds

from gmgn_problems.errors import InputError
from gmgn_problems.spaces import Geometry

LEAST_WEIGHT = 0.05  # of a point's volume


def _balanced(
    operator: LinearOperator, geometry: Geometry, count: int, source_weights: np.ndarray
) -> tuple[LinearOperator, np.ndarray, np.ndarray, float]:
    """B scaled to about 1, the factors that turn its vectors into modes, and the scale."""
    if not 1 <= count <= min(operator.shape) - 2:
        raise InputError(f"count is {count}. Ask for 1 to {min(operator.shape) - 2} modes.")
    weights = geometry.outputs.volumes, source_weights
    roots = [np.sqrt(np.tile(w, n // len(w))) for w, n in zip(weights, operator.shape, strict=True)]
    left, right = (np.divide(1, r, out=np.zeros_like(r), where=r > 0) for r in roots)
    before, after = (aslinearoperator(sparse.diags_array(d)) for d in (right, roots[0]))
    balanced = after @ operator @ before
    # ARPACK's test of convergence is absolute for tiny values, which users' units may give.
    scale = float(np.linalg.norm(balanced @ _start(operator.shape[1]))) or 1.0
    return balanced / scale, left, right, scale


def _start(size: int) -> np.ndarray:
    return np.random.default_rng(0).standard_normal(size)


def _as_modes(vectors: np.ndarray, factor: np.ndarray, grid: tuple[int, ...]) -> np.ndarray:
    return (vectors * factor).reshape(len(vectors), -1, *grid)


def _lobe_signs(vectors: np.ndarray) -> np.ndarray:
    """The sign of each vector's first large lobe. Its largest may be a matter of rounding."""
    large = np.abs(vectors) > np.abs(vectors).max(1, keepdims=True) / 2
    return np.sign(np.take_along_axis(vectors, large.argmax(1)[:, None], axis=1))


def symmetric_part(operator: LinearOperator, weights: np.ndarray) -> LinearOperator:
    """Of A W^-1, which takes nodal loads."""
    inverse = np.divide(1, weights, out=np.zeros_like(weights), where=weights > 0)
    tiled = np.tile(inverse, operator.shape[1] // len(weights))
    nodal = operator @ aslinearoperator(sparse.diags_array(tiled))
    return (nodal + nodal.T) / 2


def eigenmodes(
    operator: LinearOperator, geometry: Geometry, count: int
) -> tuple[np.ndarray, np.ndarray]:
    balanced, _, right, scale = _balanced(operator, geometry, count, geometry.sources.volumes)
    values, vectors = eigs(balanced, count, v0=_start(len(right)), tol=1e-8)
    order = np.argsort(-np.abs(values))
    values = values[order]
    vectors = vectors.T[order]
    vectors = vectors / _lobe_signs(vectors)
    if operator.dtype.kind == "f" and not values.imag.any():
        values = values.real
        vectors = vectors.real
    return scale * values, _as_modes(vectors, right, geometry.sources.shape)


def singular_modes(
    operator: LinearOperator, geometry: Geometry, count: int, source_weights: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """High-order weights zigzag near a wall; with any others, the source modes would too."""
    volumes = geometry.sources.volumes
    # A weight that is not positive makes no inner product.
    weights = np.where(source_weights > LEAST_WEIGHT * volumes, source_weights, volumes)
    balanced, left, right, scale = _balanced(operator, geometry, count, weights)
    outputs, values, sources = svds(balanced, count, v0=_start(min(balanced.shape)), tol=1e-4)
    order = np.argsort(-values)
    sources = sources[order].conj()
    signs = _lobe_signs(sources).conj()
    return (
        scale * values[order],
        _as_modes(signs * outputs.T[order], left, geometry.outputs.shape),
        _as_modes(signs * sources, right, geometry.sources.shape),
    )
