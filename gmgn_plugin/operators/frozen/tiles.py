"""The frozen product for a GPU, where launches set the time: three batched dense products.

With the levels of factors.py multiplied out,

    A = [I, P_0, P_0 P_1, ...] diag(C_0, C_1, ..., A_L) [I; R_0; R_1 R_0; ...].

Each of the three is cut into dense tiles: a few neighbouring rows, by some of the columns that
those use. A product gathers, multiplies and adds. Its transpose takes the very same tiles.
"""

from functools import reduce
from typing import NamedTuple

import numpy as np
import torch
from scipy import sparse
from torch import Tensor

from gmgn_plugin.operators.factors import Level

HEIGHT = 16
WIDTH = 32
# A GPU reads this many entries of a dense matrix in the time of the tiles' dozen launches.
DENSE_ENTRIES = 2**26
SAMPLES_AT_A_TIME = 64  # which bounds the memory of what is gathered


class Tiles(NamedTuple):
    values: Tensor  # (tile, row, column); zero where it is padded
    rows: Tensor  # (tile, row)
    columns: Tensor  # (tile, column)
    shape: tuple[int, ...]

    @classmethod
    def of(cls, matrix: sparse.sparray, like: Tensor) -> "Tiles":
        padded = sparse.csr_array(matrix, copy=True)
        padded.resize(matrix.shape[0] + -matrix.shape[0] % HEIGHT, matrix.shape[1])
        strips = padded.tobsr((HEIGHT, 1))
        widths = np.diff(strips.indptr)
        counts = -(-widths // WIDTH)
        padding = WIDTH * (counts.cumsum() - counts) - strips.indptr[:-1]
        slots = np.arange(len(strips.indices)) + np.repeat(padding, widths)
        values = np.zeros((counts.sum() * WIDTH, HEIGHT), matrix.dtype)
        values[slots] = strips.data[..., 0]
        columns = np.zeros(len(values), np.int64)
        columns[slots] = strips.indices
        rows = HEIGHT * np.repeat(np.arange(len(counts)), counts)[:, None] + np.arange(HEIGHT)
        return cls(
            torch.from_numpy(values).view(-1, WIDTH, HEIGHT).to(like).mT,
            torch.from_numpy(rows.clip(max=matrix.shape[0] - 1)).to(like.device),
            torch.from_numpy(columns).view(-1, WIDTH).to(like.device),
            matrix.shape,
        )

    @property
    def T(self) -> "Tiles":
        return Tiles(self.values.mT, self.columns, self.rows, self.shape[::-1])

    def __matmul__(self, right: Tensor) -> Tensor:
        gathered = right.index_select(0, self.columns.flatten()).unflatten(0, self.columns.shape)
        terms = torch.bmm(self.values, gathered).flatten(0, 1)
        total = right.new_zeros(self.shape[0], right.shape[1])
        return total.index_add_(0, self.rows.flatten(), terms)


class Tiled:
    """A matrix on the device, and in the precision, of its coarsest level."""

    def __init__(self, levels: list[Level], coarsest: Tensor) -> None:
        self._dense: Tensor | None = None if levels else coarsest
        if not levels:
            return
        self._stages = [Tiles.of(part, coarsest) for part in _three(levels, coarsest.cpu().numpy())]
        rows, columns = levels[0].correction.shape
        if rows * columns <= DENSE_ENTRIES:
            identity = torch.eye(columns, dtype=coarsest.dtype, device=coarsest.device)
            self._dense = self.times(identity, transpose=False)
            del self._stages

    def times(self, right: Tensor, transpose: bool) -> Tensor:
        """From (columns, batch) to (rows, batch), or back."""
        if self._dense is not None:
            return (self._dense.T if transpose else self._dense) @ right
        stages = [tiles.T for tiles in self._stages] if transpose else self._stages[::-1]
        parts = [
            reduce(lambda values, tiles: tiles @ values, stages, some)
            for some in right.split(SAMPLES_AT_A_TIME, dim=1)
        ]
        return parts[0] if len(parts) == 1 else torch.cat(parts, dim=1)


def _three(levels: list[Level], coarsest: np.ndarray) -> list[sparse.sparray]:
    """Without the rows and columns that the one in the middle does not use."""
    middles = [level.correction for level in levels] + [sparse.csr_array(coarsest)]
    up, down = (sparse.eye_array(n, dtype=coarsest.dtype, format="csr") for n in middles[0].shape)
    parts = []
    for middle, level in zip(middles, [*levels, None], strict=True):
        rows = np.flatnonzero(np.diff(middle.indptr))
        columns = np.flatnonzero(np.bincount(middle.indices))
        parts.append((up[:, rows], middle[rows][:, columns], down[columns]))
        if level:
            up, down = up @ level.prolongation, level.restriction @ down
    ups, used, downs = zip(*parts, strict=True)
    return [sparse.hstack(ups), sparse.block_diag(used), sparse.vstack(downs)]
