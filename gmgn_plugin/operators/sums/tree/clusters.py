"""A tree of clusters: the points halved along their longest side, again and again.

Level 0 is the root. Each cluster is a run of the sorted points, and cluster c has the children 2 c
and 2 c + 1. Runs start at multiples of `ALIGNMENT`, so some of a small tree's may be empty.
"""

import math
from typing import NamedTuple

import numpy as np

ALIGNMENT = 4  # the compiled product works on blocks of this many rows


class Boxes(NamedTuple):
    """Of each cluster on one level: (clusters, dim)."""

    centres: np.ndarray
    half_sides: np.ndarray

    @property
    def radii(self) -> np.ndarray:
        return np.linalg.norm(self.half_sides, axis=1)


def depth_for(points: int, most_in_a_leaf: int) -> int:
    return max(0, math.ceil(math.log2(points / most_in_a_leaf)))


class Clusters:
    def __init__(self, points: np.ndarray, depth: int, alignment: int = ALIGNMENT) -> None:
        self.depth = depth
        self._alignment = alignment
        self.order = np.arange(len(points))
        self.points = points
        self.boxes = []
        for level in range(depth + 1):
            self.boxes.append(boxes := self._boxes(level))
            cluster = self.cluster_of_each(level)
            along = self.points[np.arange(len(points)), boxes.half_sides.argmax(1)[cluster]]
            self.order = self.order[np.lexsort((along, cluster))]
            self.points = points[self.order]

    def starts(self, level: int) -> np.ndarray:
        """(clusters + 1,): where each run begins, and where the last one ends."""
        count = len(self.order)
        step = self._alignment
        starts = np.arange(2**level + 1) * -(-count // step) // 2**level * step
        return starts.clip(max=count)

    def cluster_of_each(self, level: int) -> np.ndarray:
        return np.repeat(np.arange(2**level), np.diff(self.starts(level)))

    def _boxes(self, level: int) -> Boxes:
        first = self.starts(level)[:-1].clip(max=len(self.points) - 1)
        low, high = (extreme.reduceat(self.points, first) for extreme in (np.minimum, np.maximum))
        return Boxes((low + high) / 2, (high - low) / 2)


class Members(NamedTuple):
    """Some of the sorted points of each cluster on one level."""

    # (clusters, slots); past its count, a cluster repeats some point.
    index: np.ndarray  # type: ignore[assignment]
    counts: np.ndarray  # (clusters,)

    @classmethod
    def of_leaves(cls, clusters: Clusters) -> "Members":
        starts = clusters.starts(clusters.depth)
        index = starts[:-1, None] + np.arange(np.diff(starts).max())
        return cls(np.minimum(index, starts[1:, None] - 1).clip(min=0), np.diff(starts))

    @property
    def used(self) -> np.ndarray:
        return np.arange(self.index.shape[1]) < self.counts[:, None]

    @property
    def starts(self) -> np.ndarray:
        return np.concatenate([[0], self.counts.cumsum()])

    def of_parents(self) -> "Members":
        """Each pair of siblings as one cluster."""
        index, used = (part.reshape(len(part) // 2, -1) for part in (self.index, self.used))
        counts = used.sum(1)
        first = np.argsort(~used, axis=1, kind="stable")[:, : max(1, counts.max())]
        return Members(np.take_along_axis(index, first, 1), counts)
