"""Whether the sources jump from point to point, as block loads do."""

import numpy as np
import torch
from numpy.lib.stride_tricks import sliding_window_view

from gmgn_plugin.survey.noise import probed
from gmgn_problems.spaces import Grid, Space

POINTS = 7  # of each difference
ROUGH = 0.1  # they keep 1 of white noise, and this much of a wave with five points a wavelength


def is_rough(f: np.ndarray, space: Space) -> bool:
    """f is (sample, channel, *grid). The jump at a mask's edge does not count."""
    if isinstance(space, Grid):
        return _is_rough_on_a_grid(f, space)
    varying = torch.tensor(f - f.mean(0, float))
    probes = probed(varying, space)
    return any(probe.square().mean() > ROUGH**2 * varying.square().mean() for probe in probes)


def _is_rough_on_a_grid(f: np.ndarray, grid: Grid) -> bool:
    inside = np.where(grid.inside.reshape(grid.shape), f - f.mean(0, float), np.nan)
    most = ROUGH**2 * np.nanmean(inside**2)
    for k, axis in enumerate(grid.axes):
        if len(axis) < POINTS:
            continue
        runs = sliding_window_view(np.moveaxis(inside, 2 + k, -1), POINTS, -1)
        differences = np.einsum("...rp,rp->...r", runs, _divided_differences(axis))
        differences = differences[np.isfinite(differences)]
        if differences.size and np.mean(differences**2) > most:
            return True
    return False


def _divided_differences(axis: np.ndarray) -> np.ndarray:
    """(run, point): their weights, scaled to a norm of one."""
    runs = sliding_window_view(axis / np.ptp(axis), POINTS)
    weights = 1 / (runs[:, :, None] - runs[:, None] + np.eye(POINTS)).prod(2)
    return weights / np.linalg.norm(weights, axis=1, keepdims=True)
