"""The parts of a system that have low rank, so that they need no fast sum.

The affine term is u0 + H g = sum_b w_b(mu) ([1, g] C_b F + s_b H_0 g), with a few fields F, and a
known shape H_0 (boundary_shapes.py).

The rational term mends the interpolation of a family. G is rational in mu, but its inverse, the
differential operator, is usually a low polynomial. So on G's leading modes Q, with A_b = Q* G_b Q,

    sum_b w_b A_b    is replaced by    A(mu) = (sum_b w_b A_b^-1)^-1,

which has poles where the system resonates. A response c_b on those modes, to g or to no source, is
likewise replaced by A(mu) sum_b w_b A_b^-1 c_b.
"""

from collections.abc import Mapping, Sequence

import numpy as np
import torch
from torch import Tensor, nn

from gmgn_plugin.models.regrid import resampled
from gmgn_plugin.models.system.boundary_shapes import shape_matrix
from gmgn_plugin.operators.frozen.system import LowRank
from gmgn_plugin.tensor_parts import from_parts, product
from gmgn_problems.spaces import Geometry


def rational(weights: Tensor, reduced: Tensor) -> Tensor:
    """A(mu): (batch, mode, mode), from w (batch, function) and the A_b."""
    return torch.linalg.inv(mixed(weights, torch.linalg.inv(reduced)))


def mixed(weights: Tensor, tables: Tensor) -> Tensor:
    """sum_b w_b tables[b], for each row of w."""
    return product(weights, tables.flatten(1)).view(len(weights), *tables.shape[1:])


class Terms(nn.Module):
    """Its tables are stored by `as_parts`, and are:

    fields          F: (point, out, field)
    coefficients    C: (function, 1 + boundary points, field)
    strengths       s: (function, out)
    modes           Q: (point, channel, mode), real and orthonormal
    reduced         A: (function, mode, mode)
    moments         c: (function, 1 + boundary points, mode)
    familiar        orthonormal directions that g had in training: (boundary points, direction)
    fixed_source    f, if it never varied: (point, in)
    """

    def __init__(self, shapes: Mapping[str, Sequence[int]]) -> None:
        super().__init__()
        for name, shape in shapes.items():
            self.register_buffer(name, torch.zeros(list(shape)))

    def table(self, name: str) -> Tensor:
        """In double precision."""
        return from_parts(self.get_buffer(name).double())

    def correction(self, weights: Tensor) -> Tensor:
        """What the rational term adds to G on its modes: (batch, mode, mode)."""
        reduced = self.table("reduced")
        return rational(weights, reduced) - mixed(weights, reduced)

    def matrices(self, weights: Tensor) -> Tensor:
        """From [1, g, Q* f] to the amplitudes of [F, Q], for each row of w."""
        reduced, moments = self.table("reduced"), self.table("moments")
        sources = mixed(weights, product(moments, torch.linalg.inv(reduced).mT))
        on_modes = product(sources, rational(weights, reduced).mT) - mixed(weights, moments)
        affine = mixed(weights, self.table("coefficients"))
        of_source = nn.functional.pad(self.correction(weights).mT, (affine.shape[2], 0))
        return torch.cat([torch.cat([affine, on_modes], dim=2), of_source], dim=1)

    def on(
        self, own: Geometry, target: Geometry, shape: str | None, boundary: np.ndarray
    ) -> LowRank:
        """The tables that depend on the points, moved from `own` to `target`."""
        fields, modes = self.table("fields"), self.table("modes")
        if modes.shape[2]:
            fields = torch.cat([fields, modes], dim=2)
        near_walls = None if shape is None else modes.new_tensor(shape_matrix(shape, boundary, own))
        if target is not own:
            fields = resampled(fields, own.outputs, target.outputs)
            if near_walls is not None:  # not made anew: only its sum with the fields is smooth
                near_walls = resampled(near_walls, own.outputs, target.outputs)
            modes = resampled(modes, own.sources, target.sources)
        weighted = modes * modes.new_tensor(target.sources.volumes)[:, None, None]
        return LowRank(
            fields.permute(2, 1, 0).flatten(1),
            weighted.transpose(0, 1).flatten(0, 1),
            near_walls,
        )
