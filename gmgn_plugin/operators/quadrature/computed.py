"""High-order weights, and a correction at the singularity that follows from the grid.

The weights are a product of each axis's (axis_rule.py). They fail near y = x, where G is not
smooth. There f is close to its polynomial sum_m f_m L_m(y) on a small stencil, so the correction is

    c_m(x) = integral over the near cells of G(x, y) L_m(y) dy  -  the weights' sum for the same.

Nothing in it is learned, so the network has no error of quadrature to absorb, and G carries over to
any other grid.
"""

import copy
from functools import cached_property, reduce

import numpy as np
from torch import Tensor

from gmgn_plugin.operators.integrand import Integrand, spread_rows
from gmgn_plugin.operators.quadrature.axis_rule import AxisRule, Moments, NearRule, NearSettings
from gmgn_plugin.operators.quadrature.base import Kept, LocalCorrection, Quadrature
from gmgn_plugin.operators.quadrature.row_rules import KeptRules, RowRules
from gmgn_plugin.tables import Table
from gmgn_problems.spaces import Geometry

# By dimension. The cost of a row grows as the power dim of each number.
ORDER = {1: 8, 2: 6, 3: 6}
NEAR = {
    1: NearSettings(cells=6, gauss_points=16, grading=3, stencil=5),
    2: NearSettings(cells=3, gauss_points=7, grading=2, stencil=5),
    3: NearSettings(cells=3, gauss_points=7, grading=2, stencil=5),
}
# An axis with more output coordinates than this works out their rules when it needs them.
STORED_RULES = 2**13
CHUNK_POINTS = 2**18


class NearTables:
    """The near rules of one axis, as tensors, for any output points."""

    def __init__(self, rule: AxisRule, outputs: np.ndarray, settings: NearSettings) -> None:
        self.rule = rule
        self._settings = settings
        self._distinct, which = np.unique(outputs, return_inverse=True)
        self._which = Table(which)
        self.has_all = len(self._distinct) <= STORED_RULES
        self._rules = RowRules(self._worked_out)
        if self.has_all:
            self.keep(np.arange(len(outputs)))

    def _worked_out(self, which: np.ndarray) -> list[np.ndarray]:
        stencil, accurate, by_nodes = self.rule.near(self._distinct[which], self._settings)
        return [stencil, *accurate, *by_nodes]

    def keep(self, rows: np.ndarray) -> None:
        self._rules = KeptRules(self._worked_out, np.unique(self._which.values[rows]))

    def near(self, rows: Tensor) -> NearRule:
        stencil, *moments = self._rules.at(self._which.on(rows.device)[rows])
        half = len(Moments._fields)
        return NearRule(stencil, Moments(*moments[:half]), Moments(*moments[half:]))


class Computed(Quadrature):
    needs_diagonal = True
    axis_rule = AxisRule

    def __init__(self, geometry: Geometry, power: float | None = None) -> None:
        super().__init__(geometry, power)
        grid = geometry.grid
        dim = geometry.dim
        x = geometry.outputs.points
        near = NEAR[dim]._replace(
            grading=NEAR[dim].grading * self.crowding,
            gauss_points=round(NEAR[dim].gauss_points * self.crowding),
        )
        self._axes = [
            NearTables(self.axis_rule(nodes, ends, periodic, ORDER[dim]), x[:, k], near)
            for k, (nodes, ends, periodic) in enumerate(
                zip(grid.axes, grid.bounds, grid.wraps, strict=True)
            )
        ]
        self.order_of_f = max(self.order_of_f, min(axis.rule.order for axis in self._axes))
        self._x = Table(x.T)
        self._inside = Table(grid.inside)
        self.rows_at_a_time = max(1, CHUNK_POINTS // (2 * near.gauss_points) ** dim)
        self._nearest_inside = Table(grid.nearest_inside())

    @cached_property
    def weights(self) -> np.ndarray:
        product = reduce(np.multiply.outer, [axis.rule.weights for axis in self._axes])
        return product.ravel() * self.geometry.sources.inside

    def kept_for(self, rows: np.ndarray, integrand: Integrand) -> Kept:
        if all(axis.has_all for axis in self._axes):
            return Kept(self, 1)
        stride = 1 + len(rows) // STORED_RULES
        kept = copy.copy(self)
        kept._axes = axes = [copy.copy(axis) for axis in self._axes]  # noqa: SLF001
        for axis in axes:
            axis.keep(rows[::stride])
        return Kept(kept, stride)

    def correction(
        self, integrand: Integrand, rows: Tensor, diagonal: Tensor | None
    ) -> LocalCorrection:
        assert diagonal is not None
        rules = [axis.near(rows) for axis in self._axes]
        return self._correction_by(rules, integrand, rows, diagonal)

    def _correction_by(
        self, rules: list[NearRule], integrand: Integrand, rows: Tensor, diagonal: Tensor
    ) -> LocalCorrection:
        x = [
            coordinate.view(-1, *[1] * len(rules))
            for coordinate in self._x.on(rows.device)[:, rows]
        ]

        def integrals(parts: list[Moments], between_nodes: bool) -> Tensor:
            """(rows, out, in, stencil)."""
            y = spread_rows([part.points for part in parts])
            values = integrand.near(x, y, diagonal)
            if self.geometry.grid.mask is not None:
                inside = integrand.inside(y) if between_nodes else None
                if inside is None:
                    inside = self._inside.like(values)[self._flat([part.nodes for part in parts])]
                values = values * inside[..., None, None]
            # In double precision: the polynomials are large far from x, and mostly cancel.
            values = values.double().movedim((-2, -1), (1, 2))
            for part in parts:  # each contraction moves its axis to the end
                summed = values.movedim(3, -1).flatten(1, -2) @ part.weights
                values = summed.view(*values.shape[:3], *values.shape[4:], -1)
            return values.flatten(3)

        accurate = integrals([rule.accurate for rule in rules], between_nodes=True)
        by_nodes = integrals([rule.by_nodes for rule in rules], between_nodes=False)
        # Past a mask's edge, f continues with its nearest value.
        columns = self._nearest_inside.on(rows.device)[self._flat([r.stencil for r in rules])]
        return LocalCorrection(
            columns.flatten(1), (accurate - by_nodes).to(integrand.dtype or diagonal.dtype)
        )

    def _flat(self, indices: list[Tensor]) -> Tensor:
        """(rows, *points of each axis): the flat index of each combination."""
        flat, *others = spread_rows(indices)
        for size, index in zip(self.geometry.sources.shape[1:], others, strict=True):
            flat = flat * size + index
        return flat
