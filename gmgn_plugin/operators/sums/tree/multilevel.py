"""MLMI on a tree of clusters, for points that lie on no grid, or on one that wraps around.

Far from x, G(x, .) is smooth, so within a cluster it can be interpolated from a few of the
cluster's own points, its skeleton. No point outside the domain is ever needed. The skeletons of two
siblings are the candidates for their parent's, which gives levels as on a grid:

    A_l = P_l A_(l+1) R_l + C_l,

where C_l holds G between the skeletons of clusters that are far apart, but whose parents are not.

Training cannot know the kernel, so its skeletons interpolate polynomials. Freezing does, and fits
them to it (compression.py).
"""

from functools import cached_property

import numpy as np
import torch
from scipy.spatial import KDTree
from torch import Tensor

from gmgn_plugin.operators.factors import Factors
from gmgn_plugin.operators.integrand import KernelFunction
from gmgn_plugin.operators.sums.base import Sum, SumSettings, gathered_product
from gmgn_plugin.operators.sums.grid.hierarchy import CORRECTION_RANGE
from gmgn_plugin.operators.sums.tree import compression
from gmgn_plugin.operators.sums.tree.blocks import Blocks, partition
from gmgn_plugin.operators.sums.tree.clusters import Clusters, Members
from gmgn_plugin.operators.sums.tree.nested import Nested, Side, coarsest_level
from gmgn_plugin.operators.sums.tree.rows import TreeRows
from gmgn_plugin.operators.sums.tree.skeletons import Skeleton, polynomials, skeleton_of
from gmgn_problems.spaces import Geometry
from gmgn_problems.spaces.scattered import exponents

# By dimension. A row splits this many clusters a level, for each unit of correction_range.
SPLITS = {1: 0.6, 2: 1.3, 3: 3.6}
# By dimension: the frozen operator's error, at the default range.
TOLERANCE = {1: 1e-5, 2: 1e-4, 3: 1e-3}
LEAST_TOLERANCE = 1e-6
# By dimension: about how many entries a row of the whole matrix stores.
ENTRIES = {1: 150, 2: 450, 3: 2000}


class TreeMLMI(Sum):
    """Any `levels` above 0 means the whole tree. `order` is the polynomials' degree, but in 3D."""

    def __init__(self, geometry: Geometry, settings: SumSettings) -> None:
        super().__init__(geometry, settings)
        dim = geometry.dim
        self._degree = settings.stencil if dim < 3 else settings.stencil - 1
        self._members = len(exponents(dim, self._degree + 1))  # of a skeleton, for the whole sum
        self._width = max(1, settings.correction_range) / CORRECTION_RANGE[dim]
        self.tolerance = max(LEAST_TOLERANCE, TOLERANCE[dim] / self._width**3)

    @classmethod
    def suits(cls, geometry: Geometry, settings: SumSettings) -> bool:
        return geometry.mesh is not None or bool(geometry.sources.periodic)

    @cached_property
    def _rows(self) -> TreeRows:
        points = self.geometry.sources.points
        dim = self.geometry.dim
        beside_slits = np.zeros(len(points))
        if mesh := self.geometry.mesh:
            beside_slits[KDTree(points).query(mesh.slit_faces.reshape(-1, dim))[1]] = 1
        splits = SPLITS[dim] * CORRECTION_RANGE[dim] * self._width
        periods = compression.periods_of(self.geometry)
        return TreeRows(points, self._degree, splits, beside_slits, periods)

    @property
    def pairs_per_row(self) -> int:
        return self._rows.pairs_per_row

    def _cut(self, rows: Tensor) -> Tensor:
        return self._rows.cut(self.output_points.on(rows.device)[:, rows].T)

    def row_points(self, rows: Tensor) -> Tensor:
        return self._rows.points(self._cut(rows))

    def rows_from(self, rows: Tensor, values: Tensor) -> Tensor:
        return self._rows.interpolated(self._cut(rows), values)

    def restricted(self, g: Tensor) -> Tensor:
        return self._rows.restricted(g)

    def rows_times(self, rows: Tensor, values: Tensor, restricted: Tensor) -> Tensor:
        return gathered_product(values, self._rows.columns(self._cut(rows)), restricted)

    @cached_property
    def _partition(self) -> tuple[tuple[Clusters, Clusters], list[Blocks], Blocks]:
        trees = compression.trees_of(self.geometry, 2 * self._members)
        return trees, *partition(*trees, 0.5 * self._width, compression.periods_of(self.geometry))

    @cached_property
    def _for_any_kernel(self) -> Nested:
        trees, far, near = self._partition

        def side(tree: Clusters) -> Side:
            def choose(level: int, candidates: Members) -> Skeleton:
                functions = polynomials(tree.points, candidates, self._degree + 1)
                return skeleton_of(candidates, functions, self._members)

            return Side.chosen_by(choose, tree, coarsest_level(far))

        return Nested(side(trees[0]), side(trees[1]), [near, *far[::-1]])

    @cached_property
    def pairs(self) -> int:  # type: ignore[override]
        """At most; counted without choosing the skeletons."""
        trees, far, near = self._partition

        def count(blocks: Blocks, level: int, most: int) -> int:
            rows, columns = (np.diff(tree.starts(level)).clip(max=most) for tree in trees)
            return int(rows[blocks.outputs] @ columns[blocks.sources])

        in_skeletons = (count(blocks, level, self._members) for level, blocks in enumerate(far))
        return count(near, trees[0].depth, self.geometry.all_pairs) + sum(in_skeletons)

    def product(self, kernel: KernelFunction, g: Tensor) -> Tensor:
        return self._for_any_kernel.product(kernel, g)

    def factors(self, kernel: KernelFunction, device: torch.device) -> Factors:
        return compression.compressed(kernel, self.geometry, self.tolerance, device)

    @classmethod
    def stored_entries(cls, geometry: Geometry, settings: SumSettings) -> int:
        points = max(geometry.outputs.size, geometry.sources.size)
        return min(geometry.all_pairs, 2 * ENTRIES[geometry.dim] * points)
