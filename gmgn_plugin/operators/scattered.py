"""The kernel's matrix for outputs at scattered points, from MLMI in y alone.

It stands in for `Multilevel`, which needs the outputs on a grid: there are no corrections, and
the coarsest matrix is the whole one.
"""

import torch
from torch import Tensor, nn

from gmgn_plugin.operators.band import Correction
from gmgn_plugin.operators.dense import Kernel
from gmgn_plugin.operators.grid import Geometry
from gmgn_plugin.operators.multilevel import Factors
from gmgn_plugin.operators.rows import Rows


class Scattered(nn.Module):
    def __init__(self, geometry: Geometry, rows: Rows) -> None:
        super().__init__()
        self.rows, (self.count,) = rows, geometry.output_shape
        self.coarse_shapes = geometry.output_shape, geometry.source_shape
        self.pairs = self.count * rows.pairs_per_row

    def assemble(self, kernel: Kernel) -> tuple[list[Correction], Tensor]:
        every = torch.arange(self.count, device=self.rows.x.bits.device)
        matrix, _ = self.rows(lambda x, y: (g := kernel(x, y), g), every, False)
        return [], matrix.mT.flatten(2).flatten(0, 1)

    def multiply(self, corrections: list[Correction], matrix: Tensor, g: Tensor) -> Tensor:
        return (matrix @ g.flatten(0, -2)).unflatten(0, (self.count, -1))

    def factors(self, kernel: Kernel) -> Factors:
        return [], self.assemble(kernel)[1].cpu().numpy()
