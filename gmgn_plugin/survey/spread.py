"""The samples that an analysis looks at. A file's first ones may all be of one kind."""

import numpy as np
from scipy.interpolate import make_interp_spline

from gmgn_plugin.models.calibration import filled
from gmgn_problems.dataset import Pairs
from gmgn_problems.spaces import Geometry

MOST_SAMPLES = 200
LEAST_SAMPLES = 8  # fewer show nothing that a regression could not invent
DEGREE = 5  # of the spline across a gap


def spread_indices(total: int, count: int = MOST_SAMPLES) -> np.ndarray:
    """At most `count`, in no rhythm that the samples could share."""
    return np.sort(np.random.default_rng(0).permutation(total)[:count])


def spread(pairs: Pairs, count: int = MOST_SAMPLES) -> Pairs:
    return pairs.of(spread_indices(len(pairs.f), count))


def gapless(pairs: Pairs, geometry: Geometry) -> Pairs:
    """A spread of the samples that lack no reading; if those are few, gaps are filled instead."""
    is_missing = np.isnan(pairs.u).reshape(*pairs.u.shape[:2], -1) & geometry.outputs.inside
    is_whole = ~is_missing.any((1, 2))
    if is_whole.mean() >= 0.5:
        pairs = pairs.of(is_whole)
    f, u = spread(pairs)
    return Pairs(f, filled(_bridged(u, geometry), geometry.outputs))


def _bridged(u: np.ndarray, geometry: Geometry) -> np.ndarray:
    """On a line, with inner gaps filled by a spline, which keeps the derivatives."""
    if geometry.dim > 1 or geometry.output_axes is None:
        return u
    x = geometry.output_axes[0]
    bridged = u.copy()
    for row in bridged.reshape(-1, len(x)):
        seen = np.isfinite(row)
        if len(x) / 2 < seen.sum() < len(x) and seen.sum() > DEGREE:
            spline = make_interp_spline(x[seen], row[seen], DEGREE)
            row[~seen] = spline(x[~seen], extrapolate=False)
    return bridged
