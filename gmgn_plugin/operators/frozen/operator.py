"""An operator whose kernel values are all precomputed, and what can be computed from it."""

import math
from collections.abc import Callable, Mapping
from functools import partial
from typing import Any, Self

import numpy as np
import torch
from jaxtyping import Float
from scipy import sparse
from scipy.sparse.linalg import LinearOperator
from torch import Tensor

from gmgn_plugin.familiarity import Coverage, warn_if_unfamiliar
from gmgn_plugin.fields import apply_in_kind, as_tensor, check_shape
from gmgn_plugin.module import Module, geometry_from
from gmgn_plugin.native.eager import is_eager
from gmgn_plugin.operators.factors import Factors, as_levels
from gmgn_plugin.operators.frozen import spectrum
from gmgn_plugin.operators.frozen.cycle import Cycle, in_scipy
from gmgn_plugin.operators.frozen.low_rank import LowRank, checked_boundary_data, respond_in_kind
from gmgn_plugin.operators.frozen.portable import portable_product
from gmgn_plugin.tensor_parts import as_parts, from_parts
from gmgn_plugin.untraced import untraced
from gmgn_problems.errors import InputError
from gmgn_problems.formats import MODEL
from gmgn_problems.spaces import Geometry

# An operator with at most this many entries is quicker as one dense matrix.
DENSE_ENTRIES = 100_000
_CSR_PARTS = ("starts", "columns", "values")


class FrozenOperator(Module):
    """What ``freeze`` returns: a snapshot of the kernel, which later training does not change.

    It can be saved alone, or as a part of a larger ``physicsnemo.Module``.

    Forward
    -------
    f : Tensor or array
        (batch, in_channels, *source grid), on any device. Gradients flow to it.
    g : Tensor or array
        (batch, boundary points), if the model takes boundary data. f may then be left out.

    Outputs
    -------
    Tensor or array
        (batch, out_channels, *output grid), the offset u0 included, where f was.

    Examples
    --------
    >>> import torch
    >>> from gmgn_plugin import MLMI
    >>> operator = MLMI([1025]).freeze(lambda x, y: torch.minimum(x, y) - x * y)
    >>> operator(torch.ones(8, 1, 1025)).shape
    torch.Size([8, 1, 1025])
    """

    __model_checkpoint_version__ = str(MODEL.version)
    needs_double = False
    # The sum of a complex G is real, with the outputs of Im G after those of Re G.
    is_complex = False
    loads = "density"  # what it takes a number in f for
    # Freezes the same kernel by the rule for cells, which is as good as symmetric. It is not saved.
    by_cells: Callable[[], "FrozenOperator"] | None = None
    corrects_walls = False  # as its quadrature did

    def __new__(cls, *args: Any, **kwargs: Any) -> Self:
        return super().__new__(cls)  # the matrices are saved as buffers, and not as arguments

    def __init__(
        self,
        matrices: list[sparse.csr_array],
        coarsest: np.ndarray,
        geometry: Geometry,
        offset: Tensor | None = None,
        *,
        layout: Mapping[str, Any] | None = None,
    ) -> None:
        """A checkpoint gives a `layout`, whose empty buffers it then fills."""
        super().__init__("float32")
        self._coverage: Coverage | None = None
        self._check: Callable[[Tensor], None] | None = None
        self._check_is_due = False
        self._cycle: Cycle | None = None
        self.register_load_state_dict_post_hook(FrozenOperator._forget_cycle)
        if layout is None:
            self.geometry = geometry
            self._store(Factors(as_levels(matrices), coarsest), offset)
        else:
            self._lay_out(**layout)
        buffer = self.get_buffer("_coarsest")
        self.device_buffer = buffer.new_empty(0)
        rows, columns = self._shapes[1] if self._shapes else buffer.shape
        sources = self.geometry.sources
        outputs = self.geometry.outputs
        self._input = (columns // sources.size, *sources.shape)
        self._summed_shapes = self._input, (rows // outputs.size, *outputs.shape)

    def _store(self, factors: Factors, offset: Tensor | None) -> None:
        dtype = factors.coarsest.dtype
        if math.prod(factors.shape) <= DENSE_ENTRIES:
            factors = factors.multiplied_out()
        self.source_weights = self.geometry.sources.volumes  # those that the columns carry
        self.register_buffer("_coarsest", torch.from_numpy(np.ascontiguousarray(factors.coarsest)))
        if offset is not None:
            self.register_buffer("_offset", offset.detach().clone())
        self._shapes = []
        for k, matrix in enumerate(factors.matrices()):
            matrix = sparse.csr_array(matrix, dtype=dtype)
            matrix.sum_duplicates()
            indices = (p.astype(np.int32, copy=False) for p in (matrix.indptr, matrix.indices))
            for name, part in zip(_CSR_PARTS, (*indices, matrix.data), strict=True):
                self.register_buffer(f"_{name}{k}", torch.from_numpy(part))
            self._shapes.append(matrix.shape)

    def _lay_out(
        self,
        geometry: dict[str, Any],
        buffers: dict[str, tuple[list[int], str]],
        shapes: list[list[int]],
        source_weights: list[float],
        is_complex: bool,
        coverage: dict[str, Any] | None,
        loads: str = "density",
    ) -> None:
        self.geometry = geometry_from(**geometry)
        for name, (shape, dtype) in buffers.items():
            self.register_buffer(name, torch.zeros(shape, dtype=getattr(torch, dtype)))
        self._shapes = [tuple(shape) for shape in shapes]
        self.source_weights = np.array(source_weights)
        self.is_complex = is_complex
        self.loads = loads
        if coverage:
            self.warn_beyond(Coverage.from_plain(coverage))

    def _current_arguments(self) -> dict[str, Any]:
        layout = {
            "geometry": self.geometry.as_arguments(),
            "buffers": {
                name: (buffer.shape, str(buffer.dtype).removeprefix("torch."))
                for name, buffer in self.state_dict().items()
            },
            "shapes": self._shapes,
            "source_weights": self.source_weights,
            "is_complex": self.is_complex,
            "coverage": self._coverage,
            "loads": self.loads,
        }
        return dict.fromkeys(["matrices", "coarsest", "geometry"]) | {"layout": layout}

    @property
    def in_channels(self) -> int:
        return self._input[0]

    @property
    def _output(self) -> tuple[int, ...]:
        channels, *grid = self._summed_shapes[1]
        return channels // (1 + self.is_complex), *grid

    def add(self, low_rank: LowRank) -> None:
        """Terms beside the sum, for one value of any parameter."""
        for name, table in low_rank._asdict().items():
            if table is not None:
                self.register_buffer(f"_{name}", as_parts(table).to(self.device, self.dtype))

    def _low_rank(self) -> LowRank:
        tables: Any = (getattr(self, f"_{name}", None) for name in LowRank._fields)
        return LowRank._make(None if parts is None else from_parts(parts) for parts in tables)

    def warn_beyond(self, coverage: Coverage) -> None:
        self._coverage = coverage
        self.check_sources_with(partial(warn_if_unfamiliar, coverage, self.geometry.sources))

    def check_sources_with(self, check: Callable[[Tensor], None] | None) -> None:
        """It sees every array, but only the first tensor, so that a loop pays nothing for it."""
        self._check = check
        self._check_is_due = check is not None

    def _forget_cycle(self, incompatible_keys: object) -> None:
        self._cycle = None

    def __getstate__(self) -> dict[str, Any]:
        # Sparse tensors cannot be deep-copied.
        return self.__dict__ | {"_cycle": None, "by_cells": None}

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

    def forward(
        self, f: Float[Tensor, "batch in *sources"] | None = None, g: Any = None
    ) -> Float[Tensor, "batch out *outputs"]:
        # Read from the dict: a short product takes hardly longer than Module.__getattr__.
        buffers: dict[str, Any] = self._buffers
        device = buffers["_coarsest"].device
        is_sum_alone = g is None and "_fields" not in buffers
        if not (is_sum_alone and isinstance(f, Tensor) and f.device == device):
            self._check_is_due |= self._check is not None and not isinstance(f, Tensor)
            return respond_in_kind(self._respond, f, g, device)
        if f.shape[1:] != self._input:
            check_shape(f, self._input[0], self._input[1:])
        if self._check_is_due:
            self._check_if_due(f)
        is_plain = f.is_cpu and is_eager(f)
        u = self._current_cycle()(f) if is_plain else self._sum(f, False)
        if "_offset" not in buffers:
            return u
        return u + buffers["_offset"]

    def _respond(self, f: Tensor | None, g: Any) -> Tensor:
        if not hasattr(self, "_fields"):
            checked_boundary_data(g, (0,), f, self.device)
            return self.forward(f)
        if f is not None:
            check_shape(f, self._input[0], self._input[1:])
            self._check_if_due(f)
        low_rank = self._low_rank()
        g = checked_boundary_data(g, low_rank.g_shape, f, self.device)
        low_rank.check(f, g)
        if f is None:
            f = self.device_buffer.new_zeros(len(g), *self._input)
        rest = low_rank.response(f, g).view(f.shape[0], *self._output)
        return self._complex_sum(f, False) + rest

    def _check_if_due(self, f: Tensor) -> None:
        if self._check_is_due and self._check and is_eager(f):
            self._check_is_due = False
            self._check(f)

    def _product(self, f: Tensor, transpose: bool) -> Tensor:
        """With all that is linear in f, or with its plain transpose."""
        summed = self._complex_sum(f, transpose)
        if not hasattr(self, "_fields"):
            return summed
        return summed + self._low_rank().of_source(f, transpose).view(summed.shape)

    def _complex_sum(self, f: Tensor, transpose: bool) -> Tensor:
        if not self.is_complex:
            return self._sum(f, transpose)
        if transpose:
            return self._sum(torch.cat([f, 1j * f], dim=1), True)
        real, imaginary = self._sum(f, False).chunk(2, dim=1)
        return real + 1j * imaginary

    def _sum(self, f: Tensor, transpose: bool) -> Tensor:
        is_compiled = torch.compiler.is_compiling() and not torch.compiler.is_exporting()
        if (is_compiled or is_eager(f)) and not f.is_meta:
            return self._untraced(f, transpose)
        result = self._summed_shapes[not transpose]
        return portable_product(self._parts(), self.get_buffer("_coarsest"), f, result, transpose)

    @untraced  # Dynamo cannot trace sparse tensors
    def _untraced(self, f: Tensor, transpose: bool) -> Tensor:
        return self._current_cycle()(f, transpose)

    def stored_factors(self) -> tuple[list[sparse.csr_array], np.ndarray]:
        """The matrices and the coarsest one, as the constructor takes them."""
        matrices = [in_scipy(*part) for part in self._parts()]
        return matrices, self.get_buffer("_coarsest").cpu().numpy()

    def adjoint(self, v: Tensor) -> Tensor:
        """`A* v`, where `<A f, v> = <f, A* v>` in the quadrature's inner products. Ignores u0.

        Examples
        --------
        >>> import torch
        >>> from gmgn_plugin import MLMI
        >>> operator = MLMI([1025]).freeze(lambda x, y: torch.minimum(x, y) - x * y)
        >>> v = torch.rand(1, 1, 1025)
        >>> torch.allclose(operator.adjoint(v), operator(v), atol=1e-5)  # as this G is symmetric
        True
        """
        return apply_in_kind(self._adjoint, v, self.get_buffer("_coarsest").device)

    def _adjoint(self, v: Tensor) -> Tensor:
        check_shape(v, self._output[0], self._output[1:])
        volumes = self.geometry.sources.volumes
        inverse = np.divide(1, volumes, out=np.zeros_like(volumes), where=volumes > 0)
        weighted = v * v.new_tensor(self.geometry.outputs.volumes).view(self._output[1:])
        transposed = self._product(weighted.conj().resolve_conj(), True)
        return transposed.conj() * v.new_tensor(inverse).view(self._input[1:])

    def to_scipy(self, symmetric: bool = False) -> LinearOperator:
        """The matrix A, without u0, on one sample flattened from (channels, *grid).

        As SciPy expects, ``rmatvec`` is the conjugate transpose, not `adjoint`.

        With `symmetric`, it maps nodal loads, which are f times each point's volume, to values.
        That matrix is symmetric, and if the system is positive definite, so is it on the points
        that are not held. It suits conjugate gradients as a preconditioner.

        Examples
        --------
        >>> import torch
        >>> from gmgn_plugin import MLMI
        >>> operator = MLMI([1025]).freeze(lambda x, y: torch.minimum(x, y) - x * y)
        >>> round((operator.to_scipy() @ torch.ones(1025).numpy()).max().item(), 4)
        0.125
        """
        if symmetric:
            return self._symmetric_matrix()
        coarsest = self.get_buffer("_coarsest")
        real = np.float64 if coarsest.dtype == torch.float64 else np.float32
        is_complex = self.is_complex or (
            hasattr(self, "_mixing") and self._low_rank().mixing.is_complex()
        )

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
            dtype=np.result_type(real, np.complex64) if is_complex else real,
        )

    def _symmetric_matrix(self) -> LinearOperator:
        """A high-order rule is made row by row, and its symmetric part is indefinite."""
        if not self.geometry.shares_grid or self._input != self._output:
            raise InputError(
                "A symmetric matrix needs f and u on one grid, with equal channels. Freeze the "
                "model with a grid_shape, or with points."
            )
        operator = self
        if self.loads == "density":
            if self.by_cells is None:
                raise InputError(
                    'Only the model can make this symmetric. Call freeze(loads="cells") on it, for '
                    "an operator that can do so after being saved or copied."
                )
            operator = self._twin(self.by_cells())
        return spectrum.symmetric_part(operator.to_scipy(), operator.source_weights)

    def _twin(self, integral: "FrozenOperator") -> "FrozenOperator":
        """That integral, with this operator's other terms."""
        integral.to(self.device, self.dtype)
        integral.is_complex = self.is_complex
        integral.add(self._low_rank())
        return integral

    def eigenmodes(self, count: int = 10) -> tuple[np.ndarray, np.ndarray]:
        """The largest eigenvalues of A, and their modes (count, channels, *grid), of norm 1.

        The differential operator's eigenvalues are their reciprocals. Needs u on f's grid.

        Examples
        --------
        >>> import torch
        >>> from gmgn_plugin import MLMI
        >>> operator = MLMI([1025]).freeze(lambda x, y: torch.minimum(x, y) - x * y)
        >>> values, modes = operator.eigenmodes(3)
        >>> (1 / values.real / torch.pi**2).round().tolist()
        [1.0, 4.0, 9.0]
        """
        if not self.geometry.shares_grid or self._input != self._output:
            raise InputError(
                "Eigenmodes need f and u on one grid, with equal channels. Freeze the model "
                "with a grid_shape, or use singular_modes."
            )
        return spectrum.eigenmodes(self.to_scipy(), self.geometry, count)

    def singular_modes(self, count: int = 10) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """(values, output modes, source modes), orthonormal in the quadrature's inner product.

        Examples
        --------
        >>> import torch
        >>> from gmgn_plugin import MLMI
        >>> operator = MLMI([1025]).freeze(lambda x, y: torch.minimum(x, y) - x * y)
        >>> values, responses, sources = operator.singular_modes(3)
        >>> (1 / values / torch.pi**2).round().tolist(), sources.shape
        ([1.0, 4.0, 9.0], (3, 1, 1025))
        """
        if self.corrects_walls and self.by_cells:  # no weights then undo its columns' zigzag
            return self._twin(self.by_cells()).singular_modes(count)
        return spectrum.singular_modes(self.to_scipy(), self.geometry, count, self.source_weights)
