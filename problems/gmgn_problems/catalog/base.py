"""The interface of a benchmark problem."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from gmgn_problems.dataset import Dataset, Pairs
from gmgn_problems.forcings import FourierSeries, random_forcings


class Defaults(NamedTuple):
    grid: int
    samples: int  # in each split
    length_scale: float


class Draws(NamedTuple):
    """Random inputs, the training split's first. Each split has a stream of its own."""

    streams: Sequence[np.random.Generator]
    counts: tuple[int, int]
    length_scale: float

    def each(self, draw: Callable[[np.random.Generator, int], np.ndarray]) -> np.ndarray:
        return np.concatenate(list(map(draw, self.streams, self.counts)))

    def another(self) -> "Draws":
        """Independent of these, however many samples are drawn from them."""
        return self._replace(streams=[stream.spawn(1)[0] for stream in self.streams])

    def forcings(self, dim: int) -> FourierSeries:
        train, test = (
            random_forcings(stream, count, dim, self.length_scale)
            for stream, count in zip(self.streams, self.counts, strict=True)
        )
        coefficients = np.concatenate([train.coefficients, test.coefficients])
        return FourierSeries(coefficients, train.frequencies)

    def split(self, f: np.ndarray, u: np.ndarray) -> tuple[Pairs, Pairs]:
        """From fields with no axis for channels."""
        train = self.counts[0]
        return Pairs(f[:train, None], u[:train, None]), Pairs(f[train:, None], u[train:, None])


class Benchmark(ABC):
    equation: str
    dim: int
    bytes_a_point = 4000  # that its solver needs
    length = 1  # the times or the lines of one sample

    @property
    @abstractmethod
    def defaults(self) -> Defaults: ...

    @abstractmethod
    def dataset(self, grid: int, draws: Draws) -> Dataset: ...

    def describe_points(self) -> str:
        return " x ".join([str(self.defaults.grid)] * self.dim)
