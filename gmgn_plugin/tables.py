"""Constant arrays that follow a module to its device without losing digits."""

import numpy as np
import torch
from torch import Tensor, nn


class Exact(nn.Module):
    """Float64 values, held as integers of the same bits so that `module.float()` spares them.

    Coordinates need this: single precision cannot tell apart the points of [40, 40.05].
    """

    bits: Tensor

    def __init__(self, values: np.ndarray) -> None:
        super().__init__()
        bits = torch.tensor(np.ascontiguousarray(values, dtype=np.float64).view(np.int64))
        self.register_buffer("bits", bits, persistent=False)

    def get(self, dtype: torch.dtype = torch.float64) -> Tensor:
        return self.bits.view(torch.float64).to(dtype)


def register_indices(module: nn.Module, **tables: np.ndarray) -> None:
    """Integer tables as buffers that the constructor rebuilds, so checkpoints omit them."""
    for name, table in tables.items():
        module.register_buffer(name, torch.tensor(table, dtype=torch.int64), persistent=False)
