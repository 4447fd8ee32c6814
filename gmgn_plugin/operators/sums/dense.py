"""The dense sum, of every pair of points. It is GL's sum, and the truth for all the others."""

import torch
from torch import Tensor

from gmgn_plugin.operators.integrand import KernelFunction, dense_values
from gmgn_plugin.operators.sums.base import Sum, SumSettings
from gmgn_plugin.tables import Table
from gmgn_problems.spaces import Geometry


class DenseSum(Sum):
    def __init__(self, geometry: Geometry, settings: SumSettings) -> None:
        super().__init__(geometry, settings)
        self._source_points = Table(geometry.sources.points.T)

    @classmethod
    def suits(cls, geometry: Geometry, settings: SumSettings) -> bool:
        return settings.levels == 0

    @property
    def pairs_per_row(self) -> int:
        return self.geometry.sources.size

    def row_points(self, rows: Tensor) -> Tensor:
        return self._source_points.on(rows.device)[:, None].expand(-1, len(rows), -1)

    def rows_from(self, rows: Tensor, values: Tensor) -> Tensor:
        return values

    def matrix(self, kernel: KernelFunction, device: torch.device) -> Tensor:
        x, y = (points.on(device).T for points in (self.output_points, self._source_points))
        return dense_values(kernel, x, y).transpose(1, 2).flatten(2).flatten(0, 1)
