"""The quadrature of a kernel against f, on any geometry:

    u(x) = sum_j w_j G(x, y_j) f_j + c(x) f(x)

The self term c is optional. It carries what the sum misses of a kink or a singularity at y = x,
and any truly local part of the operator.
"""

import math

import numpy as np
import torch
from scipy import sparse
from torch import Tensor, nn

from gmgn_plugin.operators.dense import Kernel, KernelAndSelfTerm, dense_values
from gmgn_plugin.operators.frozen import FrozenOperator, check_shape
from gmgn_plugin.operators.grid import Geometry
from gmgn_plugin.operators.hierarchy import CORRECTION_RANGE, default_levels, nested_grids
from gmgn_plugin.operators.interpolation import as_sparse, point_stencil
from gmgn_plugin.operators.multilevel import Factors, Multilevel
from gmgn_plugin.operators.rows import Rows
from gmgn_plugin.operators.scattered import Scattered
from gmgn_plugin.tables import Exact, register_indices
from gmgn_problems.axes import points_of
from gmgn_problems.errors import InputError, require_integer, require_memory


class Integrator(nn.Module):
    """MLMI, or with `levels=0` the dense sum. Settings left as None are chosen from the grid."""

    local_index: Tensor

    def __init__(
        self, geometry: Geometry, levels: int | None, correction_range: int | None, order: int
    ) -> None:
        super().__init__()
        levels = default_levels(geometry) if levels is None else levels
        m = CORRECTION_RANGE[geometry.dim] if correction_range is None else correction_range
        require_integer("levels", levels, 0)
        require_integer("correction_range", m, 0)
        if order not in (2, 4):
            raise InputError(f"order is {order!r}. Give 2 for linear interpolation or 4 for cubic.")
        self.geometry, self.levels, self.correction_range, self.order = geometry, levels, m, order
        self.source_shape, self.output_shape = geometry.source_shape, geometry.output_shape
        self.require_memory()

        x = geometry.output_points
        # Interpolating in y alone is as accurate with a slightly shorter range.
        self.rows = Rows(geometry.sources, x, levels, m - (m > 3), order)
        self.whole: Multilevel | Scattered = (
            Multilevel(geometry, levels, m, order)
            if geometry.outputs
            else Scattered(geometry, self.rows)
        )
        self.weights, self.inside = Exact(geometry.source_weights), Exact(geometry.output_mask)
        index, weight = self._source_at_outputs(x)
        register_indices(self, local_index=index)
        self.local_weight = Exact(weight)

    def _source_at_outputs(self, x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The stencil that gives f(x); it is zero outside the domain."""
        geometry = self.geometry
        if geometry.shares_grid:
            index, weight = np.arange(len(x))[:, None], np.ones((len(x), 1))
        else:
            index, weight = point_stencil(geometry.sources, x, 4)
            for axis, coordinate in zip(geometry.sources, x.T, strict=True):
                low, high = 2 * axis[0] - axis[1], 2 * axis[-1] - axis[-2]
                weight[(coordinate < low) | (coordinate > high)] = 0
        return index, weight * (geometry.source_weights[index] > 0)

    def require_memory(self, bytes_per_pair: float = 12) -> None:
        """Refuse a whole product that cannot fit, from an estimate that allocates nothing."""
        sources = self.geometry.sources
        grids = nested_grids(sources, self.geometry.outputs or sources, self.levels)
        window = 4 * self.correction_range + 1
        # A band's entry comes with its column and a few temporary copies.
        pairs = math.prod(len(axis) for axes in grids[-1] for axis in axes) + 3 * sum(
            math.prod(max(len(x), len(y)) * min(window, len(y)) for y, x in zip(*grid, strict=True))
            for grid in grids[:-1]
        )
        if not self.geometry.outputs:
            pairs = self.output_shape[0] * math.prod(self.source_shape)
        remedy = "Use more levels or a shorter correction_range."
        require_memory(
            bytes_per_pair * pairs,
            f"{'MLMI' if self.levels else 'The dense sum'} on a grid of {self.source_shape}",
            remedy if self.levels else "Use GreenMGNet (model=gmgn), or a coarser grid.",
        )

    @property
    def p(self) -> float:
        """Kernel values that a product needs, as a share of all pairs of points."""
        return self.whole.pairs / math.prod(self.output_shape + self.source_shape)

    def matrix_rows(self, kernel: KernelAndSelfTerm, rows: Tensor, self_term: bool) -> Tensor:
        """Some rows of the operator, quadrature included: (rows, out, in, sources)."""
        return self._with_quadrature(rows, *self.rows(kernel, rows, self_term))

    def exact_rows(self, kernel: Kernel, rows: Tensor, self_term: Tensor | None) -> Tensor:
        """`matrix_rows` with no interpolation; `self_term` is c at every output point."""
        y = torch.tensor(points_of(self.geometry.sources), device=rows.device)
        matrix = dense_values(kernel, self.rows.x.get().T[rows], y).movedim(1, -1)
        return self._with_quadrature(rows, matrix, None if self_term is None else self_term[rows])

    def _with_quadrature(self, rows: Tensor, matrix: Tensor, self_term: Tensor | None) -> Tensor:
        matrix = matrix * self.weights.get(matrix.dtype)
        if self_term is None:
            return matrix
        terms = self_term[..., None] * self.local_weight.get()[rows, None, None].to(matrix.dtype)
        return matrix.scatter_add_(3, self.local_index[rows, None, None].expand_as(terms), terms)

    def apply_rows(self, matrix: Tensor, rows: Tensor, f: Tensor) -> Tensor:
        """(batch, out, rows), from `matrix_rows` and f (batch, in, *grid)."""
        u = (f.flatten(1) @ matrix.flatten(2).flatten(0, 1).T).unflatten(1, matrix.shape[:2]).mT
        return u * self.inside.get()[rows].to(u.dtype)

    def forward(self, kernel: Kernel, f: Tensor, self_term: Tensor | None = None) -> Tensor:
        """The whole product; `self_term` is c at every output point, (points, out, in)."""
        corrections, coarsest = self.whole.assemble(kernel)
        channels = coarsest.shape[1] // math.prod(self.whole.coarse_shapes[1])
        check_shape(f, channels, self.source_shape)
        g = (f * self.weights.get(f.dtype).view(self.source_shape)).movedim((1, 0), (-2, -1))
        u = self.whole.multiply(corrections, coarsest, g)
        u = u.flatten(0, -3).permute(2, 1, 0) * self.inside.get(u.dtype)
        if self_term is not None:
            local = (f.flatten(2)[:, :, self.local_index] * self.local_weight.get(f.dtype)).sum(-1)
            u = u + torch.einsum("xoi,bix->box", self_term, local)
        return u.unflatten(2, self.output_shape).contiguous()

    def factors(self, kernel: Kernel) -> Factors:
        """All that the kernel contributes to a frozen operator."""
        with torch.no_grad():
            matrices, coarsest = self.whole.factors(kernel)
        if not all(np.isfinite(values).all() for values in (coarsest, *(m.data for m in matrices))):
            raise InputError(
                "The kernel is NaN or infinite at some pair of points. Give a singular kernel "
                "a finite value on its diagonal, such as its mean over a cell."
            )
        return matrices, coarsest

    def freeze(
        self, factors: Factors, self_term: Tensor | None = None, offset: Tensor | None = None
    ) -> FrozenOperator:
        """Fold the weights, the mask and the self term into the finest level's matrices."""
        matrices, coarsest = list(factors[0]), factors[1]
        rows, columns = (matrices[1] if matrices else coarsest).shape
        outs, ins = rows // math.prod(self.output_shape), columns // math.prod(self.source_shape)
        weights = np.repeat(self.geometry.source_weights, ins).astype(coarsest.dtype)
        inside = np.repeat(self.geometry.output_mask, outs).astype(coarsest.dtype)
        local = sparse.csr_array((rows, columns), dtype=coarsest.dtype)
        if self_term is not None:
            c = self_term.detach().cpu().numpy()[:, :, None, :]
            index = self.local_index.cpu().numpy()[:, None, :, None] * ins + np.arange(ins)
            terms = c * self.local_weight.get().cpu().numpy()[:, None, :, None]
            index = np.broadcast_to(index, terms.shape).reshape(rows, -1)
            local = as_sparse(index, terms.reshape(rows, -1).astype(coarsest.dtype), columns)
        if matrices:
            restrict, correct, prolong = matrices[:3]
            right, left = sparse.diags_array(weights), sparse.diags_array(inside)
            matrices[:3] = restrict @ right, left @ correct @ right + local, left @ prolong
        else:
            coarsest, local = coarsest * weights, local.tocoo()
            coarsest *= inside[:, None]
            np.add.at(coarsest, local.coords, local.data)
        frozen = FrozenOperator(matrices, coarsest, self.geometry, offset)
        return frozen.to(self.local_index.device)
