"""Constant arrays that follow a module to its device without losing digits."""

import numpy as np
import torch
from torch import Tensor, nn


class Exact(nn.Module):
    """Float64 values, held as integers of the same bits so that `module.float()` spares them.

    Coordinates need this: single precision cannot tell apart the points of [40, 40.05].
    `keep_single` stores a float32 copy too, for a table that every step would convert.
    """

    bits: Tensor
    single: Tensor | None

    def __init__(self, values: np.ndarray, keep_single: bool = False) -> None:
        super().__init__()
        bits = torch.tensor(np.ascontiguousarray(values, dtype=np.float64).view(np.int64))
        self.register_buffer("bits", bits, persistent=False)
        single = bits.view(torch.float64).float().view(torch.int32) if keep_single else None
        self.register_buffer("single", single, persistent=False)

    def get(self, dtype: torch.dtype = torch.float64) -> Tensor:
        if dtype == torch.float32 and self.single is not None:
            return self.single.view(dtype)
        return self.bits.view(torch.float64).to(dtype)


def register_indices(module: nn.Module, **tables: np.ndarray) -> None:
    """Integer tables as buffers that the constructor rebuilds, so checkpoints omit them."""
    for name, table in tables.items():
        module.register_buffer(name, torch.tensor(table, dtype=torch.int64), persistent=False)
