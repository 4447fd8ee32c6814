"""Single readings and whole samples that do not belong."""

import numpy as np
from scipy.spatial import KDTree

from gmgn_plugin.survey.spread import LEAST_SAMPLES, spread_indices
from gmgn_problems.dataset import Pairs
from gmgn_problems.spaces import Geometry

MIN_POINTS = 12
# A reading is bad if it stands out from its neighbours this many times more than is usual.
SPIKE = 20
BAD_SAMPLE = 4  # a sample is bad if it is missed by this many times what the median one is
WHOLLY_WRONG = 1.0  # of a sample, is missed: no response at all would be as close
NOTICEABLE = 0.02  # and by this share of itself


def bad_readings(pairs: Pairs, geometry: Geometry, are_forces: bool = False) -> np.ndarray:
    """(reading, 3): the sample, channel and flat point of each, such as a logger's -9999."""
    if np.iscomplexobj(pairs.u):
        parts = (Pairs(pairs.f, part) for part in (pairs.u.real, pairs.u.imag))
        found = [bad_readings(part, geometry, are_forces) for part in parts]
        return np.unique(np.concatenate(found), axis=0)
    u = pairs.u.reshape(*pairs.u.shape[:2], -1)
    inside = np.flatnonzero(geometry.outputs.inside)
    if len(u) < LEAST_SAMPLES or len(inside) < MIN_POINTS:
        return np.zeros((0, 3), int)
    unit = geometry.outputs.points[inside] / np.ptp(geometry.bounds, axis=1)
    neighbours = KDTree(unit).query(unit, range(2, 7))[1]
    typical = np.median(np.nan_to_num(u[spread_indices(len(u), 64)][..., inside]), axis=0)

    def departures(sample: np.ndarray) -> np.ndarray:
        """From the median of the neighbours, over the sample's own size."""
        values = np.nan_to_num(sample[:, inside] - typical)
        size = np.quantile(np.abs(values), 0.9, axis=1, keepdims=True)
        apart = np.abs(values - np.sort(values[:, neighbours], axis=2)[..., 2])
        return apart / np.where(size > 0, size, np.inf) * np.isfinite(sample[:, inside])

    # A point load makes a spike in every sample, so the measure is the usual largest one.
    largest = np.array([departures(sample).max(1) for sample in u])
    limit = np.maximum(SPIKE * np.quantile(largest, 0.6, axis=0), 1)
    found = [np.zeros((0, 3), int)]
    for sample in np.flatnonzero((largest > limit).any(1)):
        channels, points = np.nonzero(departures(u[sample]) > limit[:, None])
        if are_forces:  # the sensor next to one may read anything
            loaded = geometry.sources.points[pairs.f[sample].any(0).ravel()]
            beside = KDTree(geometry.outputs.points[inside]).query(loaded)[1]
            is_elsewhere = ~np.isin(points, beside) | (2 * len(loaded) > len(inside))
            channels, points = channels[is_elsewhere], points[is_elsewhere]
        found.append(np.stack([np.full_like(points, sample), channels, inside[points]], axis=1))
    return np.concatenate(found)


def without(pairs: Pairs, readings: np.ndarray) -> Pairs:
    if not len(readings):
        return pairs
    u = pairs.u.reshape(*pairs.u.shape[:2], -1).astype(np.result_type(pairs.u, float))
    u[tuple(readings.T)] = np.nan
    return Pairs(pairs.f, u.reshape(pairs.u.shape))


def bad_samples(residual: np.ndarray, response: np.ndarray) -> np.ndarray:
    """From arrays (sample, channel, point). A bad sample stands out both in size and in share."""
    if len(residual) < LEAST_SAMPLES:
        return np.zeros(0, int)
    missed, sizes = (np.sqrt(np.mean(np.nan_to_num(v) ** 2, (1, 2))) for v in (residual, response))
    shares = missed / np.maximum(sizes, 0.3 * np.median(sizes) or 1)
    stands_out = (shares > BAD_SAMPLE * np.median(shares)) & (missed > 3 * np.median(missed))
    # A fit bends towards a sample that is wholly wrong, and then misses the others too.
    stands_out |= shares > max(WHOLLY_WRONG, BAD_SAMPLE / 2 * np.median(shares))
    return np.flatnonzero(stands_out & (shares > NOTICEABLE))
