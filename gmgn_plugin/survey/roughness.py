"""Whether the sources jump from point to point, as block loads do."""

import math

import numpy as np

from gmgn_problems.spaces import Grid

ORDER = 6  # of the differences
ROUGH = 0.1  # they keep 1 of white noise, and this much of a wave with five points a wavelength


def is_rough(f: np.ndarray, grid: Grid) -> bool:
    """f is (sample, channel, *grid). The jump at a mask's edge does not count."""
    inside = np.where(grid.inside.reshape(grid.shape), f - f.mean(0, float), np.nan)
    most = ROUGH**2 * math.comb(2 * ORDER, ORDER) * np.nanmean(inside**2)
    for axis in range(2, f.ndim):
        differences = np.diff(inside, ORDER, axis)
        differences = differences[np.isfinite(differences)]
        if differences.size and np.mean(differences**2) > most:
            return True
    return False
