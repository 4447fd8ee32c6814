"""The interface of a doubt: one cause of error in G, with its size, its place and its remedy.

A doubt adds to the variance of G, in units of the model's gain,

    share^2 (G(x, y)^2 + mean G^2) / 2  +  sum_k left_k(x) right_k(y).

So half of a `share` follows G, and half is spread evenly. Doubts with one cause add up.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np

from gmgn_plugin.uncertainty.evidence import Evidence


@dataclass(frozen=True)
class Cause:
    name: str
    warning: str  # follows "G may be 9% off: "
    # Follows "To improve G, ". None if the place of the largest variance says more.
    remedy: str | None = None
    shows_as_misfit: bool = True  # a warning about the misfit of u then replaces its own


@dataclass(frozen=True)
class Doubt:
    cause: Cause
    share: float = 0.0
    # left and right. They broadcast to (lattice points, k, out, in).
    place: tuple[np.ndarray, np.ndarray] | None = None


Finder = Callable[[Evidence], Iterator[Doubt]]
FINDERS: list[Finder] = []


def finds_doubts(finder: Finder) -> Finder:
    FINDERS.append(finder)
    return finder
