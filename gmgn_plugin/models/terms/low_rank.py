"""The terms of a model that have low rank, so that they need no fast sum.

The affine term is u0 + H g = sum_b w_b(mu) ([1, g] C_b F + s_b H_0 g), with a few fields F, and a
known shape H_0 (boundary_shapes.py).

The rational term mends the interpolation of a family. G is rational in mu, but its inverse, the
differential operator, is usually a low polynomial. So on G's leading modes Q, with A_b = Q* G_b Q,

    sum_b w_b A_b    is replaced by    A(mu) = (sum_b w_b A_b^-1)^-1,

which has poles where the system resonates. A response c_b on those modes, to g or to no source, is
likewise replaced by A(mu) sum_b w_b A_b^-1 c_b.
"""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import torch
from torch import Tensor, nn

from gmgn_plugin.models.regrid import resampled
from gmgn_plugin.models.terms.boundary_shapes import shape_matrix
from gmgn_plugin.operators.frozen.low_rank import LowRank
from gmgn_plugin.tensor_parts import as_parts, from_parts, product
from gmgn_problems.spaces import Geometry
from gmgn_problems.spaces.base import Domain


def rational(weights: Tensor, reduced: Tensor) -> Tensor:
    """A(mu): (batch, mode, mode), from w (batch, function) and the A_b."""
    return torch.linalg.inv(mixed(weights, torch.linalg.inv(reduced)))


def mixed(weights: Tensor, tables: Tensor) -> Tensor:
    """sum_b w_b tables[b], for each row of w."""
    return product(weights, tables.flatten(1)).view(len(weights), *tables.shape[1:])


class LowRankTerms(nn.Module):
    """Its tables are stored by `as_parts`, and are:

    fields          F: (point, out, field)
    coefficients    C: (function, 1 + value of g, field)
    strengths       s: (function, out and channel of g)
    modes           Q: (point, channel, mode), real and orthonormal
    reduced         A: (function, mode, mode)
    moments         c: (function, 1 + value of g, mode)
    familiar        orthonormal directions that g had in training: (value of g, direction)
    fixed_source    f, if it never varied: (point, in)

    `boundary_shape` names H_0. `doubt` is the error of a family's interpolation, as a share of what
    a cruder one changes.
    """

    def __init__(
        self, tables: Mapping[str, Sequence[int]], boundary_shape: str | None, doubt: float
    ) -> None:
        super().__init__()
        self.boundary_shape = boundary_shape
        self.doubt = doubt
        for name, shape in tables.items():
            self.register_buffer(name, torch.zeros(list(shape)))

    def fill(self, tables: Mapping[str, np.ndarray]) -> None:
        for name, values in tables.items():
            self.register_buffer(name, as_parts(torch.tensor(values.copy())))

    def arguments(self) -> dict[str, Any]:
        tables = {name: table.shape for name, table in self.named_buffers()}
        return {"tables": tables, "boundary_shape": self.boundary_shape, "doubt": self.doubt}

    def table(self, name: str) -> Tensor:
        """In double precision."""
        return from_parts(self.get_buffer(name).double())

    def correction(self, weights: Tensor) -> Tensor:
        """What the rational term adds to G on its modes: (batch, mode, mode)."""
        reduced = self.table("reduced")
        return rational(weights, reduced) - mixed(weights, reduced)

    @property
    def has_modes(self) -> bool:
        return self.get_buffer("modes").shape[2] > 0

    def kernel(self, x: Tensor, y: Tensor, weights: Tensor, sources: Domain) -> Tensor:
        """What the rational term adds to G: (points, out, in)."""
        modes = self.table("modes")
        correction = self.correction(weights)

        def modes_at(points: Tensor) -> Tensor:
            interpolation = sources.interpolation(points.detach().cpu().double().numpy())
            values = interpolation @ modes.flatten(1).cpu().numpy()
            return correction.new_tensor(values).view(-1, *modes.shape[1:])

        return modes_at(x) @ correction.squeeze(0) @ modes_at(y).mT

    def _mixing(self, weights: Tensor) -> Tensor:
        """From [1, g, Q* f] to the amplitudes of [F, Q], for each row of w."""
        reduced, moments = self.table("reduced"), self.table("moments")
        sources = mixed(weights, product(moments, torch.linalg.inv(reduced).mT))
        on_modes = product(sources, rational(weights, reduced).mT) - mixed(weights, moments)
        affine = mixed(weights, self.table("coefficients"))
        of_source = nn.functional.pad(self.correction(weights).mT, (affine.shape[2], 0))
        return torch.cat([torch.cat([affine, on_modes], dim=2), of_source], dim=1)

    def at(
        self, weights: Tensor, own: Geometry, target: Geometry, boundary: np.ndarray, loads: str
    ) -> LowRank:
        """For each row of w, with the tables moved from the model's `own` points to `target`."""

        def at_outputs(table: Tensor) -> Tensor:
            return resampled(table, own.outputs, target.outputs)

        fields = self.table("fields")
        modes = self.table("modes")
        if self.has_modes:
            fields = torch.cat([fields, modes], dim=2)
        near_walls = None
        if self.boundary_shape:  # not made anew on `target`: only its sum with the fields is smooth
            known = shape_matrix(self.boundary_shape, boundary, own)
            near_walls = at_outputs(modes.new_tensor(known))
        fixed_source = None
        if hasattr(self, "fixed_source"):
            fixed_source = resampled(self.table("fixed_source"), own.sources, target.sources)
            is_inside = torch.tensor(target.sources.inside).to(modes.device)
            fixed_source = fixed_source.where(is_inside[:, None], torch.nan)
        shares = target.sources.inside if loads == "points" else target.sources.volumes
        weighted = (
            resampled(modes, own.sources, target.sources) * modes.new_tensor(shares)[:, None, None]
        )
        return LowRank(
            moments=weighted.transpose(0, 1).flatten(0, 1),
            mixing=self._mixing(weights),
            fields=at_outputs(fields).permute(2, 1, 0).flatten(1),
            strengths=mixed(weights, self.table("strengths")).unflatten(1, (fields.shape[1], -1)),
            near_walls=near_walls,
            familiar=self.table("familiar"),
            fixed_source=fixed_source,
        )
