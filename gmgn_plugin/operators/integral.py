"""A quadrature, evaluated by a sum:

    u(x) = sum_j w_j G(x, y_j) f_j + sum_(j near x) c_j(x) f_j

It is applied in three ways: to some rows, for training; whole and differentiable; or frozen.
"""

import numpy as np
import torch
from scipy import sparse
from torch import Tensor

from gmgn_plugin.operators.factors import Factors
from gmgn_plugin.operators.frozen import FrozenOperator
from gmgn_plugin.operators.integrand import Integrand
from gmgn_plugin.operators.quadrature.base import LocalCorrection, Quadrature
from gmgn_plugin.operators.sums.base import Sum
from gmgn_plugin.operators.sums.dense import DenseSum
from gmgn_plugin.tables import Table
from gmgn_problems.errors import InputError
from gmgn_problems.spaces.lagrange import as_sparse

CORRECTED_ROWS = 2**13  # at a time


class Integral:
    def __init__(self, summation: Sum, quadrature: Quadrature) -> None:
        self.sum, self.quadrature, self.geometry = summation, quadrature, summation.geometry
        self._weights = Table(quadrature.weights)
        self._inside = Table(self.geometry.outputs.inside)

    def dense(self) -> "Integral":
        """The same quadrature with no error of summation, for checking a few rows."""
        settings = self.sum.settings._replace(levels=0)
        return Integral(DenseSum(self.geometry, settings), self.quadrature)

    def rows(self, integrand: Integrand, rows: Tensor) -> Tensor:
        """The operator's matrix at some output points: (rows, out, in, sources)."""
        parts = [self._rows(integrand, chunk) for chunk in self.sum.chunks(rows)]
        return parts[0] if len(parts) == 1 else torch.cat(parts)

    def _rows(self, integrand: Integrand, rows: Tensor) -> Tensor:
        x, y = self.sum.output_points.on(rows.device)[:, rows, None], self.sum.row_points(rows)
        if self.quadrature.needs_diagonal:  # one more pair in each row saves a call
            y = torch.cat([y, x], dim=2)
        values = integrand.values(x.expand_as(y).flatten(1).T, y.flatten(1).T)
        kernel, diagonal = values.kernel.unflatten(0, y.shape[1:]), None
        if self.quadrature.needs_diagonal:
            kernel, diagonal = kernel[:, :-1], values.local.unflatten(0, y.shape[1:])[:, -1]
        matrix = self.sum.rows_from(rows, kernel.movedim(1, -1)) * self._weights.like(kernel)
        if local := self.quadrature.correction(integrand, rows, diagonal):
            matrix.scatter_add_(
                3, local.columns[:, None, None].expand_as(local.values), local.values
            )
        return matrix

    def apply_rows(self, matrix: Tensor, rows: Tensor, f: Tensor) -> Tensor:
        """(batch, out, rows), from what `rows` gave and f (batch, in, *grid)."""
        u = f.flatten(1) @ matrix.flatten(2).flatten(0, 1).T
        return u.unflatten(1, matrix.shape[:2]).mT * self._inside.like(u)[rows]

    def __call__(self, integrand: Integrand, f: Tensor) -> Tensor:
        """From (batch, in, *source grid) to (batch, out, *output grid)."""
        f = f.flatten(2)
        g = (f * self._weights.like(f)).permute(2, 1, 0)
        u = self.sum.product(integrand.kernel, g).permute(2, 1, 0)
        if local := self._correction(integrand):
            u = u + torch.einsum("xoij,bixj->box", local.values, f[:, :, local.columns])
        return (u * self._inside.like(u)).unflatten(2, self.geometry.outputs.shape).contiguous()

    def _correction(self, integrand: Integrand) -> LocalCorrection | None:
        """At every output point."""
        parts = []
        every_row = torch.arange(self.geometry.outputs.size, device=integrand.device)
        for rows in every_row.split(CORRECTED_ROWS):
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
        factors = self.sum.factors(integrand.kernel, integrand.device)
        if not factors.is_finite():
            raise InputError(
                "The kernel is NaN or infinite at some pair of points. Give a singular kernel "
                "a finite value on its diagonal, such as its mean over a cell."
            )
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
        return frozen.to(integrand.device)
