"""MLMI's corrections on a short line, as one fixed linear map of the kernel's values.

    (C_0, ..., C_(k-1)) = S v,        v = G at every pair that MLMI needs

With so few pairs, working out the bands in each product costs as much as the kernel. A plan does
it once, and calls the kernel once. S has several entries a pair, so large grids go without.
"""

import numpy as np
import torch
from scipy import sparse
from torch import Tensor

from gmgn_plugin.operators.integrand import KernelFunction
from gmgn_plugin.operators.sums.grid.band import CPU, AxisBand
from gmgn_plugin.operators.sums.grid.correction import Correction
from gmgn_plugin.tables import Table
from gmgn_problems.axes import points_of


class LinePlan:
    """`bands` are the levels', finest first; X and Y are the coarsest outputs and sources."""

    def __init__(self, bands: list[AxisBand], X: np.ndarray, Y: np.ndarray) -> None:
        pairs = [points_of([X, Y]).T]  # v starts with the coarsest level
        asked = len(X) * len(Y)
        total = asked + sum(len(band.new) for band in bands)
        # Each matrix below maps v to values in a band's slots.
        exact = sparse.eye_array(asked, total, format="csr")
        corrections: list[sparse.csr_array] = []
        for band in reversed(bands):
            new = band.new.values
            interpolated = band.interpolation_matrix() @ exact
            at_new_pairs = sparse.eye_array(len(new), total, k=asked)
            into_slots = sparse.eye_array(interpolated.shape[0], format="csr")[:, new]
            correction = into_slots @ (at_new_pairs - interpolated[new])
            corrections.insert(0, correction)
            exact = interpolated + correction
            pairs.append(np.stack(band.new_points()))
            asked += len(new)
        matrix = sparse.vstack(corrections, format="coo")
        self._slots, self._reads, self._weights = map(Table, (matrix.row, matrix.col, matrix.data))
        self._pairs = Table(np.hstack(pairs)[..., None])
        self._columns = [Table(band.column_table(CPU).numpy()) for band in bands]
        self._sizes = [band.rows * band.width for band in bands]
        self._coarsest_shape = len(X), len(Y)

    def assemble(
        self, kernel: KernelFunction, device: torch.device
    ) -> tuple[list[Correction], Tensor]:
        """The corrections, finest first, and G_k shaped (rows, columns, out, in)."""
        values = kernel(*self._pairs.on(device))
        # Channel by channel, because indexing is several times quicker on vectors.
        entries = torch.stack([self._times(v) for v in values.flatten(1).unbind(1)], dim=1)
        corrections = []
        for table, band in zip(self._columns, entries.split(self._sizes), strict=True):
            columns = table.on(device)
            band = band.view(*columns.shape, *values.shape[1:])
            corrections.append(Correction.from_band(columns, band))
        coarsest = values[: self._coarsest_shape[0] * self._coarsest_shape[1]]
        return corrections, coarsest.unflatten(0, self._coarsest_shape)

    def _times(self, v: Tensor) -> Tensor:
        terms = v.index_select(0, self._reads.on(v.device)) * self._weights.like(v)
        return v.new_zeros(sum(self._sizes)).scatter_add_(0, self._slots.on(v.device), terms)
