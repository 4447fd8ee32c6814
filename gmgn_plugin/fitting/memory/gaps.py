"""Missing readings are filled in before modes are fitted. Few modes make an array of low rank."""

import numpy as np

PASSES = 3


def filled(u: np.ndarray) -> np.ndarray:
    """By the nearest array of low rank, once it is unfolded along its first axis."""
    table = u.reshape(len(u), -1)
    is_gap = np.isnan(table)
    if not is_gap.any():
        return u
    whole = np.where(is_gap, 0, table)
    for floor in np.linalg.norm(whole, 2) * np.geomspace(0.3, 1e-4, 60):
        left, sizes, right = np.linalg.svd(whole, full_matrices=False)
        whole = np.where(is_gap, left * (sizes - floor).clip(min=0) @ right, table)
    return whole.reshape(u.shape)


def filled_sweep(u: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """u is (sample, line, column), times each line's weight.

    A sample with gaps is a mixture of the others, but for its steady part, which has no low rank.
    """
    whole = filled(u)
    steady = np.kron(weights, np.eye(u.shape[2])).reshape(-1, *u.shape[1:])
    for k in np.tile(np.flatnonzero(np.isnan(u).any((1, 2))), PASSES):
        is_read = ~np.isnan(u[k])
        others = np.concatenate([np.delete(whole, k, 0), steady])
        known = np.vstack([others[:, is_read], u[k, is_read]]).T
        known = np.vstack([known.real, known.imag])
        mixture = np.linalg.lstsq(known[:, :-1], known[:, -1])[0]
        whole[k, ~is_read] = mixture @ others[:, ~is_read]
    return whole
