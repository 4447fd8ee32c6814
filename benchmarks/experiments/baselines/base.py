"""The interface of a baseline, for data with one channel, and f and u at the same points."""

from abc import ABC, abstractmethod

import numpy as np

from gmgn_problems.catalog.base import Benchmark
from gmgn_problems.dataset import Pairs
from gmgn_problems.spaces import Space


class Baseline(ABC):
    """The constructor fits it."""

    def __init__(self, pairs: Pairs, space: Space) -> None:
        self.space = space

    @classmethod
    def suits(cls, problem: Benchmark) -> bool:
        return True

    @abstractmethod
    def predict(self, f: np.ndarray, space: Space) -> np.ndarray:
        """From f (sample, point) to u, on any grid or mesh of the domain."""

    def kernel(self, rows: np.ndarray) -> np.ndarray | None:
        """G (row, point) at its own points, if it has one."""
        return None


def flat(values: np.ndarray) -> np.ndarray:
    return values.reshape(len(values), -1)


def least_cost_damping(
    powers: np.ndarray, squares: np.ndarray, count: int, beyond: float = 0.0
) -> tuple[float, float]:
    """(cost, damping) by marginal likelihood, for `count` readings with white noise.

    Along orthogonal directions, the prior gives them variances proportional to `powers`, and they
    have these `squares`. `beyond` is the sum of the squares along all other directions.
    """

    def cost(damping: float) -> float:
        gains = 1 + powers / damping
        return count * np.log(beyond + (squares / gains).sum()) + np.log(gains).sum()

    return min((cost(damping), damping) for damping in powers.max() * np.logspace(-20, 0, 41))
