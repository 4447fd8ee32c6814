"""The product with a frozen operator, down the levels and up again. factors.py has the form.

The quadrature's weights and correction are inside the finest level's matrices.
"""

import warnings
from collections.abc import Callable
from functools import cached_property, partial
from typing import Any

import torch
from scipy import sparse
from torch import Tensor

from gmgn_plugin.fields import by_linearity
from gmgn_plugin.module import full_precision
from gmgn_plugin.native.product import packed, product, product_routine
from gmgn_plugin.operators.factors import as_levels, cycle
from gmgn_plugin.operators.frozen.tiles import Tiled

# A dense product is a little quicker from the transpose, which is kept if it is this small.
COPIED_ENTRIES = 2**21
# On fewer points than this, reshaping f costs a good share of the product.
SHORT_LINE = 400


class Cycle:
    """`parts` are (row starts, columns, values, shape) of R, C and P for each level in turn."""

    def __init__(
        self, parts: list[Any], coarsest: Tensor, source: tuple[int, ...], output: tuple[int, ...]
    ) -> None:
        self._parts = parts
        self.coarsest = coarsest
        self.source = source
        self.output = output
        self.dtype = coarsest.dtype
        self._is_on_the_cpu = coarsest.is_cpu
        # With one channel, a dense operator needs no reordering of f or u.
        self.one_matrix = not parts and source[0] == 1 and output[0] == 1
        on_a_line = len(source) == 2 and len(output) == 2
        self.short_line = self.one_matrix and on_a_line and source[1] < SHORT_LINE

    @cached_property
    def matrices(self) -> list[Tensor]:
        with warnings.catch_warnings(), torch.inference_mode(False):
            warnings.filterwarnings("ignore", "Sparse CSR tensor support is in beta")
            return [torch.sparse_csr_tensor(*part, check_invariants=False) for part in self._parts]

    @cached_property
    def tiled(self) -> Tiled:
        with torch.inference_mode(False):
            return Tiled(as_levels([in_scipy(*part) for part in self._parts]), self.coarsest)

    @cached_property
    def compiled(self) -> Tensor | None:
        """The matrices as the C++ product takes them, if it applies."""
        if not (self._parts and self._is_on_the_cpu and self.dtype == torch.float32):
            return None
        if not product_routine():
            return None
        matrices = [*(in_scipy(*part) for part in self._parts), self.coarsest.numpy()]
        return packed(matrices, self.source, self.output)

    @cached_property
    def transposed(self) -> Tensor:
        with torch.inference_mode(False):
            small = self.coarsest.numel() <= COPIED_ENTRIES
            if small:
                return self.coarsest.T.contiguous()
            return self.coarsest.T

    def __call__(self, f: Tensor, transpose: bool = False) -> Tensor:
        if self._is_on_the_cpu and not torch.is_autocast_enabled("cpu"):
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
        if not self._is_on_the_cpu:
            return on_fields(partial(self.tiled.times, transpose=transpose), f, result)
        matrices: list[Any] = self.matrices
        if transpose and not f.requires_grad and f.dtype in (torch.float32, torch.float64):
            matrices = [_InSciPy(in_scipy(*part)) for part in self._parts]
        times = partial(cycle, as_levels(matrices), self.coarsest, transpose=transpose)
        return on_fields(times, f, result)


def in_scipy(starts: Tensor, columns: Tensor, values: Tensor, shape: Any) -> sparse.csr_array:
    """On the CPU, it shares their memory."""
    return sparse.csr_array(tuple(part.cpu().numpy() for part in (values, columns, starts)), shape)


class _InSciPy:
    """SciPy multiplies by a transpose in place, where torch sorts a copy for every product."""

    def __init__(self, matrix: sparse.sparray) -> None:
        self._matrix = matrix

    @property
    def T(self) -> "_InSciPy":
        return _InSciPy(self._matrix.T)

    def __matmul__(self, values: Tensor) -> Tensor:
        return torch.from_numpy(self._matrix @ values.resolve_neg().numpy())


def on_fields(times: Callable[[Tensor], Tensor], f: Tensor, result: tuple[int, ...]) -> Tensor:
    """(batch, *result), by a product whose vectors are columns, with their channels fastest."""
    channels, *grid = result
    u = times(f.flatten(2).permute(2, 1, 0).flatten(0, 1).contiguous())
    return u.reshape(*grid, channels, f.shape[0]).movedim((-1, -2), (0, 1)).contiguous()
