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
