"""Taking a field as the caller has it, and giving the result back in kind."""

from collections.abc import Callable
from typing import Any

import numpy as np
import torch
from torch import Tensor

from gmgn_problems.errors import InputError


def check_shape(f: Tensor, channels: int, grid: tuple[int, ...]) -> None:
    if f.shape[1:] != (channels, *grid):
        raise InputError(
            f"Expected an input shaped (batch, {channels}, {', '.join(map(str, grid))}), that is "
            f"(batch, channels, *grid), but got {tuple(f.shape)}."
        )


def as_tensor(values: Any) -> Tensor:
    """Unlike torch's, it never moves a tensor to the default device."""
    if isinstance(values, Tensor):
        return values
    array = np.asarray(values)
    # A copy, as torch takes neither negative strides nor the other byte order.
    return torch.from_numpy(np.array(array, array.dtype.newbyteorder("="), order="C"))


def as_array(values: Any) -> Any:
    """In double precision, on the host. None stays None."""
    if values is None:
        return None
    return np.asarray(values.detach().cpu() if isinstance(values, Tensor) else values, float)


def apply_in_kind(apply: Callable[[Tensor], Tensor], f: Any, device: torch.device) -> Any:
    """`apply` on `device`. An array gives an array, and a tensor one on its own device."""
    if not isinstance(f, Tensor):
        with torch.no_grad():
            return apply(as_tensor(f).to(device)).cpu().resolve_conj().numpy()
    if f.device == device:
        return apply(f)
    return apply(f.to(device)).to(f.device)


def by_linearity(apply: Callable[[Tensor], Tensor], f: Tensor) -> Tensor:
    """A real linear map, on an f that may be complex."""
    if not f.is_complex():
        return apply(f)
    return torch.complex(apply(f.real), apply(f.imag))
