"""Single rows G(x, .) from a tree of the sources.

A row cuts the tree into a fixed number of clusters, small near x and large far from it: it splits
those that look largest from x. It needs G on their skeletons alone, and interpolates the rest.
"""

from functools import lru_cache
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from gmgn_plugin.operators.sums.tree.clusters import Clusters, Members, depth_for
from gmgn_plugin.operators.sums.tree.skeletons import polynomials, skeleton_of
from gmgn_plugin.tables import Table
from gmgn_problems.spaces.scattered import exponents

# A cluster that holds both sides of a slit looks this many times larger than it is.
TORN = 20


class _Skeletons(NamedTuple):
    tree: Clusters
    members: np.ndarray  # (clusters, slots)
    transfers: list[np.ndarray]  # from the root down: (clusters, children's slots, slots)
    place: np.ndarray  # of each point, among the leaves' slots


@lru_cache(1)  # a run tries many ranges on one mesh, and these do not depend on the range
def _skeletons(coordinates: bytes, dim: int, degree: int) -> _Skeletons:
    points = np.frombuffer(coordinates).reshape(-1, dim)
    slots = len(exponents(dim, degree))
    tree = Clusters(points, depth_for(len(points), slots), alignment=1)
    leaves = Members.of_leaves(tree)
    index = [_widened(leaves.index, slots, "edge")]
    transfers: list[np.ndarray] = []
    used = np.arange(slots) < leaves.counts[:, None]
    place = np.flatnonzero(used)[np.argsort(tree.order)]
    for _ in range(tree.depth):
        both, both_used = (part.reshape(-1, 2 * slots) for part in (index[0], used))
        candidates = Members(both, np.full(len(both), 2 * slots))
        functions = polynomials(tree.points, candidates, degree) * both_used[..., None]
        skeleton = skeleton_of(candidates, functions, slots)
        index.insert(0, _widened(skeleton.members.index, slots, "edge"))
        transfers.insert(0, _widened(skeleton.weights, slots, "constant"))
        used = np.arange(slots) < skeleton.members.counts[:, None]
    return _Skeletons(tree, np.concatenate(index), transfers, place)


class TreeRows:
    """Clusters are numbered level by level: c has the children 2 c + 1 and 2 c + 2."""

    def __init__(
        self,
        points: np.ndarray,
        degree: int,
        splits_a_level: float,
        beside_slits: np.ndarray,
        periods: np.ndarray,
    ) -> None:
        self._periods = Table(periods)
        self._slots = slots = len(exponents(points.shape[1], degree))
        coordinates = np.asarray(points, float).tobytes()
        tree, index, transfers, place = _skeletons(coordinates, points.shape[1], degree)
        self._transfers = [Table(transfer) for transfer in transfers]
        self._points = Table(tree.points[index].transpose(2, 0, 1))
        self._place = Table(place)

        torn = [
            np.bincount(tree.cluster_of_each(level), beside_slits[tree.order], 2**level) > 0
            for level in range(tree.depth + 1)
        ]
        inner = slice(2**tree.depth - 1)
        is_torn = np.concatenate(torn)[inner]
        radii = np.concatenate([boxes.radii for boxes in tree.boxes])[inner]
        self._centres = Table(np.concatenate([boxes.centres for boxes in tree.boxes])[inner])
        self._sizes = Table(radii * np.where(is_torn, TORN, 1))
        wanted = round(splits_a_level * max(1, tree.depth - 2)) + int(is_torn.sum()) // 2
        self._splits = min(len(radii), wanted)
        self.pairs_per_row = (self._splits + 1) * slots

    def cut(self, x: Tensor) -> Tensor:
        """(rows, clusters), for x (rows, dim)."""
        if not self._splits:
            return torch.zeros(len(x), 1, dtype=torch.long, device=x.device)
        sizes, centres = self._sizes.on(x.device), self._centres.on(x.device)
        apart = (x[:, None] - centres).abs()
        apart = torch.minimum(apart, self._periods.on(x.device) - apart)
        distance = torch.linalg.vector_norm(apart, dim=2)
        looks = sizes / (distance + 1e-9 * sizes[0]) + 1e-30
        for level in range(1, len(self._transfers)):  # a child never comes before its parent
            parents, own = (slice(2**k - 1, 2 ** (k + 1) - 1) for k in (level - 1, level))
            limit = 0.999 * looks[:, parents].repeat_interleave(2, dim=1)
            looks[:, own] = torch.minimum(looks[:, own], limit)
        split = looks.topk(self._splits, dim=1).indices
        children = torch.cat([2 * split + 1, 2 * split + 2], dim=1)
        is_split = looks.new_zeros(len(x), 2 * len(sizes) + 1).scatter(1, split, 1)
        unsplit_first = is_split.gather(1, children).argsort(dim=1, stable=True)
        return children.gather(1, unsplit_first[:, : self._splits + 1])

    def points(self, cut: Tensor) -> Tensor:
        return self._points.on(cut.device)[:, cut].flatten(2)

    def columns(self, cut: Tensor) -> Tensor:
        """(rows, pairs_per_row): where `restricted` has the `points`."""
        slots = torch.arange(self._slots, device=cut.device)
        return (cut[..., None] * self._slots + slots).flatten(1)

    def restricted(self, g: Tensor) -> Tensor:
        """From (sources, ...) to the skeletons of all clusters: the transpose of `interpolated`."""
        leaves = g.new_zeros(2 ** len(self._transfers) * self._slots, g[0].numel())
        fields = [leaves.index_copy(0, self._place.on(g.device), g.flatten(1))]
        for transfer in reversed(self._transfers):
            children = fields[0].unflatten(0, (len(transfer), -1))
            fields.insert(0, (transfer.like(g).mT @ children).flatten(0, 1))
        return torch.cat(fields).unflatten(1, g.shape[1:])

    def interpolated(self, cut: Tensor, values: Tensor) -> Tensor:
        """From (rows, out, in, pairs_per_row) to (rows, out, in, sources)."""
        leading = values.shape[:3]
        slots = self._slots
        values = values.flatten(1, 2).unflatten(2, (-1, slots))
        every = values.new_zeros(*values.shape[:2], 2 ** (len(self._transfers) + 1) - 1, slots)
        every = every.scatter(2, cut[:, None, :, None].expand_as(values), values)
        sizes = [2**level for level in range(len(self._transfers) + 1)]
        field, *finer = every.flatten(0, 1).permute(1, 2, 0).split(sizes)
        for transfer, own in zip(self._transfers, finer, strict=True):
            field = (transfer.like(field) @ field).reshape(own.shape) + own
        field = field.flatten(0, 1).index_select(0, self._place.on(field.device))
        return field.T.unflatten(0, leading)


def _widened(array: np.ndarray, slots: int, mode: str) -> np.ndarray:
    sides = [(0, 0)] * (array.ndim - 1) + [(0, slots - array.shape[-1])]
    return np.pad(array, sides, mode)  # type: ignore[call-overload]
