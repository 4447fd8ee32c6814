"""What the quadratures on a mesh share: each x has points of its own, at which G is needed."""

import copy
from abc import abstractmethod
from collections.abc import Sequence

import numpy as np
import torch
from torch import Tensor

from gmgn_plugin.operators.integrand import Integrand
from gmgn_plugin.operators.quadrature.base import Kept, LocalCorrection, Quadrature
from gmgn_plugin.operators.quadrature.row_rules import KeptRules, RowRules

KEPT_BYTES = 2**28


class OnMesh(Quadrature):
    needs_diagonal = True
    _kept: KeptRules | None = None

    @abstractmethod
    def _near(self, x: np.ndarray) -> Sequence[np.ndarray]:
        """The points y, (x, points, dim), and then what else `_correction_from` takes."""

    @abstractmethod
    def _correction_from(self, values: Tensor, offsets: Tensor, *rule: Tensor) -> LocalCorrection:
        """From G at those, (x, points, out, in) in double precision, and y - x (dim, x, points)."""

    def _worked_out(self, rows: np.ndarray) -> list[np.ndarray]:
        """x and y are shaped (rows, dim, points)."""
        x = self.geometry.outputs.points[rows]
        y, *rule = self._near(x)
        return [x[..., None], np.ascontiguousarray(y.swapaxes(1, 2)), *rule]

    def _by_axis(self, points: Tensor) -> list[Tensor]:
        ones = [1] * (self.geometry.dim - 1)
        return [axis.reshape(*axis.shape, *ones) for axis in points.unbind(1)]

    def correction(
        self, integrand: Integrand, rows: Tensor, diagonal: Tensor | None
    ) -> LocalCorrection:
        assert diagonal is not None
        dim = self.geometry.dim
        x, y, *rule = (self._kept or RowRules(self._worked_out)).at(rows)
        values = integrand.near(self._by_axis(x), self._by_axis(y), diagonal).flatten(1, dim)
        offsets = (y - x)[:, :dim].movedim(1, 0)
        columns, local = self._correction_from(values.double(), offsets, *rule)
        return LocalCorrection(columns, local.to(integrand.dtype or diagonal.dtype))

    def kept_for(self, rows: np.ndarray, integrand: Integrand) -> Kept:
        def with_depths(rows: np.ndarray) -> list[np.ndarray]:
            x, y, *rule = self._worked_out(rows)
            axes = (self._by_axis(torch.from_numpy(points)) for points in (x, y))
            located = integrand.with_depths(*axes)
            return [*(torch.stack(points, 1).flatten(2).numpy() for points in located), *rule]

        bytes_a_row = sum(part[0].nbytes for part in with_depths(rows[:: len(rows) // 8 + 1]))
        stride = 1 + len(rows) * bytes_a_row // KEPT_BYTES
        kept = copy.copy(self)
        kept._kept = KeptRules(with_depths, rows[::stride])  # noqa: SLF001
        return Kept(kept, stride)
