"""The terms that integrate the source: one for each part of f and each function of mu.

    Re u = sum_b w_b(mu) (K_b0 Re f + K_b1 Im f),        so        G = sum_b w_b (K_b0 - i K_b1).

Their kernels K are the input channels of one network, ordered (function of mu, part, channel of
f), so one fast sum serves them all, whatever the mu of each sample. A real system with no
parameter has a single term, and K = G.
"""

from collections.abc import Callable
from dataclasses import dataclass, field

import torch
from torch import Tensor

from gmgn_plugin.fields import by_linearity
from gmgn_plugin.models.terms.parameters import ParameterBasis
from gmgn_plugin.operators.integrand import Integrand, PairValues, Values
from gmgn_plugin.tables import Index


@dataclass(frozen=True)
class SourceTerms:
    is_complex: bool = False
    basis: ParameterBasis = field(default_factory=ParameterBasis.constant)

    @property
    def parts(self) -> int:
        return 2 if self.is_complex else 1

    @property
    def count(self) -> int:
        return self.basis.count * self.parts

    def inputs(self, f: Tensor, weights: Tensor) -> Tensor:
        """From f (batch, in, ...) and w (1 or batch, function).

        A complex batch is doubled: its second half is -i f, whose Re u is Im u.
        """
        f = weights.view(*weights.shape, *[1] * (f.ndim - 1)).to(f.real.dtype) * f[:, None]
        if not self.is_complex:
            return f.flatten(1, 2)
        real = f.real
        imaginary = f.imag if f.is_complex() else torch.zeros_like(f)
        halves = [torch.stack(parts, dim=2) for parts in ([real, imaginary], [imaginary, -real])]
        return torch.cat(halves).flatten(1, 3)

    def response(self, integrate: Callable[[Tensor], Tensor], f: Tensor, weights: Tensor) -> Tensor:
        """Their sum. `integrate` applies the kernels K to `inputs`."""
        summed = by_linearity(integrate, self.inputs(f, weights))
        if not self.is_complex:
            return summed
        return torch.complex(*summed.chunk(2))

    def kernel(self, kernels: Tensor, weights: Tensor) -> Tensor:
        """G (..., out, in), from K (..., out, channels) and w (..., function)."""
        each = kernels.unflatten(-1, (self.basis.count, self.parts, -1))
        mixed = (each * weights.to(each.dtype)[..., None, :, None, None]).sum(-3)
        if self.is_complex:
            return torch.complex(mixed[..., 0, :], -mixed[..., 1, :])
        return mixed[..., 0, :]

    def variance(self, variances: Tensor, weights: Tensor) -> Tensor:
        """As `kernel`, for errors that are independent from term to term."""
        each = variances.unflatten(-1, (self.basis.count, self.parts, -1))
        return (each * weights.square()[..., None, :, None, None]).sum((-3, -2))

    def integrand(self, kernels: Integrand, weights: Tensor) -> Integrand:
        """G for one row of w, as a real kernel. Im G's outputs follow those of Re G."""
        if self.count == 1 and not self.basis.parameters:
            return kernels
        return _Member(self, kernels, weights)


class _Member(Integrand):
    def __init__(self, terms: SourceTerms, kernels: Integrand, weights: Tensor) -> None:
        self._terms = terms
        self._kernels = kernels
        self._weights = weights
        self.device = kernels.device
        self.dtype = kernels.dtype

    def _mixed(self, kernels: Tensor) -> Tensor:
        mixed = self._terms.kernel(kernels, self._weights)
        if not mixed.is_complex():
            return mixed
        return torch.cat([mixed.real, mixed.imag], dim=-2)

    def values(self, x: Tensor, y: Tensor) -> Values:
        kernel, local = self._kernels.values(x, y)
        return Values(self._mixed(kernel), local)

    def among(self, x: Tensor, y: Tensor) -> PairValues:
        of_terms = self._kernels.among(x, y)

        def at_pairs(i: Index, j: Index) -> Values:
            kernel, local = of_terms(i, j)
            return Values(self._mixed(kernel), local)

        return at_pairs

    def near(self, x: list[Tensor], y: list[Tensor], diagonal: Tensor) -> Tensor:
        return self._mixed(self._kernels.near(x, y, diagonal))

    def inside(self, points: list[Tensor]) -> Tensor | None:
        return self._kernels.inside(points)

    def self_term(self, diagonal: Tensor) -> Tensor:
        return self._mixed(self._kernels.self_term(diagonal))
