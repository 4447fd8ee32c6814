"""A benchmark problem with a parameter, on a grid."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from gmgn_problems.catalog.base import Benchmark, Defaults, Draws
from gmgn_problems.catalog.problem import DEFAULTS, Problem
from gmgn_problems.dataset import Conditions, Dataset
from gmgn_problems.spaces import Geometry


@dataclass(frozen=True)
class Family(Benchmark):
    """Each split's samples take its values of mu in turn. G is kept at the first test value."""

    equation: str
    dim: int
    member: Callable[[float], Problem]
    train_values: tuple[float, ...]
    test_values: tuple[float, ...]

    @property
    def defaults(self) -> Defaults:
        return DEFAULTS[self.dim]._replace(samples=150)

    def dataset(self, grid: int, draws: Draws) -> Dataset:
        tested = self.member(self.test_values[0])
        forcings = draws.forcings(self.dim)
        by_split = list(map(np.resize, (self.train_values, self.test_values), draws.counts))
        mu, space = np.concatenate(by_split), tested.space(grid)
        f, u = np.zeros((2, len(mu), *space.shape))
        for value in np.unique(mu):
            f[mu == value], u[mu == value] = self.member(value).pairs(space, forcings[mu == value])
        kernel = tested.exact_kernel(space)
        train, test = (Conditions(mu=values[:, None].astype(float)) for values in by_split)
        return Dataset(
            *draws.split(f, u),
            Geometry.on(space),
            kernel and kernel._replace(mu=self.test_values[:1]),
            train_conditions=train,
            test_conditions=test,
        )
