"""A quadrature, evaluated by a sum:

    u(x) = sum_j w_j G(x, y_j) f_j + sum_(j near x) c_j(x) f_j

It is applied in three ways: at some rows, for training (row_product.py); whole and differentiable;
or frozen.
"""

from collections.abc import Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np
import torch
from scipy import sparse
from torch import Tensor

from gmgn_plugin.operators.factors import Factors
from gmgn_plugin.operators.frozen import FrozenOperator
from gmgn_plugin.operators.integrand import Integrand, Pairs, Separated, dense_values
from gmgn_plugin.operators.quadrature.base import LocalCorrection, Quadrature
from gmgn_plugin.operators.sums import finer_rows
from gmgn_plugin.operators.sums.base import Sum
from gmgn_plugin.operators.sums.dense import DenseSum
from gmgn_plugin.operators.sums.tree.compression import compressed
from gmgn_plugin.tables import Table
from gmgn_plugin.untraced import untraced
from gmgn_problems.errors import InputError
from gmgn_problems.spaces.lagrange import as_sparse

# With fewer pairs of points than this, compressing takes longer than it saves.
COMPRESSED_PAIRS = 1_500_000
BLOCK_PAIRS = 2**21


class RowValues(NamedTuple):
    points: Tensor  # the sum's y: (dim, rows, points)
    kernel: Tensor  # G there: (rows, points, out, in)
    diagonal: Tensor | None  # the local terms, if the quadrature needs them
    beside: Tensor  # G at any further pairs: (pairs, out, in)


class Integral:
    """With a `tolerance`, freezing compresses the kernel's matrix to that, whatever the sum."""

    def __init__(
        self,
        summation: Sum,
        quadrature: Quadrature,
        tolerance: float | None = None,
        is_graded: bool = False,
    ) -> None:
        self.is_graded = is_graded
        self.tolerance = tolerance
        self.sum = summation
        self.quadrature = quadrature
        self.geometry = summation.geometry
        self.inside = Table(self.geometry.outputs.inside)
        if self.geometry.is_on_a_grid:  # a mesh's take long; these cannot be made under a trace
            self.weights = Table(quadrature.weights)

    @cached_property
    def weights(self) -> Table:
        return Table(self.quadrature.weights)

    @cached_property
    @untraced
    def finer_rows(self) -> Sum:
        return finer_rows(self.sum)

    def like_it(self, summation: Sum, quadrature: Quadrature) -> "Integral":
        """One that is compressed as this one is."""
        return Integral(summation, quadrature, self.tolerance, self.is_graded)

    def dense(self, tolerance: float | None = None) -> "Integral":
        """The same quadrature with no error of summation in its rows."""
        settings = self.sum.settings._replace(levels=0)
        return Integral(DenseSum(self.geometry, settings), self.quadrature, tolerance, True)

    def rows(self, integrand: Integrand, rows: Tensor) -> Tensor:
        """The operator's matrix at some output points: (rows, out, in, sources)."""
        return torch.cat([self._rows(integrand, chunk) for chunk in self.sum.chunks(rows)])

    def _rows(self, integrand: Integrand, rows: Tensor) -> Tensor:
        _, kernel, diagonal, _ = self.row_values(integrand, rows)
        matrix = self.sum.rows_from(rows, kernel.movedim(1, -1))
        if separated := integrand.separated(self.geometry):
            a, b = separated
            matrix = matrix + torch.einsum("xok,yik->xoiy", a[rows], b)
        matrix = matrix * self.weights.like(kernel)
        if local := self.quadrature.correction(integrand, rows, diagonal):
            matrix.scatter_add_(
                3, local.columns[:, None, None].expand_as(local.values), local.values
            )
        return matrix

    @property
    def is_blockwise(self) -> bool:
        """Whether rows share their points, and there is no gradient to bound their number."""
        return not self.sum.settings.levels and not torch.is_grad_enabled()

    def chunks(self, rows: Tensor) -> tuple[Tensor, ...]:
        if self.is_blockwise:
            most = 1 + BLOCK_PAIRS // self.sum.pairs_per_row
            return rows.split(min(most, self.quadrature.rows_at_a_time))
        return self.sum.chunks(rows)

    def row_values(
        self, integrand: Integrand, rows: Tensor, beside: Pairs | None = None
    ) -> RowValues:
        """All in one call of the kernel, which costs as much as thousands of pairs."""
        x = self.sum.output_points.on(rows.device)[:, rows]
        points = y = self.sum.row_points(rows)
        if self.is_blockwise and not beside:
            kernel = dense_values(integrand, x.T, y[:, 0].T)
            local = integrand.values(x.T, x.T).local if self.quadrature.needs_diagonal else None
            return RowValues(points, kernel, local, kernel[:0, 0])
        if self.quadrature.needs_diagonal:
            y = torch.cat([y, x[..., None]], dim=2)
        shape = y.shape[1:]
        y = y.flatten(1)
        index = torch.arange(len(rows), device=rows.device).repeat_interleave(shape[1])
        if beside:
            further = torch.arange(len(rows), len(rows) + len(beside.x), device=rows.device)
            index = torch.cat([index, further])
            x = torch.cat([x, beside.x.T], dim=1)
            y = torch.cat([y, beside.y.T], dim=1)
        kernel, local = integrand.among(x.T, y.T)(index, None)
        kernel, at_pairs = kernel.tensor_split([shape.numel()])
        kernel = kernel.unflatten(0, shape)
        if not self.quadrature.needs_diagonal:
            return RowValues(points, kernel, None, at_pairs)
        diagonal = local[shape[1] - 1 : shape.numel() : shape[1]]
        return RowValues(points, kernel[:, :-1], diagonal, at_pairs)

    def responses(self, bases: Sequence[Integrand], rows: Tensor, f: Tensor) -> Tensor:
        """(batch, rows, in, kernels): u from each channel of f, under many kernels.

        The kernels are the output channels of `bases`. There are more of them than samples, so f is
        moved onto the sum's points, by the transpose of its interpolation.
        """
        fields = f.flatten(2).flatten(0, 1)
        restricted = self.sum.restricted((fields * self.weights.like(fields)).T[..., None])
        with torch.enable_grad():
            shape = len(rows), self.sum.pairs_per_row, 1, len(fields)
            at_points = fields.new_zeros(shape).requires_grad_()
            summed = self.sum.rows_times(rows, at_points, restricted).sum()
            (moved,) = torch.autograd.grad(summed, at_points)
        parts = []
        for basis in bases:
            _, kernels, diagonal, _ = self.row_values(basis, rows)
            parts.append(moved[:, :, 0].mT @ kernels[..., 0])
            if local := self.quadrature.correction(basis, rows, diagonal):
                parts[-1] += fields[:, local.columns].movedim(0, 1) @ local.values[:, :, 0].mT
        return torch.cat(parts, dim=2).unflatten(1, f.shape[:2]).movedim(0, 1)

    def apply_rows(self, matrix: Tensor, rows: Tensor, f: Tensor) -> Tensor:
        """(batch, out, rows), from what `rows` gave and f (batch, in, *grid)."""
        u = f.flatten(1) @ matrix.flatten(2).flatten(0, 1).T
        return u.unflatten(1, matrix.shape[:2]).mT * self.inside.like(u)[rows]

    def __call__(self, integrand: Integrand, f: Tensor) -> Tensor:
        """From (batch, in, *source grid) to (batch, out, *output grid)."""
        f = f.flatten(2)
        g = (f * self.weights.like(f)).permute(2, 1, 0)
        u = self.sum.product(integrand, g).permute(2, 1, 0)
        if separated := integrand.separated(self.geometry):
            a, b = separated
            u = u + torch.einsum("xok,kb->box", a, torch.einsum("yik,yib->kb", b, g))
        if local := self._correction(integrand):
            u = u + torch.einsum("xoij,bixj->box", local.values, f[:, :, local.columns])
        return (u * self.inside.like(u)).unflatten(2, self.geometry.outputs.shape).contiguous()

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
            device = integrand.device
            factors = compressed(integrand, self.geometry, self.tolerance, device, self.is_graded)
        else:
            summation = self.dense().sum if self.tolerance and self.geometry.mesh else self.sum
            factors = summation.factors(integrand, integrand.device)
        if not factors.is_finite():
            raise InputError(
                "The kernel is NaN or infinite at some pair of points. Give a singular kernel "
                "a finite value on its diagonal, such as its mean over a cell."
            )
        if separated := integrand.separated(self.geometry):
            return with_separated(factors, separated)
        return factors

    @torch.no_grad()
    def freeze(
        self, integrand: Integrand, offset: Tensor | None = None, factors: Factors | None = None
    ) -> FrozenOperator:
        """Fold the weights, the mask and the correction into the sum's `factors`."""
        factors = factors or self.factors(integrand)
        outs = factors.shape[0] // self.geometry.outputs.size
        ins = factors.shape[1] // self.geometry.sources.size
        inside = np.repeat(self.inside.values, outs)
        correction = sparse.csr_array(factors.shape)
        if local := self._correction(integrand):
            values = local.values.cpu().numpy()
            columns = local.columns.cpu().numpy()[:, None, None] * ins + np.arange(ins)[:, None]
            columns = np.broadcast_to(columns, values.shape).reshape(len(inside), -1)
            values = values.reshape(columns.shape) * inside[:, None]
            correction = as_sparse(columns, values, factors.shape[1])
        factors = factors.scaled_plus(inside, np.repeat(self.weights.values, ins), correction)
        frozen = FrozenOperator(list(factors.matrices()), factors.coarsest, self.geometry, offset)
        frozen.source_weights = self.quadrature.weights
        frozen.loads = self.quadrature.loads
        frozen.corrects_walls = self.quadrature.corrects_walls
        return frozen.to(integrand.device)


def with_separated(factors: Factors, separated: Separated) -> Factors:
    return factors.plus_product(*(part.flatten(0, 1).cpu().numpy() for part in separated))
