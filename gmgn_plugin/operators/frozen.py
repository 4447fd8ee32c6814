"""An operator whose kernel values are all precomputed.

    A_l = P_l A_(l+1) R_l + C_l,        u = A_0 f + u0,

with sparse P, R and C, and a dense coarsest A. The quadrature weights are inside R_0 and C_0.
"""

import math
import warnings
from typing import Any

import numpy as np
import torch
from jaxtyping import Float
from scipy import sparse
from scipy.sparse.linalg import LinearOperator
from torch import Tensor, nn

from gmgn_plugin.module import full_precision
from gmgn_plugin.operators import spectrum
from gmgn_plugin.operators.grid import Geometry
from gmgn_problems.errors import InputError

# One dense product beats several sparse ones up to about this many entries: for a whole
# operator, whose batch may be a single sample, and for the coarse levels of a larger one.
DENSE_OPERATOR, DENSE_LEVEL = 2_000_000, 100_000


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
        while matrices and (
            rows * columns <= DENSE_OPERATOR or math.prod(matrices[-2].shape) <= DENSE_LEVEL
        ):
            prolong, correct, restrict = (matrices.pop() for _ in range(3))
            coarsest = (prolong @ coarsest @ restrict + correct.toarray()).astype(dtype)
        self._geometry = geometry
        self._input = (columns // math.prod(geometry.source_shape), *geometry.source_shape)
        self._output = (rows // math.prod(geometry.output_shape), *geometry.output_shape)
        self._levels = len(matrices) // 3
        self.register_buffer("_coarsest", torch.from_numpy(np.ascontiguousarray(coarsest)))
        self.register_buffer("_offset", None if offset is None else offset.detach().clone())
        for k, matrix in enumerate(matrices):
            matrix = sparse.csr_array(matrix, dtype=dtype)
            matrix.sum_duplicates()
            parts = matrix.indptr.astype(np.int32), matrix.indices.astype(np.int32), matrix.data
            for name, part in zip(("starts", "columns", "values"), parts, strict=True):
                self.register_buffer(f"_{name}{k}", torch.from_numpy(part))
        self._shapes = [matrix.shape for matrix in matrices]
        self._views: tuple[Tensor, list[Tensor]] | None = None

    def __getstate__(self) -> dict[str, Any]:
        return self.__dict__ | {"_views": None}  # sparse tensors cannot be deep-copied

    def _matrices(self) -> tuple[Tensor, list[Tensor]]:
        """Sparse views of the buffers, made again when `.to` has replaced those."""
        buffers: dict[str, Any] = self._buffers
        if self._views is None or self._views[0] is not buffers["_coarsest"]:
            with warnings.catch_warnings(), torch.inference_mode(False):
                warnings.filterwarnings("ignore", "Sparse CSR tensor support is in beta")
                views = [
                    torch.sparse_csr_tensor(
                        buffers[f"_starts{k}"],
                        buffers[f"_columns{k}"],
                        buffers[f"_values{k}"],
                        shape,
                        check_invariants=False,
                    )
                    for k, shape in enumerate(self._shapes)
                ]
            self._views = buffers["_coarsest"], views
        return self._views

    def forward(
        self, f: Float[Tensor, "batch in *sources"]
    ) -> Float[Tensor, "batch out *outputs"]:
        if f.shape[1:] != self._input:
            check_shape(f, self._input[0], self._input[1:])
        if torch.compiler.is_compiling():
            u = torch.compiler.disable(self._linear)(f)  # Dynamo cannot trace sparse tensors
        else:
            u = self._linear(f)
        offset = self._buffers["_offset"]
        return u if offset is None else u + offset

    def _linear(self, f: Tensor, transpose: bool = False) -> Tensor:
        coarsest, matrices = self._matrices()
        if torch.is_autocast_enabled("cpu") or torch.is_autocast_enabled("cuda"):
            with full_precision(f.device):
                return self._product(f.to(coarsest.dtype), coarsest, matrices, transpose)
        if f.dtype == coarsest.dtype:
            return self._product(f, coarsest, matrices, transpose)
        u = self._product(f.to(coarsest.dtype), coarsest, matrices, transpose)
        return u.to(torch.promote_types(f.dtype, u.dtype))

    def _product(
        self, f: Tensor, coarsest: Tensor, matrices: list[Tensor], transpose: bool
    ) -> Tensor:
        shape = self._input if transpose else self._output
        if transpose:
            coarsest = coarsest.T
            matrices = [matrices[k + 2 - 2 * (k % 3)].t() for k in range(len(matrices))]
        if not matrices and f.shape[1] == shape[0] == 1:
            if f.ndim == 3 and len(shape) == 2:
                return nn.functional.linear(f, coarsest)
            return nn.functional.linear(f.flatten(1), coarsest).view(-1, *shape)
        sources = [f.flatten(2).permute(2, 1, 0).flatten(0, 1).contiguous()]
        for restrict in matrices[::3]:
            sources.append(restrict @ sources[-1])
        u = coarsest @ sources.pop()
        for k in range(len(matrices) - 3, -1, -3):
            u = torch.addmm(matrices[k + 2] @ u, matrices[k + 1], sources.pop())
        return u.view(*shape[1:], shape[0], len(f)).movedim((-1, -2), (0, 1)).contiguous()

    def adjoint(self, v: Tensor) -> Tensor:
        """A* v, where <A f, v> = <f, A* v> in the quadrature's inner products. Ignores u0."""
        check_shape(v, self._output[0], self._output[1:])
        weights = self._geometry.source_weights
        inverse = np.divide(1, weights, out=np.zeros_like(weights), where=weights > 0)
        left = v.new_tensor(self._geometry.output_weights).view(self._output[1:])
        return self._linear(v * left, True) * v.new_tensor(inverse).view(self._input[1:])

    def to_scipy(self) -> LinearOperator:
        """The matrix A, without u0, on one sample flattened from (channels, *grid).

        As SciPy expects, ``rmatvec`` is the plain transpose, not `adjoint`.
        """
        coarsest = self._matrices()[0]

        def apply(columns: np.ndarray, transpose: bool) -> np.ndarray:
            if np.iscomplexobj(columns):
                return apply(columns.real, transpose) + 1j * apply(columns.imag, transpose)
            fields = columns.T.reshape(-1, *(self._output if transpose else self._input))
            result = self._linear(torch.tensor(fields.copy(), device=coarsest.device), transpose)
            return result.flatten(1).T.cpu().numpy()

        return LinearOperator(
            (math.prod(self._output), math.prod(self._input)),
            matvec=lambda f: apply(f, False),
            matmat=lambda f: apply(f, False),
            rmatvec=lambda v: apply(v, True),
            rmatmat=lambda v: apply(v, True),
            dtype=np.float64 if coarsest.dtype == torch.float64 else np.float32,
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
