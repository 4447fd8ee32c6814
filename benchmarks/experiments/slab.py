"""A slab under block loads, from its series. It uses none of the library."""

import numpy as np


def slab_cells(count: int, thickness: float = 0.1) -> np.ndarray:
    """The matrix of responses to each of count^2 cells, on a slab with insulated sides."""
    x, k = (np.arange(count) + 0.5) / count, np.pi * np.arange(400)[:, None]
    over_cells = np.cos(k * x) * np.sinc(k / (2 * count * np.pi)) / count
    modes = np.einsum("mi,ma->mia", np.where(k > 0, 2, 1) * np.cos(k * x), over_cells)
    size = np.hypot(k, k.T)
    gain = 1 / (size * np.tanh(thickness * size) + 3)
    return np.einsum("mn,mia,njb->ijab", gain, modes, modes, optimize=True).reshape(count**2, -1)


def block_maps(samples: int, count: int, seed: int = 0) -> np.ndarray:
    rng, f = np.random.default_rng(seed), np.zeros((samples, count, count))
    for sample in np.repeat(np.arange(samples), 4):
        (a, b), (c, d) = (np.sort(rng.choice(count + 1, 2, replace=False)) for _ in "xy")
        f[sample, a:b, c:d] += rng.uniform(0.2, 1)
    return f
