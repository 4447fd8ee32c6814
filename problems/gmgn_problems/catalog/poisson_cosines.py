"""Like the data of Boullé, Halikias and Townsend (2023). With t one over the length scale,

    f = sum_kl t xi_kl cos(pi k x1) cos(pi l x2) / (pi^2 (k^2 + l^2) + t^2),    xi normal.

Its 29 points an axis do not resolve it, so no method can be exact.
"""

import numpy as np

from gmgn_problems.catalog.base import Defaults
from gmgn_problems.catalog.drawn_sources import DrawnSources

MODES = 210


def _cosines(stream: np.random.Generator, x: np.ndarray, length_scale: float) -> np.ndarray:
    waves = np.pi * np.arange(MODES)
    sizes = length_scale / ((waves[:, None] ** 2 + waves**2) * length_scale**2 + 1)
    cosines = np.cos(np.outer(waves, x))
    return cosines.T @ (sizes * stream.standard_normal(sizes.shape)) @ cosines


PROBLEM = DrawnSources(
    "-laplace u = f, f a rough cosine series", _cosines, Defaults(29, 100, 1 / 3), MODES
)
