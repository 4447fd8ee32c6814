"""A quadrature, evaluated by a sum:

    u(x) = sum_j w_j G(x, y_j) f_j + sum_(j near x) c_j(x) f_j

It is applied in three ways: to some rows, for training; whole and differentiable; or frozen.
"""

from collections.abc import Sequence
from functools import cached_property

import numpy as np
import torch
from scipy import sparse
from torch import Tensor

from gmgn_plugin.operators.factors import Factors
from gmgn_plugin.operators.frozen import FrozenOperator
from gmgn_plugin.operators.integrand import Integrand, spread_rows
from gmgn_plugin.operators.quadrature.base import LocalCorrection, Quadrature
from gmgn_plugin.operators.sums.base import Sum
from gmgn_plugin.operators.sums.dense import DenseSum
from gmgn_plugin.operators.sums.tree.compression import compressed
from gmgn_plugin.tables import Table
from gmgn_problems.errors import InputError
from gmgn_problems.spaces.lagrange import as_sparse

# With fewer pairs of points than this, compressing takes longer than it saves.
COMPRESSED_PAIRS = 1_500_000


class Integral:
    """With a `tolerance`, freezing compresses the kernel's matrix to that, whatever the sum."""

    def __init__(
        self, summation: Sum, quadrature: Quadrature, tolerance: float | None = None
    ) -> None:
        self.tolerance = tolerance
        self.sum = summation
        self.quadrature = quadrature
        self.geometry = summation.geometry
        on_a_grid = self.geometry.is_on_a_grid
        sources = self.geometry.sources
        self._source_axes = list(
            map(Table, self.geometry.grid.axes if on_a_grid else sources.points.T)
        )
        self._inside = Table(self.geometry.outputs.inside)
        if on_a_grid:  # a mesh's take long; a grid's must not be first made under torch.compile
            self._weights = Table(quadrature.weights)

    @cached_property
    def _weights(self) -> Table:
        return Table(self.quadrature.weights)

    def dense(self, tolerance: float | None = None) -> "Integral":
        """The same quadrature with no error of summation in its rows."""
        settings = self.sum.settings._replace(levels=0)
        return Integral(DenseSum(self.geometry, settings), self.quadrature, tolerance)

    def rows(self, integrand: Integrand, rows: Tensor, subtract_shape: bool = True) -> Tensor:
        """The operator's matrix at some output points: (rows, out, in, sources)."""
        subtract_shape = subtract_shape and integrand.has_shape and self.quadrature.needs_diagonal
        subtract_shape = subtract_shape and self.sum.settings.levels > 0
        parts = [self._rows(integrand, chunk, subtract_shape) for chunk in self.sum.chunks(rows)]
        return parts[0] if len(parts) == 1 else torch.cat(parts)

    def _rows(self, integrand: Integrand, rows: Tensor, subtract_shape: bool) -> Tensor:
        kernel, diagonal = self._row_values(integrand, rows)
        if subtract_shape and diagonal is not None:
            # The sum then interpolates a smoother kernel. Its gradient can do without that.
            at_points, everywhere = self._shape(integrand, rows, diagonal.detach())
            matrix = self.sum.rows_from(rows, (kernel - at_points).movedim(1, -1)) + everywhere
        else:
            matrix = self.sum.rows_from(rows, kernel.movedim(1, -1))
        if separated := integrand.separated(self.geometry):
            a, b = separated
            matrix = matrix + torch.einsum("xok,yik->xoiy", a[rows], b)
        matrix = matrix * self._weights.like(kernel)
        if local := self.quadrature.correction(integrand, rows, diagonal):
            matrix.scatter_add_(
                3, local.columns[:, None, None].expand_as(local.values), local.values
            )
        return matrix

    def _shape(self, integrand: Integrand, rows: Tensor, diagonal: Tensor) -> tuple[Tensor, Tensor]:
        """The kernel's known shape, as `_row_values` and as `rows` would give it."""
        device = rows.device
        ones = [1] * (self.geometry.dim - 1)
        x = [axis.view(-1, 1, *ones) for axis in self.sum.output_points.on(device)[:, rows]]
        y = [axis.reshape(len(rows), -1, *ones) for axis in self.sum.row_points(rows)]
        every = [axis.on(device)[None] for axis in self._source_axes]
        every = [a.view(1, -1, *ones) for a in every] if self.geometry.mesh else spread_rows(every)
        at_points, everywhere = (integrand.shape(x, p, diagonal).flatten(1, -3) for p in (y, every))
        return at_points, everywhere.movedim(1, -1)

    def _row_values(self, integrand: Integrand, rows: Tensor) -> tuple[Tensor, Tensor | None]:
        """G at the sum's points, (rows, points, out, in), and any local terms needed."""
        x = self.sum.output_points.on(rows.device)[:, rows, None]
        y = self.sum.row_points(rows)
        if self.quadrature.needs_diagonal:  # one more pair in each row saves a call
            y = torch.cat([y, x], dim=2)
        values = integrand.values(x.expand_as(y).flatten(1).T, y.flatten(1).T)
        kernel, local = (part.unflatten(0, y.shape[1:]) for part in values)
        if self.quadrature.needs_diagonal:
            return (kernel[:, :-1], local[:, -1])
        return (kernel, None)

    def responses(self, bases: Sequence[Integrand], rows: Tensor, f: Tensor) -> Tensor:
        """(batch, rows, in, kernels): u from each channel of f, under many kernels.

        The kernels are the output channels of `bases`. There are more of them than samples, so f is
        moved onto the sum's points, by the transpose of its interpolation.
        """
        fields = f.flatten(2).flatten(0, 1)
        with torch.enable_grad():
            shape = len(rows), len(fields), 1, self.sum.pairs_per_row
            at_points = fields.new_zeros(shape).requires_grad_()
            matrix = self.sum.rows_from(rows, at_points)
            weighted = (fields * self._weights.like(fields))[:, None].expand_as(matrix)
            (moved,) = torch.autograd.grad(matrix, at_points, weighted)
        parts = []
        for basis in bases:
            kernels, diagonal = self._row_values(basis, rows)
            parts.append(moved[:, :, 0] @ kernels[..., 0])
            if local := self.quadrature.correction(basis, rows, diagonal):
                parts[-1] += fields[:, local.columns].movedim(0, 1) @ local.values[:, :, 0].mT
        return torch.cat(parts, dim=2).unflatten(1, f.shape[:2]).movedim(0, 1)

    def apply_rows(self, matrix: Tensor, rows: Tensor, f: Tensor) -> Tensor:
        """(batch, out, rows), from what `rows` gave and f (batch, in, *grid)."""
        u = f.flatten(1) @ matrix.flatten(2).flatten(0, 1).T
        return u.unflatten(1, matrix.shape[:2]).mT * self._inside.like(u)[rows]

    def __call__(self, integrand: Integrand, f: Tensor) -> Tensor:
        """From (batch, in, *source grid) to (batch, out, *output grid)."""
        f = f.flatten(2)
        g = (f * self._weights.like(f)).permute(2, 1, 0)
        u = self.sum.product(integrand.kernel, g).permute(2, 1, 0)
        if separated := integrand.separated(self.geometry):
            a, b = separated
            u = u + torch.einsum("xok,kb->box", a, torch.einsum("yik,yib->kb", b, g))
        if local := self._correction(integrand):
            u = u + torch.einsum("xoij,bixj->box", local.values, f[:, :, local.columns])
        return (u * self._inside.like(u)).unflatten(2, self.geometry.outputs.shape).contiguous()

    def _correction(self, integrand: Integrand) -> LocalCorrection | None:
        """At every output point."""
        parts = []
        every_row = torch.arange(self.geometry.outputs.size, device=integrand.device)
        for rows in every_row.split(self.quadrature.rows_at_a_time):
            diagonal = None
            if self.quadrature.needs_diagonal:
                x = self.sum.output_points.on(rows.device)[:, rows].T
                diagonal = integrand.values(x, x).local
            part = self.quadrature.correction(integrand, rows, diagonal)
            if part is None:
                return None
            parts.append(part)
        return LocalCorrection(*(torch.cat(tables) for tables in zip(*parts, strict=True)))

    @torch.no_grad()
    def factors(self, integrand: Integrand) -> Factors:
        """The sum's part of a frozen operator, which is most of the work."""
        if self.tolerance and self.geometry.all_pairs > COMPRESSED_PAIRS:
            factors = compressed(integrand.kernel, self.geometry, self.tolerance, integrand.device)
        else:
            summation = self.dense().sum if self.tolerance and self.geometry.mesh else self.sum
            factors = summation.factors(integrand.kernel, integrand.device)
        if not factors.is_finite():
            raise InputError(
                "The kernel is NaN or infinite at some pair of points. Give a singular kernel "
                "a finite value on its diagonal, such as its mean over a cell."
            )
        if separated := integrand.separated(self.geometry):
            return factors.plus_product(*(part.flatten(0, 1).cpu().numpy() for part in separated))
        return factors

    @torch.no_grad()
    def freeze(
        self, integrand: Integrand, offset: Tensor | None = None, factors: Factors | None = None
    ) -> FrozenOperator:
        """Fold the weights, the mask and the correction into the sum's `factors`."""
        factors = factors or self.factors(integrand)
        outs = factors.shape[0] // self.geometry.outputs.size
        ins = factors.shape[1] // self.geometry.sources.size
        inside = np.repeat(self._inside.values, outs)
        correction = sparse.csr_array(factors.shape)
        if local := self._correction(integrand):
            values = local.values.cpu().numpy()
            columns = local.columns.cpu().numpy()[:, None, None] * ins + np.arange(ins)[:, None]
            columns = np.broadcast_to(columns, values.shape).reshape(len(inside), -1)
            values = values.reshape(columns.shape) * inside[:, None]
            correction = as_sparse(columns, values, factors.shape[1])
        factors = factors.scaled_plus(inside, np.repeat(self._weights.values, ins), correction)
        frozen = FrozenOperator(list(factors.matrices()), factors.coarsest, self.geometry, offset)
        frozen.source_weights = self.quadrature.weights
        frozen.loads = self.quadrature.loads
        return frozen.to(integrand.device)
