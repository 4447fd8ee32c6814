"""Constant arrays that any device can read.

A table is no buffer of a module, so `.float()`, `.type()` and `.to_empty()` cannot spoil it.
Coordinates need that: single precision cannot tell apart the points of [40, 40.05].
"""

from typing import Any

import numpy as np
import torch
from numpy.typing import ArrayLike
from torch import Tensor

from gmgn_plugin.untraced import untraced

# Which point each pair takes; None is all of them in turn.
Index = Tensor | None


def picked(columns: Tensor, index: Index) -> Tensor:
    """From (quantities, points) to (quantities, pairs)."""
    if index is None:
        return columns
    return columns.gather(1, index.expand(len(columns), -1))  # twice as fast as index_select


class Table:
    """Int64 or float64 `values`, copied to each device and precision on first use."""

    def __init__(self, values: ArrayLike) -> None:
        values = np.asarray(values)
        self.values = np.array(values, np.int64 if values.dtype.kind in "iu" else float, order="C")
        self._copies: dict[tuple[torch.device, torch.dtype | None], Tensor] = {}

    def __len__(self) -> int:
        return len(self.values)

    def __getstate__(self) -> dict[str, Any]:
        return {"values": self.values, "_copies": {}}

    def on(self, device: torch.device, dtype: torch.dtype | None = None) -> Tensor:
        """Read-only."""
        if (device, dtype) not in self._copies:
            self._copy(device, dtype)
        return self._copies[device, dtype]

    def like(self, tensor: Tensor) -> Tensor:
        return self.on(tensor.device, tensor.dtype)

    def between(self, positions: Tensor) -> Tensor:
        """Linear interpolation at fractional indices, with a gradient for those."""
        positions = positions.nan_to_num().clamp(0, len(self) - 2)
        below = positions.detach().floor()
        index = below.long()
        values = self.like(positions)
        return torch.lerp(values[index], values[index + 1], positions - below)

    @untraced
    def _copy(self, device: torch.device, dtype: torch.dtype | None) -> None:
        with torch.inference_mode(False):  # or training could not use the copy later
            self._copies[device, dtype] = torch.from_numpy(self.values).to(device, dtype)
