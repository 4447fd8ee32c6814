"""What fitting found out about a model's own error, as the model stores it.

    Var G(x, y) = (share G(x, y))^2 + sum_k left_k(x) right_k(y)

The factors are tables on a coarse lattice, so nothing here grows with the grid.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np

from gmgn_plugin.familiarity import Coverage, from_lattice, with_arrays

CHUNK_PAIRS = 2**12


@dataclass(frozen=True)
class Trust:
    uncertainty: float  # the estimate of eps_G
    cause: str  # of the largest doubt
    share: float
    # In units of the model's gain, squared: (lattice points, k, out, in).
    left: np.ndarray
    right: np.ndarray
    coverage: Coverage
    # Of the weights that it was estimated for. A file of format 2 has none.
    digest: str | None = None

    def variance(self, kernel: np.ndarray, x: np.ndarray, y: np.ndarray) -> np.ndarray:
        """(points, out, in), from G at those pairs. Both are in units of the gain."""
        bounds = self.coverage.bounds
        variance = np.square(self.share * kernel, dtype=float)
        for start in range(0, len(x), CHUNK_PAIRS):
            some = slice(start, start + CHUNK_PAIRS)
            left = from_lattice(bounds, self.left, x[some])
            variance[some] += (left * from_lattice(bounds, self.right, y[some])).sum(1)
        return variance

    @classmethod
    def from_plain(cls, stored: dict[str, Any]) -> "Trust":
        fields = with_arrays(stored)
        fields["coverage"] = Coverage.from_plain(stored["coverage"])
        return cls(**fields)
