"""A frozen operator that may be complex, and has terms of low rank beside its sum:

u = A f + ([1, g, f M] C) F + s H_0 g
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
import torch
from scipy import sparse
from torch import Tensor

from gmgn_plugin.fields import apply_in_kind, as_tensor, check_shape
from gmgn_plugin.native.eager import is_eager
from gmgn_plugin.operators.frozen.operator import FrozenOperator
from gmgn_plugin.tensor_parts import as_parts, from_parts, product
from gmgn_problems.errors import InputError
from gmgn_problems.spaces import Geometry


class LowRank(NamedTuple):
    fields: Tensor  # F: (field, out and point)
    moments: Tensor  # M: (in and point, mode)
    near_walls: Tensor | None  # H_0: (point, boundary point)

    def response(self, matrices: Tensor, strengths: Tensor, f: Tensor, g: Tensor) -> Tensor:
        """(batch, out and point). C and s have one row, or one for each sample."""
        inputs = [g.new_ones(g.shape[0], 1), g, product(f.flatten(1), self.moments)]
        u = product(product(torch.cat(inputs, dim=1)[:, None], matrices)[:, 0], self.fields)
        if self.near_walls is None:
            return u
        return u + (strengths[..., None] * product(g, self.near_walls.T)[:, None]).flatten(1)


def checked_boundary_data(g: Any, count: int, f: Tensor | None, device: torch.device) -> Tensor:
    """(batch, count), from what a user gave: a row for each sample, or one for all."""
    if not count:
        if g is not None:
            raise InputError("This model was trained without boundary data. Leave g out.")
        return torch.zeros(1 if f is None else f.shape[0], 0, device=device)
    if g is None:
        raise InputError(
            f"This model takes boundary data. Give g, shaped (batch, {count}), or zeros for none."
        )
    given = as_tensor(g).to(device)
    rows = given[None] if given.ndim == 1 else given
    batch = (torch.atleast_2d(rows) if f is None else f).shape[0]
    fits = rows.ndim == 2 and rows.shape[1] == count and rows.shape[0] in (batch, 1)
    if not fits or (is_eager(rows) and not rows.isfinite().all()):
        raise InputError(
            f"g is shaped {tuple(given.shape)}. Give finite values shaped ({batch}, {count}), with "
            "a column for each of the model's boundary_points."
        )
    return rows.expand(batch, -1)


def respond_in_kind(
    respond: Callable[[Tensor | None, Any], Tensor], f: Any, g: Any, device: torch.device
) -> Any:
    """u is an array or a tensor as f is, or as g is where there is no f."""
    if f is not None:
        return apply_in_kind(lambda f: respond(f, g), f, device)
    if g is None:
        raise InputError("Give f, shaped (batch, channels, *grid), or the boundary data g.")
    return apply_in_kind(lambda g: respond(None, g), g, device)


def no_kernel(geometry: Geometry, channels: tuple[int, int]) -> list[sparse.csr_array]:
    """R, C and P of a sum that gives zero, around a coarsest matrix of one entry."""
    rows, columns = geometry.outputs.size * channels[0], geometry.sources.size * channels[1]
    return [sparse.csr_array(shape) for shape in ((1, columns), (rows, columns), (rows, 1))]


class SystemOperator(FrozenOperator):
    """What a system's ``freeze`` returns. It is called as ``operator(f, g=g)``, if it takes g.

    The sum of a complex G is real, with the outputs of Im G after those of Re G.
    """

    def __init__(
        self,
        matrices: list[sparse.csr_array],
        coarsest: np.ndarray,
        geometry: Geometry,
        low_rank: LowRank,
        mixing: Tensor,
        strengths: Tensor,
        is_complex: bool,
    ) -> None:
        super().__init__(matrices, coarsest, geometry)
        self.is_complex = is_complex
        self._output = (self._output[0] // (1 + is_complex), *self._output[1:])
        self._boundary_count = len(mixing) - 1 - low_rank.moments.shape[1]
        tables = low_rank._asdict() | {"mixing": mixing, "strengths": strengths}
        for name, values in tables.items():
            parts = None if values is None else as_parts(values).to(self.get_buffer("_coarsest"))
            self.register_buffer(f"_{name}", parts)
        # Sees f and g at every call, and may refuse them or warn.
        self.check_inputs: Callable[[Tensor | None, Tensor], None] | None = None

    def _table(self, name: str) -> Any:
        parts = getattr(self, f"_{name}")
        return None if parts is None else from_parts(parts)

    def forward(self, f: Any = None, g: Any = None) -> Any:
        device = self.get_buffer("_coarsest").device
        self._check_is_due |= self._check is not None and not isinstance(f, Tensor)
        return respond_in_kind(self._respond, f, g, device)

    def _respond(self, f: Tensor | None, g: Any) -> Tensor:
        coarsest = self.get_buffer("_coarsest")
        if f is not None:
            check_shape(f, self._input[0], self._input[1:])
            self._check_if_due(f)
        g = checked_boundary_data(g, self._boundary_count, f, coarsest.device)
        if self.check_inputs and is_eager(g, g if f is None else f):
            self.check_inputs(f, g)
        f = coarsest.new_zeros(len(g), *self._input) if f is None else f
        low_rank = LowRank(*map(self._table, LowRank._fields))
        rest = low_rank.response(self._table("mixing"), self._table("strengths")[None], f, g)
        return self._sum(f, False) + rest.view(f.shape[0], *self._output)

    def _sum(self, f: Tensor, transpose: bool) -> Tensor:
        if not self.is_complex:
            return super()._product(f, transpose)
        if transpose:
            return super()._product(torch.cat([f, 1j * f], dim=1), True)
        real, imaginary = super()._product(f, False).chunk(2, dim=1)
        return real + 1j * imaginary

    def _product(self, f: Tensor, transpose: bool) -> Tensor:
        mixing = self._table("mixing")[1 + self._boundary_count :]
        factors = [self._table("moments"), mixing, self._table("fields")]
        rest = f.flatten(1)
        for factor in [factor.T for factor in reversed(factors)] if transpose else factors:
            rest = product(rest, factor)
        summed = self._sum(f, transpose)
        return summed + rest.view(summed.shape)
