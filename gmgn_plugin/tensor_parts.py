"""Tensors that may be complex, in modules. `Module.to(torch.float64)` would make those real."""

import torch
from torch import Tensor


def as_parts(values: Tensor) -> Tensor:
    """With a last axis that holds the real part, and any imaginary one."""
    parts = torch.view_as_real(values.resolve_conj()) if values.is_complex() else values[..., None]
    return parts.contiguous()


def from_parts(parts: Tensor) -> Tensor:
    if parts.shape[-1] == 2:
        return torch.view_as_complex(parts)
    return parts[..., 0]


def product(left: Tensor, right: Tensor) -> Tensor:
    """left @ right, in the type that holds both."""
    dtype = torch.promote_types(left.dtype, right.dtype)
    return left.to(dtype) @ right.to(dtype)
