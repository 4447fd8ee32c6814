"""An operator whose kernel values are all precomputed, and what can be computed from it."""

import math
from typing import Any

import numpy as np
import torch
from jaxtyping import Float
from scipy import sparse
from scipy.sparse.linalg import LinearOperator
from torch import Tensor, nn

from gmgn_plugin.operators import spectrum
from gmgn_plugin.operators.cycle import Cycle
from gmgn_plugin.operators.grid import Geometry
from gmgn_problems.errors import InputError

# An operator with at most this many entries is quicker as one dense matrix.
DENSE_ENTRIES = 100_000
_CSR_PARTS = ("starts", "columns", "values")


def check_shape(f: Tensor, channels: int, grid: tuple[int, ...]) -> None:
    if f.shape[1:] != (channels, *grid):
        raise InputError(
            f"Expected an input shaped (batch, {channels}, {', '.join(map(str, grid))}), that is "
            f"(batch, channels, *grid), but got {tuple(f.shape)}."
        )


class FrozenOperator(nn.Module):
    """What ``freeze`` returns: a snapshot of the kernel, which later training does not change.

    Forward
    -------
    f : Tensor
        (batch, in_channels, *source grid). Gradients flow to it.

    Outputs
    -------
    Tensor
        (batch, out_channels, *output grid), the offset u0 included.
    """

    def __init__(
        self,
        matrices: list[sparse.csr_array],
        coarsest: np.ndarray,
        geometry: Geometry,
        offset: Tensor | None = None,
    ) -> None:
        super().__init__()
        rows, columns = (matrices[1] if matrices else coarsest).shape
        matrices, dtype = list(matrices), coarsest.dtype
        while matrices and rows * columns <= DENSE_ENTRIES:
            prolong, correct, restrict = (matrices.pop() for _ in range(3))
            coarsest = (prolong @ coarsest @ restrict + correct.toarray()).astype(dtype)
        self._geometry = geometry
        self._input = (columns // math.prod(geometry.source_shape), *geometry.source_shape)
        self._output = (rows // math.prod(geometry.output_shape), *geometry.output_shape)
        self.register_buffer("_coarsest", torch.from_numpy(np.ascontiguousarray(coarsest)))
        self.register_buffer("_offset", None if offset is None else offset.detach().clone())
        for k, matrix in enumerate(matrices):
            matrix = sparse.csr_array(matrix, dtype=dtype)
            matrix.sum_duplicates()
            parts = matrix.indptr.astype(np.int32), matrix.indices.astype(np.int32), matrix.data
            for name, part in zip(_CSR_PARTS, parts, strict=True):
                self.register_buffer(f"_{name}{k}", torch.from_numpy(part))
        self._shapes = [matrix.shape for matrix in matrices]
        self._cycle: Cycle | None = None
        self.register_load_state_dict_post_hook(_forget_cycle)

    def __getstate__(self) -> dict[str, Any]:
        return self.__dict__ | {"_cycle": None}  # sparse tensors cannot be deep-copied

    def _current_cycle(self) -> Cycle:
        """Made from the buffers, and again when `.to` has replaced those."""
        buffers: dict[str, Any] = self._buffers
        if self._cycle is None or self._cycle.coarsest is not buffers["_coarsest"]:
            parts = [
                (*(buffers[f"_{name}{k}"] for name in _CSR_PARTS), shape)
                for k, shape in enumerate(self._shapes)
            ]
            self._cycle = Cycle(parts, buffers["_coarsest"], self._input, self._output)
        return self._cycle

    def forward(self, f: Float[Tensor, "batch in *sources"]) -> Float[Tensor, "batch out *outputs"]:
        if f.shape[1:] != self._input:
            check_shape(f, self._input[0], self._input[1:])
        # Dynamo cannot trace sparse tensors.
        u = _untraced(self, f) if torch.compiler.is_compiling() else self._current_cycle()(f)
        offset = self._buffers["_offset"]
        return u if offset is None else u + offset

    def adjoint(self, v: Tensor) -> Tensor:
        """A* v, where <A f, v> = <f, A* v> in the quadrature's inner products. Ignores u0."""
        check_shape(v, self._output[0], self._output[1:])
        weights = self._geometry.source_weights
        inverse = np.divide(1, weights, out=np.zeros_like(weights), where=weights > 0)
        left = v.new_tensor(self._geometry.output_weights).view(self._output[1:])
        return self._current_cycle()(v * left, True) * v.new_tensor(inverse).view(self._input[1:])

    def to_scipy(self) -> LinearOperator:
        """The matrix A, without u0, on one sample flattened from (channels, *grid).

        As SciPy expects, ``rmatvec`` is the plain transpose, not `adjoint`.
        """
        cycle = self._current_cycle()

        def apply(columns: np.ndarray, transpose: bool) -> np.ndarray:
            if np.iscomplexobj(columns):
                return apply(columns.real, transpose) + 1j * apply(columns.imag, transpose)
            fields = columns.T.reshape(-1, *(self._output if transpose else self._input))
            result = cycle(torch.tensor(fields.copy(), device=cycle.coarsest.device), transpose)
            return result.flatten(1).T.cpu().numpy()

        return LinearOperator(
            (math.prod(self._output), math.prod(self._input)),
            matvec=lambda f: apply(f, False),
            matmat=lambda f: apply(f, False),
            rmatvec=lambda v: apply(v, True),
            rmatmat=lambda v: apply(v, True),
            dtype=np.float64 if cycle.coarsest.dtype == torch.float64 else np.float32,
        )

    def eigenmodes(self, count: int = 10) -> tuple[np.ndarray, np.ndarray]:
        """The largest eigenvalues of A, and their modes (count, channels, *grid), of norm 1.

        The differential operator's eigenvalues are their reciprocals. Needs u on f's grid.
        """
        if not self._geometry.shares_grid or self._input != self._output:
            raise InputError(
                "Eigenmodes need f and u on one grid, with equal channels. Freeze the model "
                "with a grid_shape, or use singular_modes."
            )
        return spectrum.eigenmodes(self.to_scipy(), self._geometry, count)

    def singular_modes(self, count: int = 10) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """(values, output modes, source modes), orthonormal in the quadrature's inner product."""
        return spectrum.singular_modes(self.to_scipy(), self._geometry, count)


def _forget_cycle(operator: FrozenOperator, incompatible_keys: object) -> None:
    operator._cycle = None


@torch.compiler.disable
def _untraced(operator: FrozenOperator, f: Tensor) -> Tensor:
    return operator._current_cycle()(f)
