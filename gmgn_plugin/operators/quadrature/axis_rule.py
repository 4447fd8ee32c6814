"""High-order integration along one axis, from values at its nodes.

The integral over each cell is that of the polynomial through the `order` nearest nodes, and a
node's weight is its share of all cells. On an even grid that is the trapezoid rule with Gregory's
end corrections; it works as well on uneven and periodic grids, and up to ends beyond the last node.
"""

from typing import Any, NamedTuple

import numpy as np
from numpy.polynomial.legendre import leggauss

from gmgn_problems.spaces import lagrange

# On an uneven grid the order is lowered until the weights magnify errors by no more than this.
MAX_MAGNIFICATION = 1.2
SAME_POINT = 1e-3  # of a cell
# Rules are worked out as NumPy arrays, stored as tables, and used as tensors.
Array = Any


class NearSettings(NamedTuple):
    """How the neighbourhood of a singular point x is integrated."""

    cells: int  # on each side of x
    gauss_points: int  # on each side
    grading: float  # the power that crowds them towards x
    stencil: int  # nodes of the polynomial that stands in for f


class Moments(NamedTuple):
    """A rule for the integrals of G L_m near each x, where L_m are the stencil's polynomials."""

    points: Array  # (x, points)
    weights: Array  # (x, points, stencil)
    nodes: Array  # (x, points): the nearest node of each point


class NearRule(NamedTuple):
    stencil: Array  # (x, stencil): indices of nodes
    accurate: Moments  # by Gauss's rule on each side of x
    by_nodes: Moments  # the part of the nodes' own rule that covers the same cells


def unit_gauss(count: int) -> tuple[np.ndarray, np.ndarray]:
    points, weights = leggauss(count)
    return (points + 1) / 2, weights / 2


class AxisRule:
    def __init__(self, nodes: np.ndarray, ends: np.ndarray, periodic: bool, order: int) -> None:
        self.low = ends[0]
        self.high = ends[1]
        self.periodic = periodic
        self._own_nodes = nodes
        tolerance = SAME_POINT * np.diff(nodes).min()
        if periodic:
            period = self.high - self.low
            self._repeats_first = nodes[-1] > nodes[0] + period - tolerance
            count = len(nodes) - 1 if self._repeats_first else len(nodes)
            # Copies on both sides let every stencil be centred, however short the axis.
            copies = np.arange(-4, 5)[:, None]
            self.nodes = self.edges = (nodes[:count] + period * copies).ravel()
            self.node_index = np.tile(np.arange(count), len(copies))
            own_cells = slice(4 * count, 5 * count)
        else:
            self._repeats_first = False
            self.nodes, self.node_index = self._stencil_nodes(nodes, tolerance)
            before = ends[:1] if nodes[0] - self.low > tolerance else ends[:0]
            after = ends[1:] if self.high - nodes[-1] > tolerance else ends[:0]
            self.edges = np.concatenate([before, nodes, after])
            own_cells = slice(None)
        for self.order in (*range(min(order, len(nodes)) // 2 * 2, 0, -2), 1):  # noqa: B020
            self._cell_nodes, self._cell_weights = self._cell_rules()
            self.weights = self._gathered(own_cells)
            if np.abs(self.weights).sum() <= MAX_MAGNIFICATION * self.weights.sum():
                break

    def _stencil_nodes(self, nodes: np.ndarray, tolerance: float) -> tuple[np.ndarray, np.ndarray]:
        """Between two walls: the nodes that stencils may use, and which own node each one is."""
        return nodes, np.arange(len(nodes))

    def _signs(self, points: np.ndarray) -> np.ndarray:
        """By which f and G at these points differ from their values at the own nodes."""
        return np.ones_like(points)

    def one_sided_cells(self) -> int:
        """At each end."""
        return self.order // 2

    def _cell_rules(self) -> tuple[np.ndarray, np.ndarray]:
        """Each cell's nodes and their weights, (cells, order)."""
        starts = self.edges[:-1]
        lengths = np.diff(self.edges)
        index, _ = lagrange.stencil(self.nodes, starts + lengths / 2, self.order)
        points, weights = unit_gauss((self.order + 1) // 2)
        points = starts[:, None] + lengths[:, None] * points
        return index, lengths[:, None] * (
            weights @ lagrange.basis(self.nodes[index][:, None], points)
        )

    def _gathered(self, cells: slice) -> np.ndarray:
        nodes = self.node_index[self._cell_nodes[cells]]
        shares = self._cell_weights[cells]
        weights = np.bincount(nodes.ravel(), shares.ravel(), len(self._own_nodes))
        if self._repeats_first:
            weights[0] = weights[-1] = weights[0] / 2
        return weights

    def near(self, x: np.ndarray, settings: NearSettings) -> NearRule:
        x = self._wrapped(x) if self.periodic else x.clip(self.low, self.high)
        nearest = self._nearest_node(x)
        # Polynomials of a degree close to the rule's order would spoil it where the cells end.
        size = min(settings.stencil, max(1, self.order - 1), len(self.nodes))
        stencil = (nearest - size // 2).clip(0, len(self.nodes) - size)[:, None] + np.arange(size)
        first, stop = self.near_cells(x, settings.cells)

        def moments(points: np.ndarray, weights: np.ndarray) -> Moments:
            polynomials = lagrange.basis(self.nodes[stencil][:, None], points)
            polynomials *= (
                self._signs(points)[..., None] * self._signs(self.nodes[stencil])[:, None]
            )
            closest = self._nearest_node(points)
            index = self.node_index[closest]
            wrapped = self._wrapped(points) if self.periodic else points
            # A node must be itself to the last bit, for a kernel to see that it is on its diagonal.
            wrapped = np.where(points == self.nodes[closest], self._own_nodes[index], wrapped)
            return Moments(wrapped, weights[..., None] * polynomials, index)

        return NearRule(
            self.node_index[stencil],
            moments(*self._graded_gauss(x, self.edges[first], self.edges[stop], settings)),
            moments(*self._node_rule(first, stop)),
        )

    def _nearest_node(self, points: np.ndarray) -> np.ndarray:
        return np.interp(points, self.nodes, np.arange(len(self.nodes))).round().astype(int)

    def _wrapped(self, points: np.ndarray) -> np.ndarray:
        outside = (points < self.low) | (points > self.high)
        return np.where(outside, self.low + (points - self.low) % (self.high - self.low), points)

    def near_cells(self, x: np.ndarray, reach: int) -> tuple[np.ndarray, np.ndarray]:
        """The cells first <= c < stop around each x."""
        count = len(self.edges) - 1
        if self.periodic:  # stay clear of x's own copies
            reach = min(reach, max(1, len(self._own_nodes) // 2 - 1))
        nearest = np.interp(x, self.edges, np.arange(count + 1)).round().astype(int)
        first = nearest - reach
        stop = nearest + reach
        # The cells at an end have one-sided stencils, which would come too close to x.
        margin = self.one_sided_cells()
        return np.where(first < margin, 0, first), np.where(stop > count - margin, count, stop)

    def _graded_gauss(
        self, x: np.ndarray, low: np.ndarray, high: np.ndarray, settings: NearSettings
    ) -> tuple[np.ndarray, np.ndarray]:
        """Substituting y - x ~ t^grading flattens the singularity."""
        t, weights = unit_gauss(settings.gauss_points)
        distances = t**settings.grading
        weights = weights * settings.grading * t ** (settings.grading - 1)
        sides = np.stack([low - x, high - x], axis=1)[..., None]
        points = x[:, None, None] + sides * distances
        return points.reshape(len(x), -1), (np.abs(sides) * weights).reshape(len(x), -1)

    def _node_rule(self, first: np.ndarray, stop: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The nodes that these cells use, and their weights in them; padded with zeros."""
        lowest = self._cell_nodes[first, 0]
        width = int((self._cell_nodes[stop - 1, -1] - lowest).max()) + 1
        weights = np.zeros((len(first), width))
        rows = np.arange(len(first))[:, None]
        for step in range(int((stop - first).max())):
            cell = np.minimum(first + step, stop - 1)
            shares = self._cell_weights[cell] * (first + step < stop)[:, None]
            weights[rows, self._cell_nodes[cell] - lowest[:, None]] += shares
        return self.nodes.take(lowest[:, None] + np.arange(width), mode="clip"), weights
