"""The whole matrix on a tree, in the multilevel form of factors.py.

The finest level holds the near blocks. Each coarser one has the skeletons of one level of the
tree as its points, and holds that level's far blocks.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import torch
from scipy import sparse
from torch import Tensor

from gmgn_plugin.operators.factors import Factors, Level, Orders
from gmgn_plugin.operators.integrand import KernelFunction, kernel_among
from gmgn_plugin.operators.sums.base import check_channels
from gmgn_plugin.operators.sums.tree.blocks import Blocks
from gmgn_plugin.operators.sums.tree.clusters import Clusters, Members
from gmgn_plugin.operators.sums.tree.skeletons import Skeleton

# From a level of the tree and its candidates.
Chooser = Callable[[int, Members], Skeleton]


class Side(NamedTuple):
    """The outputs or the sources."""

    clusters: Clusters
    members: list[Members]  # finest first
    prolongations: list[sparse.csr_array]  # to each level from the next
    skeletons: list[Skeleton]  # of all levels but the finest

    @classmethod
    def chosen_by(cls, choose: Chooser, clusters: Clusters, coarsest: int) -> "Side":
        members = [Members.of_leaves(clusters)]
        prolongations = []
        skeletons = []
        for level in range(clusters.depth, coarsest - 1, -1):
            candidates = members[-1] if level == clusters.depth else members[-1].of_parents()
            skeletons.append(skeleton := choose(level, candidates))
            members.append(skeleton.members)
            prolongations.append(skeleton.prolongation(candidates))
        return cls(clusters, members, prolongations, skeletons)

    def points(self, level: int, device: torch.device) -> Tensor:
        """(members, dim)."""
        members = self.members[level]
        return torch.tensor(self.clusters.points[members.index[members.used]], device=device)


def coarsest_level(far: list[Blocks]) -> int:
    """The first that has far blocks, or one past the leaves."""
    return next((level for level, blocks in enumerate(far) if len(blocks.outputs)), len(far))


@dataclass(frozen=True)
class Nested:
    outputs: Side
    sources: Side
    blocks: list[Blocks]  # finest first

    def _levels(self) -> Iterator[tuple[Blocks, Members, Members]]:
        return zip(self.blocks, self.outputs.members, self.sources.members, strict=False)

    @property
    def pairs(self) -> int:
        return sum(blocks.size(rows, columns) for blocks, rows, columns in self._levels())

    def _values(
        self, kernel: KernelFunction, level: int, device: torch.device
    ) -> Iterator[tuple[Tensor, Tensor, Tensor]]:
        """The rows, columns and kernel values of a level's entries, a run at a time."""
        x, y = self.outputs.points(level, device), self.sources.points(level, device)
        values = kernel_among(kernel, x, y)
        for run in self.blocks[level].entries(
            self.outputs.members[level], self.sources.members[level]
        ):
            rows, columns = (torch.from_numpy(index).to(device) for index in run)
            yield rows, columns, values(rows, columns)

    def product(self, kernel: KernelFunction, g: Tensor) -> Tensor:
        """From (sources, in, batch) to (outputs, out, batch)."""
        device = g.device
        parts = []
        g = g[torch.from_numpy(self.sources.clusters.order).to(device)]
        for level, members in enumerate(self.outputs.members):
            if level:
                g = _times(self.sources.prolongations[level - 1].T, g)
            u = None
            for rows, columns, values in self._values(kernel, level, device):
                check_channels(values.shape[2], g)
                if u is None:
                    u = g.new_zeros(int(members.counts.sum()), values.shape[1], g.shape[2])
                u.index_add_(0, rows, (values[..., None] * g[columns, None]).sum(2))
            parts.append(u)
        total = parts.pop()
        for prolongation, u in zip(self.outputs.prolongations[::-1], parts[::-1], strict=True):
            if total is not None:
                total = _times(prolongation, total)
            if u is not None:
                total = u if total is None else total + u
        assert total is not None
        return total[torch.from_numpy(np.argsort(self.outputs.clusters.order)).to(device)]

    def factors(self, kernel: KernelFunction, device: torch.device) -> Factors:
        first = (side.points(0, device)[:1] for side in (self.outputs, self.sources))
        like = kernel(*first).cpu().numpy()[0]
        outs, ins = (sparse.eye_array(count, dtype=like.dtype) for count in like.shape)
        *finer, coarsest = (
            self._matrix(kernel, level, device, like) for level in range(len(self.outputs.members))
        )
        levels = [
            Level(sparse.kron(down.T, ins, "csr"), matrix, sparse.kron(up, outs, "csr"))
            for down, matrix, up in zip(
                self.sources.prolongations, finer, self.outputs.prolongations, strict=True
            )
        ]
        orders = [
            (side.clusters.order[:, None] * count + np.arange(count)).ravel()
            for side, count in zip((self.outputs, self.sources), like.shape, strict=True)
        ]
        return Factors(levels, coarsest.toarray(), Orders(*orders))

    def _matrix(
        self, kernel: KernelFunction, level: int, device: torch.device, like: np.ndarray
    ) -> sparse.csr_array:
        rows, columns = self.outputs.members[level], self.sources.members[level]
        widths = np.repeat(self.blocks[level].widths(rows, columns), rows.counts)
        starts = np.concatenate([[0], widths.cumsum()]).astype(np.int32)
        index = np.empty(starts[-1], np.int32)
        values = np.empty((starts[-1], *like.shape), like.dtype)
        done = 0
        for _, some, part in self._values(kernel, level, device):
            run = slice(done, done + len(some))
            done = done + len(some)
            index[run] = some.cpu().numpy()
            values[run] = part.cpu().numpy()
        shape = len(widths) * like.shape[0], int(columns.counts.sum()) * like.shape[1]
        if like.size == 1:
            return sparse.csr_array((values.ravel(), index, starts), shape)
        return sparse.bsr_array((values, index, starts), shape).tocsr()


def _times(matrix: sparse.sparray, values: Tensor) -> Tensor:
    entries = matrix.tocoo()
    rows, columns = (torch.from_numpy(index).long().to(values.device) for index in entries.coords)
    terms = values[columns] * torch.from_numpy(entries.data).to(values)[:, None, None]
    return values.new_zeros(matrix.shape[0], *values.shape[1:]).index_add(0, rows, terms)
