"""Telling a nonlinear system from smooth noise.

Both leave a smooth residual that no linear map of f explains. But a nonlinear term q(u, f) acts as
one more source, so the residual follows G q, with the same coefficient in every sample.
"""

from collections.abc import Callable, Iterator

import numpy as np

from gmgn_problems.spaces import Geometry

Apply = Callable[[np.ndarray], np.ndarray]
MOST_POINTS = 600


def _terms(u: np.ndarray, slope: np.ndarray) -> Iterator[np.ndarray]:
    """Of one channel, shaped (sample, point)."""
    power = np.mean(u**2, axis=1, keepdims=True)
    yield from (u**2, u**3, np.abs(u), u * np.abs(u), np.tanh(u), u * slope, u * power, slope**2)


def _columns(
    linear: Apply, f: np.ndarray, predicted: np.ndarray, geometry: Geometry
) -> Iterator[np.ndarray]:
    """What each nonlinear term would add to u, as a sensor's fault and as a source."""
    yield predicted  # which is linear, and so does not count
    for channel in range(min(predicted.shape[1], 3)):
        u = predicted[:, channel] / (predicted[:, channel].std() or 1)
        yield from (_in_each_channel(term, predicted) for term in _terms(u, 0 * u))
        if geometry.output_axes is None and not geometry.shares_grid:
            continue
        u = u if geometry.shares_grid else geometry.outputs.interpolate(u.T, geometry.sources).T
        slope = _slope(u, geometry)
        own = f[:, min(channel, f.shape[1] - 1)]
        own = own / (own.std() or 1)
        for term in (*_terms(u, slope / (slope.std() or 1)), own**2, own**3, own * u):
            yield linear(_in_each_channel(term, f) * f.std((0, 2), keepdims=True))


def nonlinear_share(
    linear: Apply, f: np.ndarray, predicted: np.ndarray, residual: np.ndarray, geometry: Geometry
) -> float:
    """Of the residual's power, in samples that the regression did not see.

    All are (sample, channel, point), and `linear` maps such an f to such a u.
    """
    some = np.random.default_rng(0).permutation(residual.shape[2])[:MOST_POINTS]
    columns = [column[..., some] for column in _columns(linear, f, predicted, geometry)]
    residual = residual[..., some]

    # The fit has absorbed whatever a linear map can mimic, so only the rest is compared.
    rows = f.reshape(len(f), -1)
    squares, vectors = np.linalg.eigh(rows @ rows.T)
    weak = vectors[:, : max(len(f) // 2, int((squares < 1e-8 * squares[-1]).sum()))].T
    seen = np.isfinite(residual)
    design = np.stack([weak @ (c * seen).reshape(len(f), -1) for c in columns], axis=-1)
    design /= np.linalg.norm(design, axis=(0, 1)).clip(min=1e-300)
    target = weak @ np.nan_to_num(residual).reshape(len(f), -1)

    def left_by(design: np.ndarray) -> float:
        left = 0.0
        for fitted, tested in (np.s_[::2], np.s_[1::2]), (np.s_[1::2], np.s_[::2]):
            flat = design[fitted].reshape(-1, design.shape[2])
            weights = np.linalg.lstsq(flat, target[fitted].ravel(), rcond=1e-4)[0]
            left += np.square(target[tested] - design[tested] @ weights).sum()
        return left

    whole = float(np.square(target).sum())
    return (min(whole, left_by(design[..., :1])) - left_by(design)) / (whole or 1)


def _slope(u: np.ndarray, geometry: Geometry) -> np.ndarray:
    """Along the first axis, up to a factor, for u (sample, source point)."""
    if mesh := geometry.mesh:
        step = 0.01 * mesh.spacing.min() * np.eye(mesh.dim)[0]
        return mesh.interpolation(mesh.points + step).dot(u.T).T - u
    grid = geometry.grid
    return np.gradient(u.reshape(-1, *grid.shape), grid.axes[0], axis=1).reshape(u.shape)


def _in_each_channel(term: np.ndarray, like: np.ndarray) -> np.ndarray:
    return np.broadcast_to((term - term.mean(0))[:, None], like.shape)
