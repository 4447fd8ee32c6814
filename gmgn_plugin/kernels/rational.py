"""The trainable rational activation of Boullé, Nakatsukasa and Townsend (2020).

r(z) = (c0 z^3 + c1 z^2 + c2 z + c3) / (c4 z^2 + c5 z + c6),  started close to a ReLU.
"""

from collections.abc import Callable

import torch
from torch import Tensor, nn

from gmgn_plugin.native.eager import is_eager
from gmgn_problems.errors import log


class Rational(nn.Module):
    def __init__(self) -> None:
        super().__init__()
        self.coefficients = nn.Parameter(torch.tensor([1.1915, 1.5957, 0.5, 0.0218, 2.383, 0, 1]))

    def forward(self, z: Tensor) -> Tensor:
        return _rational(z, self.coefficients)

    def fused(self, z: Tensor) -> Tensor:
        """By `torch.compile`, where that works. Flat, so that one graph serves every layer."""
        if z.dtype != torch.float32 or z.numel() < 2 or not is_eager(z):
            return self(z)
        return _FUSED(z.flatten(), self.coefficients).view(z.shape)


def _rational(z: Tensor, coefficients: Tensor) -> Tensor:
    c = coefficients.unbind()
    return (((c[0] * z + c[1]) * z + c[2]) * z + c[3]) / ((c[4] * z + c[5]) * z + c[6])


class _Fused:
    """Compiles on first use. If that fails, as it does without Triton, it never tries again."""

    def __init__(self) -> None:
        self.function: Callable[[Tensor, Tensor], Tensor] | None = None

    def __call__(self, z: Tensor, coefficients: Tensor) -> Tensor:
        try:
            self.function = self.function or torch.compile(_rational, dynamic=True)
            return self.function(z, coefficients)
        except Exception as error:  # each backend has exceptions of its own
            if self.function is _rational or isinstance(error, torch.OutOfMemoryError):
                raise
            log.warning("torch.compile failed (%s), so gmgn runs uncompiled.", type(error).__name__)
            self.function = _rational
            return _rational(z, coefficients)


_FUSED = _Fused()
