"""What defines a benchmark problem."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from gmgn_problems.solvers import Field, Solver


@dataclass(frozen=True)
class Problem:
    """An equation on `interval` ** `dim`."""

    equation: str
    dim: int
    solve: Solver
    interval: tuple[float, float] = (0, 1)
    # G(x, y, h), for points (..., dim) that broadcast; h sizes the cell of a singular diagonal.
    kernel: Callable[[np.ndarray, np.ndarray, float], np.ndarray] | None = None
    inside: Field | None = None
