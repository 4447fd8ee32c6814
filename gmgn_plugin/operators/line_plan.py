"""MLMI's corrections on a short line, as one fixed linear map of the kernel's values.

    (C_0, ..., C_(L-1)) = S v,        v = G at every pair that MLMI needs

With so few pairs, working out the bands in each product costs as much as the kernel. A plan does
it once, and calls the kernel once. S has several entries a pair, so large grids go without.
"""

import numpy as np
import torch
from scipy import sparse
from torch import Tensor, nn

from gmgn_plugin.operators.band import AxisBand, Correction
from gmgn_plugin.operators.dense import Kernel
from gmgn_plugin.tables import Exact, register_indices
from gmgn_problems.axes import points_of


class LinePlan(nn.Module):
    """`bands` are the levels', finest first; X and Y are the coarsest outputs and sources."""

    slots: Tensor
    pairs: Tensor
    columns: Tensor

    def __init__(self, bands: list[AxisBand], X: np.ndarray, Y: np.ndarray) -> None:
        super().__init__()
        points = [points_of([X, Y]).T]
        total = len(X) * len(Y) + sum(len(band.new) for band in bands)
        known = sparse.eye_array(len(X) * len(Y), total, format="csr")  # G on the level, from v
        corrections: list[sparse.csr_array] = []
        for band in reversed(bands):
            new, first = band.new.numpy(), sum(part.shape[1] for part in points)
            points.append(np.stack(band.pairs(band.new)))
            smooth = band.refinement() @ known
            place = sparse.eye_array(smooth.shape[0], format="csr")[:, new]
            corrections.insert(
                0, place @ (sparse.eye_array(len(new), total, k=first) - smooth[new])
            )
            known = smooth + corrections[0]
        matrix = sparse.vstack(corrections, format="coo")
        self.points, self.weights = Exact(np.hstack(points)), Exact(matrix.data, keep_single=True)
        columns = np.concatenate([band.column_table().flatten() for band in bands])
        register_indices(self, slots=matrix.row, pairs=matrix.col, columns=columns)
        self.coarse_shape, self.rows = (len(X), len(Y)), [band.rows for band in bands]
        self.sizes = [band.rows * band.width for band in bands]

    def assemble(self, kernel: Kernel) -> tuple[list[Correction], Tensor]:
        """The corrections, finest first, and G_L shaped (rows, columns, out, in)."""
        values = kernel(*self.points.get()[..., None])
        weights, channels = self.weights.get(values.dtype), values.shape[1:]
        # Indexing is several times quicker on vectors.
        entries = torch.stack(
            [
                v.new_zeros(len(self.columns)).scatter_add_(
                    0, self.slots, v.index_select(0, self.pairs) * weights
                )
                for v in values.flatten(1).unbind(1)
            ],
            dim=1,
        )
        tables = zip(
            self.rows, self.columns.split(self.sizes), entries.split(self.sizes), strict=True
        )
        corrections = [
            Correction.from_band(columns.view(rows, -1), band.view(rows, -1, *channels))
            for rows, columns, band in tables
        ]
        coarsest = values[: self.coarse_shape[0] * self.coarse_shape[1]]
        return corrections, coarsest.unflatten(0, self.coarse_shape)
