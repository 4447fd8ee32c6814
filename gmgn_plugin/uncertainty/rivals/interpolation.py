"""For a few separate loads: the response to a new one, from those to the loads around it.

Least squares gives the matrix's columns at the points that were loaded. A new column is a spline
through them, sensor by sensor; or the mean of the nearest ones, each shifted onto the new load.
"""

from collections.abc import Callable
from functools import cache
from typing import NamedTuple

import numpy as np
from scipy.interpolate import RBFInterpolator
from scipy.spatial import KDTree

from gmgn_plugin.uncertainty.rivals.ridge import Predictor
from gmgn_problems.dataset import Pairs
from gmgn_problems.spaces import Geometry

MOST_NODES = 1200  # of a spline, whose time goes with their cube
BEYOND = 30  # times as bad as the length of a shift is how far it takes a sensor out of the domain
SMOOTHING = 1e-9  # lets points repeat, or lie on a line


class _Columns(NamedTuple):
    loaded: np.ndarray  # flat indices of the sources
    values: np.ndarray  # (loaded, out, sensor), with NaN for a gap


def _columns(pairs: Pairs) -> list[_Columns] | None:
    """For each channel of f. None unless there are about as many samples as loaded points."""
    f, u = (part.reshape(*part.shape[:2], -1) for part in pairs)
    channels, points = np.nonzero(f.any(0))
    if len(points) > min(len(f) + f.shape[1], MOST_NODES):
        return None
    inverse = np.linalg.pinv(f[:, channels, points], 1e-6)
    values = np.tensordot(inverse, np.nan_to_num(u), 1)
    has_part = np.abs(inverse) > 1e-9 * np.abs(inverse).max()
    values[np.tensordot(has_part, np.isnan(u), 1)] = np.nan
    return [_Columns(points[channels == k], values[channels == k]) for k in range(f.shape[1])]


def _embedded(points: np.ndarray, geometry: Geometry) -> np.ndarray:
    """In longest sides, with each periodic axis bent into a circle."""
    columns = []
    sides = np.ptp(geometry.bounds, axis=1)
    for t, side, wraps in zip(
        (points - geometry.bounds[:, 0]).T, sides, geometry.sources.wraps, strict=True
    ):
        radius = side / (2 * np.pi)
        columns += [radius * np.cos(t / radius), radius * np.sin(t / radius)] if wraps else [t]
    return np.column_stack(columns) / sides.max()


def _spline(nodes: np.ndarray, values: np.ndarray) -> Callable[[np.ndarray], np.ndarray]:
    """From (node, column) to (point, column). Columns with the same gaps share their solve."""
    varies = np.ptp(nodes, axis=0) > 0
    patterns, which = np.unique(np.isfinite(values), axis=1, return_inverse=True)
    splines = []
    for k, is_seen in enumerate(patterns.T):
        known = nodes[is_seen][:, varies]
        if known.size:
            has_slope = np.linalg.matrix_rank(known - known[0], 1e-6) == known.shape[1]
            columns = which.ravel() == k
            given = values[is_seen][:, columns]
            kernel = "cubic" if has_slope else "linear"
            splines.append((columns, RBFInterpolator(known, given, None, SMOOTHING, kernel)))

    def at(points: np.ndarray) -> np.ndarray:
        found = np.zeros((len(points), values.shape[1]), values.dtype)
        for columns, spline in splines:
            found[:, columns] = spline(points[:, varies])
        return found

    return at


def _predictor(
    pairs: Pairs, column_at: Callable[[_Columns, np.ndarray], np.ndarray]
) -> Predictor | None:
    """`column_at` gives (source, out, sensor), for flat indices of the sources."""
    known = _columns(pairs)
    if known is None or min(len(columns.loaded) for columns in known) < 2:
        return None

    def predict(f: np.ndarray) -> np.ndarray:
        u = np.zeros((len(f), pairs.u.shape[1], pairs.u[0, 0].size), np.result_type(*pairs, f))
        for columns, loads in zip(known, f.reshape(*f.shape[:2], -1).swapaxes(0, 1), strict=True):
            if len(wanted := np.flatnonzero(loads.any(0))):
                u += np.tensordot(loads[:, wanted], column_at(columns, wanted), 1)
        return u.reshape(-1, *pairs.u.shape[1:])

    return predict


def fit_interpolation(pairs: Pairs, geometry: Geometry) -> Predictor | None:
    def column_at(columns: _Columns, wanted: np.ndarray) -> np.ndarray:
        y = _embedded(geometry.sources.points, geometry)
        spline = _spline(y[columns.loaded], columns.values.reshape(len(columns.loaded), -1))
        return spline(y[wanted]).reshape(-1, *columns.values.shape[1:])

    return _predictor(pairs, column_at)


def fit_shifted_neighbours(pairs: Pairs, geometry: Geometry) -> Predictor | None:
    """A sensor that is shifted beyond the others reads what the last does, and counts little."""
    x, y = geometry.outputs.points, geometry.sources.points
    if len(x) > MOST_NODES:
        return None

    def column_at(columns: _Columns, wanted: np.ndarray) -> np.ndarray:
        spline = cache(lambda k: _spline(_embedded(x, geometry), columns.values[k].T))
        tree = KDTree(_embedded(y[columns.loaded], geometry))
        found = []
        for place in y[wanted]:
            count = min(2 * geometry.dim, tree.n)
            (distances,), (nearest,) = tree.query(_embedded(place[None], geometry), count)
            shifted = x - place + y[columns.loaded[nearest], None]
            there = np.where(geometry.sources.wraps, shifted, shifted.clip(x.min(0), x.max(0)))
            beyond = np.linalg.norm(shifted - there, axis=2) / np.ptp(geometry.bounds, axis=1).max()
            moved = [
                spline(k)(_embedded(at, geometry)) for k, at in zip(nearest, there, strict=True)
            ]
            shares = 1 / np.square(distances[:, None] + BEYOND * beyond + 1e-9)
            found.append(np.einsum("kx,kxo->ox", shares / shares.sum(0), np.array(moved)))
        return np.array(found)

    return _predictor(pairs, column_at)
