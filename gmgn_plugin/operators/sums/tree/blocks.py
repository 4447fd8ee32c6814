"""Which clusters of outputs and of sources are summed directly, and on which level.

Two clusters are far if the gap between their boxes exceeds `separation` times the sum of their
radii. A pair is summed on the first level, from the root, on which it is far; or point by point, if
its leaves are still near.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from gmgn_plugin.operators.integrand import CHUNK_PAIRS
from gmgn_plugin.operators.sums.tree.clusters import Clusters, Members


class Blocks(NamedTuple):
    """Pairs of clusters on one level, sorted by the outputs' cluster."""

    outputs: np.ndarray
    sources: np.ndarray

    def transposed(self) -> "Blocks":
        order = np.argsort(self.sources, kind="stable")
        return Blocks(self.sources[order], self.outputs[order])

    def size(self, rows: Members, columns: Members) -> int:
        return int(rows.counts[self.outputs] @ columns.counts[self.sources])

    def widths(self, rows: Members, columns: Members) -> np.ndarray:
        """How many entries the rows of each cluster have."""
        return np.bincount(self.outputs, columns.counts[self.sources], len(rows.counts)).astype(int)

    def entries(self, rows: Members, columns: Members) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        """Each entry's row and column among the members, row by row, in bounded runs."""
        widths = self.widths(rows, columns)
        every_column = _ranges(columns.starts[self.sources], columns.counts[self.sources])
        first = np.repeat(widths.cumsum() - widths, rows.counts)
        widths = np.repeat(widths, rows.counts)
        runs = np.flatnonzero(np.diff(widths.cumsum() // CHUNK_PAIRS)) + 1
        for some in np.split(np.arange(len(widths)), runs):
            if widths[some].any():
                yield (
                    np.repeat(some, widths[some]),
                    every_column[_ranges(first[some], widths[some])],
                )


def _ranges(starts: np.ndarray, lengths: np.ndarray) -> np.ndarray:
    return np.arange(lengths.sum()) + np.repeat(starts - lengths.cumsum() + lengths, lengths)


def partition(
    outputs: Clusters,
    sources: Clusters,
    separation: float,
    periods: np.ndarray,
    of_leaves: float | None = None,
) -> tuple[list[Blocks], Blocks]:
    """The far blocks of each level, and the leaves' near ones. A period may be infinite.

    `of_leaves` replaces the separation on the last level.
    """
    x = np.zeros(1, int)
    y = np.zeros(1, int)
    far = []
    for level, (rows, columns) in enumerate(zip(outputs.boxes, sources.boxes, strict=True)):
        if level:
            x, y = (2 * x[:, None] + [0, 0, 1, 1]).ravel(), (2 * y[:, None] + [0, 1, 0, 1]).ravel()
            filled = np.diff(outputs.starts(level))[x] * np.diff(sources.starts(level))[y] > 0
            order = np.lexsort((y[filled], x[filled]))
            x, y = x[filled][order], y[filled][order]
        apart = np.abs(rows.centres[x] - columns.centres[y])
        gaps = np.minimum(apart, periods - apart) - rows.half_sides[x] - columns.half_sides[y]
        if level == outputs.depth and of_leaves is not None:
            separation = of_leaves
        reach = separation * (rows.radii[x] + columns.radii[y])
        is_far = np.linalg.norm(gaps.clip(min=0), axis=1) > reach
        far.append(Blocks(x[is_far], y[is_far]))
        x, y = x[~is_far], y[~is_far]
    return far, Blocks(x, y)


def far_samples(far: list[Blocks], other: Clusters, count: int) -> list[np.ndarray]:
    """For each level, (clusters, count): sorted points of `other` that stand for all far from each.

    Most come from the cluster's own blocks, which are the nearest, and the rest from its parent's.
    A cluster with nothing far from it has -1.
    """
    rng = np.random.default_rng(0)
    samples = []
    inherited = np.full((1, count), -1)
    for level, blocks in enumerate(far):
        drawn = inherited
        if len(blocks.outputs):
            first = np.searchsorted(blocks.outputs, np.arange(2**level + 1))
            partners = np.diff(first)[:, None]
            starts = other.starts(level)
            turn = np.arange(count)
            block = first[:-1, None] + turn * _coprime_stride(partners) % partners.clip(min=1)
            cluster = blocks.sources[block.clip(max=len(blocks.sources) - 1)]
            own = rng.integers(starts[cluster], starts[cluster + 1])
            is_own = (partners > 0) & ((turn < 2 * count // 3) | (inherited < 0))
            drawn = np.where(is_own, own, inherited)
        samples.append(drawn)
        inherited = rng.permuted(np.repeat(drawn, 2, axis=0), axis=1)
    return samples


def _coprime_stride(partners: np.ndarray) -> np.ndarray:
    """Steps of this size visit every partner in turn, and spread out if there are too many."""
    return np.where(partners % 37 == 0, 41, 37)
