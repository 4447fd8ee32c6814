"""An integral of given sources at a few output points, each at a cost of O(log n).

The sources are moved onto the sum's levels once, and no row of the matrix is ever formed. Where the
kernel has a known shape S, the sum interpolates only G - S, which is smoother. S is cheap, and so
has a far finer sum of its own. On a mesh that gains nothing: S is as rough there as G - S.
"""

from typing import NamedTuple

import torch
from torch import Tensor

from gmgn_plugin.operators.integral import Integral
from gmgn_plugin.operators.integrand import Integrand, Pairs
from gmgn_plugin.operators.quadrature.base import Quadrature
from gmgn_plugin.operators.sums.base import Sum, gathered_product


class AtRows(NamedTuple):
    u: Tensor  # (batch, out, rows)
    beside: Tensor  # G at any further pairs: (pairs, out, in)


class RowProduct:
    def __init__(self, integral: Integral, f: Tensor, kept: Quadrature | None = None) -> None:
        """f is (batch, in, *grid). `kept` is the integral's quadrature, for the rows to come."""
        self.integral = integral
        self._quadrature = kept or integral.quadrature
        self._f = f.flatten(2).permute(2, 1, 0).contiguous()
        self._restricted: dict[Sum, Tensor] = {}

    def _weighted(self) -> Tensor:
        return self._f * self.integral.weights.like(self._f)[:, None, None]

    def _summed(self, summation: Sum, rows: Tensor, values: Tensor) -> Tensor:
        """(rows, out, batch), from values (rows, points, out, in)."""
        if summation not in self._restricted:
            self._restricted[summation] = summation.restricted(self._weighted())
        return summation.rows_times(rows, values, self._restricted[summation])

    def __call__(self, integrand: Integrand, rows: Tensor, beside: Pairs | None = None) -> AtRows:
        """Pairs `beside` the rows' own share the kernel's call, which costs more than they do."""
        first, *others = self.integral.chunks(rows)
        u, at_pairs = self._chunk(integrand, first, beside)
        if others:
            u = torch.cat([u, *(self._chunk(integrand, chunk, None)[0] for chunk in others)])
        if separated := integrand.separated(self.integral.geometry):
            a, b = separated
            u = u + a[rows] @ (b.flatten(0, 1).T @ self._weighted().flatten(0, 1))
        return AtRows(u.permute(2, 1, 0) * self.integral.inside.like(u)[rows], at_pairs)

    def _chunk(
        self, integrand: Integrand, rows: Tensor, beside: Pairs | None
    ) -> tuple[Tensor, Tensor]:
        summation = self.integral.sum
        y, kernel, diagonal, at_pairs = self.integral.row_values(integrand, rows, beside)
        is_worth_it = summation.settings.levels and summation.geometry.is_on_a_grid
        if integrand.has_shape and diagonal is not None and is_worth_it:
            # The gradient can do without this refinement.
            x = summation.output_points.on(rows.device)[:, rows]
            finer = self.integral.finer_rows
            held = diagonal.detach()
            u = self._summed(summation, rows, kernel - _shape(integrand, x, y, held))
            u = u + self._summed(finer, rows, _shape(integrand, x, finer.row_points(rows), held))
        else:
            u = self._summed(summation, rows, kernel)
        if local := self._quadrature.correction(integrand, rows, diagonal):
            values = local.values.movedim(3, 1).to(u.dtype)
            u = u + gathered_product(values, local.columns, self._f)
        return u, at_pairs


def _shape(integrand: Integrand, x: Tensor, y: Tensor, diagonal: Tensor) -> Tensor:
    """(rows, points, out, in), from x (dim, rows) and y (dim, rows, points)."""
    if y.stride(1) == 0:  # all rows have the same points
        y = y[:, :1]
    ones = [1] * (len(x) - 1)
    at_x = [axis.view(-1, 1, *ones) for axis in x]
    at_y = [axis.reshape(*axis.shape, *ones) for axis in y]
    return integrand.near(at_x, at_y, diagonal).flatten(1, -3)
