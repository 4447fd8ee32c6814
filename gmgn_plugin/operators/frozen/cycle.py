"""The product with a frozen operator, down the levels and up again. factors.py has the form.

The quadrature's weights and correction are inside the finest level's matrices.
"""

import warnings
from functools import cached_property
from typing import Any

import torch
from scipy import sparse
from torch import Tensor

from gmgn_plugin.fields import by_linearity
from gmgn_plugin.module import full_precision
from gmgn_plugin.native.product import as_scipy, packed, product, product_routine
from gmgn_plugin.operators.factors import as_levels, cycle

# A dense product is a little quicker from the transpose, which is kept if it is this small.
COPIED_ENTRIES = 2**21
# On fewer points than this, reshaping f costs a good share of the product.
SHORT_LINE = 400


class Cycle:
    """`parts` are (row starts, columns, values, shape) of R, C and P for each level in turn."""

    def __init__(
        self, parts: list[Any], coarsest: Tensor, source: tuple[int, ...], output: tuple[int, ...]
    ) -> None:
        with warnings.catch_warnings(), torch.inference_mode(False):
            warnings.filterwarnings("ignore", "Sparse CSR tensor support is in beta")
            self.matrices = [torch.sparse_csr_tensor(*p, check_invariants=False) for p in parts]
        self.coarsest = coarsest
        self.source = source
        self.output = output
        self.dtype = coarsest.dtype
        self.device_type = "cuda" if coarsest.is_cuda else "cpu"
        # With one channel, a dense operator needs no reordering of f or u.
        self.one_matrix = not parts and source[0] == 1 and output[0] == 1
        on_a_line = len(source) == 2 and len(output) == 2
        self.short_line = self.one_matrix and on_a_line and source[1] < SHORT_LINE

    @cached_property
    def compiled(self) -> Tensor | None:
        """The matrices as the C++ product takes them, if it applies."""
        if not (self.matrices and self.coarsest.is_cpu and self.dtype == torch.float32):
            return None
        matrices = [*self.matrices, self.coarsest]
        if not product_routine():
            return None
        return packed(matrices, self.source, self.output)

    @cached_property
    def transposed(self) -> Tensor:
        with torch.inference_mode(False):
            small = self.coarsest.numel() <= COPIED_ENTRIES
            if small:
                return self.coarsest.T.contiguous()
            return self.coarsest.T

    def __call__(self, f: Tensor, transpose: bool = False) -> Tensor:
        if self.device_type == "cpu" and not torch.is_autocast_enabled("cpu"):
            return self._apply(f, transpose)
        with full_precision(self.coarsest.device):
            return self._apply(f, transpose)

    def _apply(self, f: Tensor, transpose: bool) -> Tensor:
        if f.dtype is not self.dtype:
            if f.is_complex():
                return by_linearity(lambda part: self(part, transpose), f)
            return self(f.to(self.dtype), transpose).to(torch.promote_types(f.dtype, self.dtype))
        if transpose:
            return self._in_torch(f, True)
        if self.short_line:
            return f @ self.transposed
        if self.one_matrix:
            return torch.mm(f.flatten(1), self.transposed).view(-1, *self.output)
        if not f.requires_grad and f.is_cpu and self.compiled is not None:
            return product(f, self.compiled, self.output)
        return self._in_torch(f, False)

    def _in_torch(self, f: Tensor, transpose: bool) -> Tensor:
        result = self.source if transpose else self.output
        matrices: list[Any] = self.matrices
        is_plain = f.is_cpu and not f.requires_grad and f.dtype in (torch.float32, torch.float64)
        if transpose and is_plain:
            matrices = [_InSciPy(as_scipy(matrix)) for matrix in matrices]
        return through_levels(matrices, self.coarsest, f, result, transpose)


class _InSciPy:
    """SciPy multiplies by a transpose in place, where torch sorts a copy for every product."""

    def __init__(self, matrix: sparse.sparray) -> None:
        self._matrix = matrix

    @property
    def T(self) -> "_InSciPy":
        return _InSciPy(self._matrix.T)

    def __matmul__(self, values: Tensor) -> Tensor:
        return torch.from_numpy(self._matrix @ values.resolve_neg().numpy())


def through_levels(
    matrices: list[Any], coarsest: Tensor, f: Tensor, result: tuple[int, ...], transpose: bool
) -> Tensor:
    """The product, shaped (batch, *result)."""
    channels, *grid = result
    sources = f.flatten(2).permute(2, 1, 0).flatten(0, 1).contiguous()
    u = cycle(as_levels(matrices), coarsest, sources, transpose)
    return u.reshape(*grid, channels, f.shape[0]).movedim((-1, -2), (0, 1)).contiguous()
