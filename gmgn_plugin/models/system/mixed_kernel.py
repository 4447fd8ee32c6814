"""One member of a family, from a core kernel whose input channels hold all of them.

The core's channels are (function of mu, part, channel of f). A complex kernel has two parts, K_0
and K_1, with Re u = K_0 Re f + K_1 Im f. So

    G = sum_b w_b (K_b0 - i K_b1).
"""

import torch
from torch import Tensor

from gmgn_plugin.operators.integrand import Integrand, Values


def members(kernel: Tensor, functions: int, is_complex: bool) -> Tensor:
    """From the core's (..., out, channels) to each G_b: (..., out, function, in)."""
    parts = kernel.unflatten(-1, (functions, 1 + is_complex, -1))
    return torch.complex(parts[..., 0, :], -parts[..., 1, :]) if is_complex else parts[..., 0, :]


def lifted(f: Tensor, weights: Tensor, is_complex: bool) -> Tensor:
    """The core's input, from f (batch, in, ...) and w (1 or batch, function).

    A complex batch is doubled: its second half is -i f, whose Re u is Im u.
    """
    f = weights.view(*weights.shape, *[1] * (f.ndim - 1)).to(f.real.dtype) * f[:, None]
    if not is_complex:
        return f.flatten(1, 2)
    real, imaginary = (f.real, f.imag) if f.is_complex() else (f, torch.zeros_like(f))
    halves = [torch.stack(parts, dim=2) for parts in ([real, imaginary], [imaginary, -real])]
    return torch.cat(halves).flatten(1, 3)


class MixedKernel(Integrand):
    """G for the weights w, as a real kernel. If complex, Im G's outputs follow those of Re G."""

    def __init__(self, core: Integrand, weights: Tensor, is_complex: bool) -> None:
        self._core, self._weights, self._is_complex = core, weights, is_complex
        self.device, self.dtype, self.has_shape = core.device, core.dtype, core.has_shape

    def _mixed(self, kernel: Tensor) -> Tensor:
        each = members(kernel, len(self._weights), self._is_complex)
        mixed = (each * self._weights.to(kernel.dtype)[:, None]).sum(-2)
        return torch.cat([mixed.real, mixed.imag], dim=-2) if self._is_complex else mixed

    def values(self, x: Tensor, y: Tensor) -> Values:
        kernel, local = self._core.values(x, y)
        return Values(self._mixed(kernel), local)

    def near(self, x: list[Tensor], y: list[Tensor], diagonal: Tensor) -> Tensor:
        return self._mixed(self._core.near(x, y, diagonal))

    def inside(self, points: list[Tensor]) -> Tensor | None:
        return self._core.inside(points)

    def self_term(self, diagonal: Tensor) -> Tensor:
        return self._mixed(self._core.self_term(diagonal))
