"""An operator whose kernel values are all precomputed, and what can be computed from it."""

import math
from collections.abc import Callable
from typing import Any, Self

import numpy as np
import torch
from jaxtyping import Float
from scipy import sparse
from scipy.sparse.linalg import LinearOperator
from torch import Tensor, nn

from gmgn_plugin.fields import apply_in_kind, as_tensor, check_shape
from gmgn_plugin.native.eager import is_eager
from gmgn_plugin.operators.factors import Factors, as_levels
from gmgn_plugin.operators.frozen import spectrum
from gmgn_plugin.operators.frozen.cycle import Cycle
from gmgn_plugin.operators.frozen.portable import portable_product
from gmgn_problems.errors import InputError
from gmgn_problems.spaces import Geometry

# An operator with at most this many entries is quicker as one dense matrix.
DENSE_ENTRIES = 100_000
WITH_SPARSE_PRODUCTS = ("cpu", "cuda")
_CSR_PARTS = ("starts", "columns", "values")


class FrozenOperator(nn.Module):
    """What ``freeze`` returns: a snapshot of the kernel, which later training does not change.

    Forward
    -------
    f : Tensor or array
        (batch, in_channels, *source grid), on any device. Gradients flow to it.

    Outputs
    -------
    Tensor or array
        (batch, out_channels, *output grid), the offset u0 included, where f was.
    """

    is_complex = False

    def __init__(
        self,
        matrices: list[sparse.csr_array],
        coarsest: np.ndarray,
        geometry: Geometry,
        offset: Tensor | None = None,
    ) -> None:
        super().__init__()
        factors = Factors(as_levels(matrices), coarsest)
        rows, columns = factors.shape
        if rows * columns <= DENSE_ENTRIES:
            factors = factors.multiplied_out()
        matrices, dtype = list(factors.matrices()), coarsest.dtype
        self.geometry = geometry
        self.source_weights = geometry.sources.volumes  # those that the columns carry
        self._input = (columns // geometry.sources.size, *geometry.sources.shape)
        self._output = (rows // geometry.outputs.size, *geometry.outputs.shape)
        self._summed_shapes = self._input, self._output
        self.register_buffer("_coarsest", torch.from_numpy(np.ascontiguousarray(factors.coarsest)))
        self.register_buffer("_offset", None if offset is None else offset.detach().clone())
        for k, matrix in enumerate(matrices):
            matrix = sparse.csr_array(matrix, dtype=dtype)
            matrix.sum_duplicates()
            indices = (
                part.astype(np.int32, copy=False) for part in (matrix.indptr, matrix.indices)
            )
            parts = *indices, matrix.data
            for name, part in zip(_CSR_PARTS, parts, strict=True):
                self.register_buffer(f"_{name}{k}", torch.from_numpy(part))
        self._shapes = [matrix.shape for matrix in matrices]
        self._cycle: Cycle | None = None
        self._check: Callable[[Tensor], None] | None = None
        self._check_is_due = False
        self.register_load_state_dict_post_hook(FrozenOperator._forget_cycle)

    @property
    def in_channels(self) -> int:
        return self._input[0]

    def check_sources_with(self, check: Callable[[Tensor], None] | None) -> None:
        """It sees every array, but only the first tensor, so that a loop pays nothing for it."""
        self._check, self._check_is_due = check, check is not None

    def type(self, dst_type: Any) -> Self:
        """Unlike torch's own, it leaves the tables of indices as integers."""
        return self.to(torch.empty(0).type(dst_type).dtype)

    def _forget_cycle(self, incompatible_keys: object) -> None:
        self._cycle = None

    def __getstate__(self) -> dict[str, Any]:
        return self.__dict__ | {"_cycle": None}  # sparse tensors cannot be deep-copied

    def _current_cycle(self) -> Cycle:
        """Made from the buffers, and again when `.to` has replaced those."""
        buffers: dict[str, Any] = self._buffers
        if self._cycle is None or self._cycle.coarsest is not buffers["_coarsest"]:
            self._cycle = Cycle(self._parts(), buffers["_coarsest"], *self._summed_shapes)
        return self._cycle

    def _parts(self) -> list[Any]:
        return [
            (*(getattr(self, f"_{name}{k}") for name in _CSR_PARTS), shape)
            for k, shape in enumerate(self._shapes)
        ]

    def forward(self, f: Float[Tensor, "batch in *sources"]) -> Float[Tensor, "batch out *outputs"]:
        # Read from the dict: a short product takes hardly longer than Module.__getattr__.
        buffers: dict[str, Any] = self._buffers
        device = buffers["_coarsest"].device
        if not isinstance(f, Tensor) or f.device != device:
            self._check_is_due |= self._check is not None and not isinstance(f, Tensor)
            return apply_in_kind(self.forward, f, device)
        if f.shape[1:] != self._input:
            check_shape(f, self._input[0], self._input[1:])
        if self._check_is_due:
            self._check_if_due(f)
        is_plain = f.is_cpu and is_eager(f)
        u = self._current_cycle()(f) if is_plain else self._product(f, False)
        return u if buffers["_offset"] is None else u + buffers["_offset"]

    def _check_if_due(self, f: Tensor) -> None:
        if self._check_is_due and self._check and is_eager(f):
            self._check_is_due = False
            self._check(f)

    def _product(self, f: Tensor, transpose: bool) -> Tensor:
        """With A or its plain transpose."""
        is_compiled = torch.compiler.is_compiling() and not torch.compiler.is_exporting()
        if (is_compiled or is_eager(f)) and f.device.type in WITH_SPARSE_PRODUCTS:
            return self._untraced(f, transpose)
        result = self._summed_shapes[not transpose]
        return portable_product(self._parts(), self.get_buffer("_coarsest"), f, result, transpose)

    @torch.compiler.disable  # Dynamo cannot trace sparse tensors
    def _untraced(self, f: Tensor, transpose: bool) -> Tensor:
        return self._current_cycle()(f, transpose)

    def stored_factors(self) -> tuple[list[sparse.csr_array], np.ndarray]:
        """The matrices and the coarsest one, as the constructor takes them."""
        matrices = []
        for k, shape in enumerate(self._shapes):
            parts = (self.get_buffer(f"_{name}{k}").cpu().numpy() for name in _CSR_PARTS[::-1])
            matrices.append(sparse.csr_array(tuple(parts), shape=shape))
        return matrices, self.get_buffer("_coarsest").cpu().numpy()

    def adjoint(self, v: Tensor) -> Tensor:
        """`A* v`, where `<A f, v> = <f, A* v>` in the quadrature's inner products. Ignores u0."""
        return apply_in_kind(self._adjoint, v, self.get_buffer("_coarsest").device)

    def _adjoint(self, v: Tensor) -> Tensor:
        check_shape(v, self._output[0], self._output[1:])
        volumes = self.geometry.sources.volumes
        inverse = np.divide(1, volumes, out=np.zeros_like(volumes), where=volumes > 0)
        weighted = v * v.new_tensor(self.geometry.outputs.volumes).view(self._output[1:])
        transposed = self._product(weighted.conj().resolve_conj(), True)
        return transposed.conj() * v.new_tensor(inverse).view(self._input[1:])

    def to_scipy(self) -> LinearOperator:
        """The matrix A, without u0, on one sample flattened from (channels, *grid).

        As SciPy expects, ``rmatvec`` is the conjugate transpose, not `adjoint`.
        """
        coarsest = self.get_buffer("_coarsest")
        real = np.float64 if coarsest.dtype == torch.float64 else np.float32

        def apply(columns: np.ndarray, transpose: bool) -> np.ndarray:
            fields = columns.T.reshape(-1, *(self._output if transpose else self._input))
            result = self._product(as_tensor(fields).to(coarsest.device), transpose)
            return result.flatten(1).T.cpu().numpy()

        return LinearOperator(
            (math.prod(self._output), math.prod(self._input)),
            matvec=lambda f: apply(f, False),
            matmat=lambda f: apply(f, False),
            rmatvec=lambda v: apply(v.conj(), True).conj(),
            rmatmat=lambda v: apply(v.conj(), True).conj(),
            dtype=np.result_type(real, np.complex64) if self.is_complex else real,
        )

    def eigenmodes(self, count: int = 10) -> tuple[np.ndarray, np.ndarray]:
        """The largest eigenvalues of A, and their modes (count, channels, *grid), of norm 1.

        The differential operator's eigenvalues are their reciprocals. Needs u on f's grid.
        """
        if not self.geometry.shares_grid or self._input != self._output:
            raise InputError(
                "Eigenmodes need f and u on one grid, with equal channels. Freeze the model "
                "with a grid_shape, or use singular_modes."
            )
        return spectrum.eigenmodes(self.to_scipy(), self.geometry, count)

    def singular_modes(self, count: int = 10) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """(values, output modes, source modes), orthonormal in the quadrature's inner product."""
        return spectrum.singular_modes(self.to_scipy(), self.geometry, count, self.source_weights)
