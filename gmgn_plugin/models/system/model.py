"""A linear system that may be complex, take boundary data, and depend on a parameter:

    u = integral of G(x, y; mu) f(y) dy + H(mu) g + u0(mu)

A real model, the core, holds G in its input channels (mixed_kernel.py), so one fast sum serves a
batch whatever its mu. All else has low rank (terms.py).
"""

import dataclasses
from collections.abc import Callable, Mapping, Sequence
from functools import partial
from typing import Any

import numpy as np
import torch
import xarray as xr
from numpy.typing import ArrayLike
from torch import Tensor

from gmgn_plugin.fields import by_linearity, check_shape
from gmgn_plugin.models import regrid
from gmgn_plugin.models.base import GreenModel, warn_if_unfamiliar
from gmgn_plugin.models.export import kernel_array
from gmgn_plugin.models.green_learning import GreenLearning
from gmgn_plugin.models.green_mgnet import GreenMGNet
from gmgn_plugin.models.system import familiarity
from gmgn_plugin.models.system.mixed_kernel import MixedKernel, lifted, members
from gmgn_plugin.models.system.parameters import ParameterBasis
from gmgn_plugin.models.system.terms import Terms, mixed
from gmgn_plugin.models.trust import Coverage, Trust
from gmgn_plugin.module import Module, full_precision, geometry_from, plain
from gmgn_plugin.operators.frozen import FrozenOperator
from gmgn_plugin.operators.frozen.system import (
    LowRank,
    SystemOperator,
    checked_boundary_data,
    no_kernel,
    respond_in_kind,
)
from gmgn_problems.errors import InputError
from gmgn_problems.formats import MODEL
from gmgn_problems.spaces import Geometry

CORES: dict[str, type[GreenModel]] = {"GreenMGNet": GreenMGNet, "GreenLearning": GreenLearning}


class GreenSystem(Module):
    """What `train` returns for complex data, or data with `g` or `mu`. It is not built by hand.

    Forward
    -------
    f : Tensor or array, optional
        (batch, in_channels, *grid). Without it the source is zero, or the one that never varied.
    g : Tensor or array
        (batch, boundary points), if the model was trained with boundary data.
    mu : number, Tensor or array
        For a family: one value, or one for each sample. Gradients flow to it.

    Outputs
    -------
    Tensor or array
        (batch, out_channels, *grid), where f was.
    """

    __model_checkpoint_version__ = str(MODEL.version)

    def __init__(
        self,
        geometry: Mapping[str, Any],
        channels: Sequence[int],
        is_complex: bool,
        basis: Mapping[str, Any],
        tables: Mapping[str, Sequence[int]],
        core: Mapping[str, Any] | None = None,
        coverage: Mapping[str, Any] | None = None,
        boundary_points: Sequence[Sequence[float]] = (),
        boundary_shape: str | None = None,
        doubt: float = 0.0,
        uncertainty: float | None = None,
        precision: str = "float32",
    ) -> None:
        super().__init__(precision)
        self.core: GreenModel | None = None
        if core is not None:
            arguments = plain(core) | {"precision": precision}
            self.core = CORES[arguments.pop("class")](**plain(geometry), **arguments)
        self.geometry: Geometry = self.core.geometry if self.core else geometry_from(**geometry)
        (self.out_channels, self.in_channels), self.is_complex = channels, is_complex
        self.basis, self.terms = ParameterBasis.from_plain(plain(basis)), Terms(tables)
        self.boundary_points = np.array(boundary_points, float).reshape(-1, self.geometry.dim)
        self._boundary_shape, self._doubt = boundary_shape, doubt
        self.trust: Trust | None = None
        if self.core and self.core.trust and coverage and uncertainty is not None:
            familiar = Coverage.from_plain(plain(coverage))
            self.trust = dataclasses.replace(
                self.core.trust, coverage=familiar, uncertainty=uncertainty
            )
        self.to(self.dtype)

    def _learned(self) -> GreenModel:
        if self.core is None:
            raise InputError(
                "f never varied in training, so this model has H but no G. Train on varied sources."
            )
        return self.core

    def _weights(self, mu: Any, batch: int = 1) -> Tensor:
        return self.basis(self.basis.checked(mu, batch, self.device))

    def kernel(self, x: Tensor, y: Tensor, mu: Any = None) -> Tensor:
        """G(x, y; mu), shaped (points, out, in), for x and y shaped (points, dim)."""
        interpolated, correction = self._kernel_parts(x, y, self._weights(mu, len(x)))
        return (interpolated + correction).to(torch.as_tensor(x).device)

    def _kernel_parts(self, x: Tensor, y: Tensor, weights: Tensor) -> tuple[Tensor, Tensor]:
        """sum_b w_b G_b, and the rational term."""
        each = members(self._learned().kernel(x, y), self.basis.count, self.is_complex)
        each = each.to(self.device)
        interpolated = (each * weights.to(self.dtype)[:, None, :, None]).sum(2)
        modes = self.terms.table("modes")
        if not modes.shape[2]:
            return interpolated, torch.zeros_like(interpolated)
        correction, table = self.terms.correction(weights), modes.flatten(1).cpu().numpy()
        at_x, at_y = (
            correction.new_tensor(self.geometry.sources.interpolation(_array(points)) @ table)
            for points in (x, y)
        )
        at_x, at_y = (values.view(-1, *modes.shape[1:]) for values in (at_x, at_y))
        return interpolated, (at_x @ correction.squeeze(0) @ at_y.mT).to(each.dtype)

    @torch.no_grad()
    def kernel_std(self, x: Tensor, y: Tensor, mu: Any = None) -> Tensor:
        """How far `kernel` may be from the true G there: one standard deviation, in G's units."""
        values = self.basis.checked(mu, len(x), self.device)
        weights, core = self.basis(values), self._learned()
        variance = core.kernel_std(x, y).to(self.device).double().square()
        variance = variance.unflatten(2, (self.basis.count, -1, self.in_channels)).sum(3)
        variance = (variance * weights.square()[:, None, :, None]).sum(2)
        if self._doubt:
            variance += self.interpolation_error(x, y, values).square()
        return variance.sqrt().to(torch.as_tensor(x).device, self.dtype)

    def interpolation_error(self, x: Tensor, y: Tensor, mu: Tensor) -> Tensor:
        """Its likely size between the trained values: a share of what a cruder method changes."""
        interpolated, change = self._kernel_parts(x, y, self.basis(mu))
        if not self.terms.table("modes").shape[2]:
            cruder = familiarity.cruder_weights(self.basis, mu)
            change = interpolated - self._kernel_parts(x, y, cruder)[0]
        return self._doubt * change.abs().double()

    def kernel_to_xarray(
        self,
        x: Sequence[ArrayLike] | None = None,
        y: Sequence[ArrayLike] | None = None,
        mu: Any = None,
    ) -> xr.DataArray:
        """G on a grid or a slice, as `GreenMGNet.kernel_to_xarray` gives it."""

        @torch.no_grad()
        def values(x: np.ndarray, y: np.ndarray) -> np.ndarray:
            return self.kernel(torch.tensor(x), torch.tensor(y), mu).numpy()

        channels = self.out_channels, self.in_channels
        return kernel_array(values, self.geometry.axes_across, x, y, channels)

    def forward(self, f: Any = None, g: Any = None, mu: Any = None) -> Any:
        def integrate(f: Tensor) -> Tensor:
            core = self._learned()
            with full_precision(f.device):
                return core.integral(core.integrand, f.to(self.dtype))

        return self._responder(self.geometry, integrate, not self.training)(f, g, mu)

    def responder(
        self, target: Geometry, frozen: FrozenOperator | None = None
    ) -> Callable[[Any, Any, Any], Any]:
        """The whole family frozen on `target`: a function of f, g and mu, as `forward` is.

        `frozen` is the core on `target`, if the caller has that already.
        """
        if self.core and not frozen:
            frozen = self.core.freeze_on(target, self.core.integrand)
        return self._responder(target, frozen, True)

    def _responder(
        self, target: Geometry, integrate: Callable[[Tensor], Tensor] | None, warns: bool
    ) -> Callable[[Any, Any, Any], Any]:
        low_rank = self._low_rank(target)

        def respond(mu: Any, f: Tensor | None, g: Any) -> Tensor:
            if f is not None:
                check_shape(f, self.in_channels, target.sources.shape)
                if self.trust and warns:
                    warn_if_unfamiliar(self.trust.coverage, target.sources, f)
            g = checked_boundary_data(g, len(self.boundary_points), f, self.device)
            self._input_check(target)(f, g)
            weights = self._weights(mu, len(g))
            if f is None:
                shape = len(g), self.in_channels, *target.sources.shape
                f = torch.zeros(shape, dtype=self.dtype, device=self.device)
            f = f.to(torch.promote_types(f.dtype, self.dtype))
            strengths = mixed(weights, self.terms.table("strengths"))
            u = low_rank.response(self.terms.matrices(weights), strengths, f, g)
            u = u.view(len(f), self.out_channels, *target.outputs.shape)
            if self.core and integrate:
                summed = by_linearity(integrate, lifted(f, weights, self.is_complex))
                u = u + (torch.complex(*summed.chunk(2)) if self.is_complex else summed)
            return u.to(f.real.dtype.to_complex() if u.is_complex() else f.dtype)

        return lambda f, g, mu: respond_in_kind(partial(respond, mu), f, g, self.device)

    def _low_rank(self, target: Geometry) -> LowRank:
        return self.terms.on(self.geometry, target, self._boundary_shape, self.boundary_points)

    def _input_check(self, target: Geometry) -> Callable[[Tensor | None, Tensor], None]:
        fixed = None
        if not self.core:
            fixed = self.terms.table("fixed_source")
            if target is not self.geometry:
                fixed = regrid.resampled(fixed, self.geometry.sources, target.sources)
            fixed = fixed.where(
                torch.tensor(target.sources.inside).to(self.device)[:, None], np.nan
            )
        return partial(familiarity.check_inputs, fixed, self.terms.table("familiar"))

    def unfamiliar(self, g: np.ndarray | None, mu: np.ndarray | None) -> list[str | None]:
        """The warnings about these, if any. Each has a row for each sample."""
        familiar, fits = self.terms.table("familiar"), self.basis.parameters
        return [
            None
            if g is None or not len(familiar)
            else familiarity.about_g(familiar, torch.tensor(g)),
            self.basis.warning(mu) if mu is not None and mu.shape[1] == fits else None,
        ]

    def geometry_for(self, **arguments: Any) -> Geometry:
        """From the arguments of `freeze`."""
        if self.core:
            return self.core.geometry_for(**arguments)
        return regrid.new_geometry(self.geometry, True, arguments)

    @torch.no_grad()
    def freeze(
        self, grid_shape: Sequence[int] | None = None, *, mu: Any = None, **points: Any
    ) -> SystemOperator:
        """The operator at one `mu`. The other arguments are those of `GreenMGNet.freeze`."""
        weights, target = self._weights(mu), self.geometry_for(grid_shape=grid_shape, **points)
        if self.core:
            integrand = MixedKernel(self.core.integrand, weights[0], self.is_complex)
            summed = self.core.freeze_on(target, integrand)
            (matrices, coarsest), source_weights = summed.stored_factors(), summed.source_weights
        else:
            outputs = self.out_channels * (1 + self.is_complex)
            matrices = no_kernel(target, (outputs, self.in_channels))
            coarsest = torch.zeros(1, 1, dtype=self.dtype).numpy()
            source_weights = target.sources.volumes
        frozen = SystemOperator(
            matrices,
            coarsest,
            target,
            self._low_rank(target),
            self.terms.matrices(weights)[0],
            mixed(weights, self.terms.table("strengths"))[0],
            self.is_complex,
        )
        frozen.source_weights = source_weights
        frozen.check_inputs = self._input_check(target)
        if self.trust:
            check = partial(warn_if_unfamiliar, self.trust.coverage, target.sources)
            frozen.check_sources_with(check)
        return frozen.to(self.device)

    @torch.no_grad()
    def affine_response(self, g: np.ndarray, mu: Any = None) -> np.ndarray:
        """H g + u0 on the model's own points, for any g (batch, boundary points), unchecked."""
        weights, sources = self._weights(mu, len(g)), self.geometry.sources
        f = weights.new_zeros(len(g), self.in_channels, sources.size)
        strengths = mixed(weights, self.terms.table("strengths"))
        u = self._low_rank(self.geometry).response(
            self.terms.matrices(weights), strengths, f, torch.tensor(g, device=self.device)
        )
        return u.view(len(g), self.out_channels, *self.geometry.outputs.shape).cpu().numpy()


def _array(points: Any) -> np.ndarray:
    return torch.as_tensor(points).detach().cpu().double().numpy()


# What `train` and `load_model` give.
Model = GreenModel | GreenSystem
