"""The places at which point loads act, such as a hammer's taps. They need not fill their domain."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse
from scipy.spatial import KDTree

from gmgn_problems.axes import even_axes, points_of
from gmgn_problems.errors import InputError
from gmgn_problems.spaces import scattered
from gmgn_problems.spaces.base import Domain, Space
from gmgn_problems.spaces.lagrange import as_sparse

ROUNDING = 1e-6  # of the domain's side
FLAT_SIDE = 0.05  # of the longest side: what a box gets along an axis on which no point differs


def box_around(points: np.ndarray) -> np.ndarray:
    """(dim, 2), with no side of zero length."""
    sides = np.ptp(points, axis=0)
    padding = (sides <= ROUNDING * sides.max()) * FLAT_SIDE * (sides.max() or 1) / 2
    return np.stack([points.min(0) - padding, points.max(0) + padding], axis=1)


@dataclass(frozen=True, eq=False)
class Sites(Domain):
    """In any order, and perhaps repeated. Along the axes in `periodic`, `box` is one period."""

    locations: np.ndarray  # (size, dim)
    box: np.ndarray  # (dim, 2)
    periodic: tuple[int, ...] = ()

    def __post_init__(self) -> None:
        if self.locations.shape[1:] != (len(self.box),) or not np.isfinite(self.locations).all():
            raise InputError(
                f"The loads' positions are shaped {self.locations.shape}. Give {len(self.box)} "
                "finite coordinate(s) for each."
            )

    def require_within(self, points: np.ndarray, name: str, margin: float = ROUNDING) -> None:
        """`margin` is a share of each side."""
        slack = np.where(self.wraps, np.inf, margin * np.ptp(self.box, axis=1))
        is_outside = (points < self.box[:, 0] - slack) | (points > self.box[:, 1] + slack)
        for k in np.flatnonzero(is_outside.any(1)):
            raise InputError(
                f"{name} {k}, at {points[k].tolist()}, is outside the domain {self.box.tolist()}. "
                "Check its units, or train with a --domain that holds it."
            )

    def wrapped(self, points: np.ndarray) -> np.ndarray:
        """Moved by whole periods into the box."""
        low = self.box[:, 0]
        periods = np.ptp(self.box, axis=1)
        return points - np.floor((points - low) / periods) * periods * self.wraps

    def as_arguments(self) -> dict[str, object]:
        return {"sites": self.points, "domain": self.box, "periodic": list(self.periodic) or None}

    @property
    def shape(self) -> tuple[int, ...]:
        return (len(self.locations),)

    @property
    def points(self) -> np.ndarray:
        return self.locations

    @property
    def bounds(self) -> np.ndarray:
        return self.box

    @property
    def volumes(self) -> np.ndarray:
        """The points share the box equally."""
        return np.full(self.size, np.ptp(self.box, axis=1).prod() / self.size)

    @cached_property
    def _distinct(self) -> tuple[KDTree, np.ndarray]:
        """Those places, and a site at each."""
        places, first = np.unique(self.locations, axis=0, return_index=True)
        return KDTree(places), first

    @cached_property
    def spacing(self) -> float:
        """The usual distance between neighbours."""
        tree = self._distinct[0]
        if tree.n == 1:
            return float(np.ptp(self.box, axis=1).max())
        return float(np.median(tree.query(tree.data, [min(self.dim + 1, tree.n)])[0]))

    def interpolation(self, points: np.ndarray) -> sparse.csr_array:
        tree, first = self._distinct
        index = first[tree.query(points, range(1, min(scattered.NODES[self.dim], tree.n) + 1))[1]]
        weights = scattered.stencil_weights(self.locations[index], points[:, None], np.ones(1))
        return as_sparse(index, weights, self.size)

    def is_near(self, points: np.ndarray, cells: float = 0.7) -> np.ndarray:
        return self._distinct[0].query(points)[0] <= cells * self.spacing

    def slope_power(self, f: np.ndarray) -> np.ndarray:
        """Separate forces have no slope."""
        return np.zeros(len(f))

    def wall_points(self) -> np.ndarray:
        counts = np.ceil(np.ptp(self.box, axis=1) / self.spacing).astype(int) + 1
        nodes = points_of(even_axes(self.box, counts.tolist()))
        return nodes[(nodes[..., None] == self.box).any((1, 2))]

    def has_points_of(self, other: Space) -> bool:
        return isinstance(other, Sites) and np.array_equal(self.locations, other.locations)

    def describe(self) -> str:
        return f"{self.size} sites within {self.describe_bounds()}"
