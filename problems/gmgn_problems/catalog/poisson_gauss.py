"""Like the benchmark Poisson-Gauss: a few Gaussians of height 1, anywhere in the square."""

import numpy as np

from gmgn_problems.catalog.base import Defaults
from gmgn_problems.catalog.drawn_sources import DrawnSources

CHANCE_OF_NO_MORE = 0.4
NARROWEST = 0.25  # of the widest, which is the length scale


def _gaussians(stream: np.random.Generator, x: np.ndarray, length_scale: float) -> np.ndarray:
    count = stream.geometric(CHANCE_OF_NO_MORE)
    centres = stream.random((2, count, 1))
    widths = length_scale * stream.uniform(NARROWEST, 1, (count, 1))
    first, second = np.exp(-(((x - centres) / widths) ** 2) / 2)
    return first.T @ second


PROBLEM = DrawnSources(
    "-laplace u = f, f a few Gaussians", _gaussians, Defaults(128, 128, 0.1), cells=250
)
