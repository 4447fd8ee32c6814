"""A model's G at pairs of points, and how far that may be from the true one."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import torch
import xarray as xr
from jaxtyping import Float
from numpy.typing import ArrayLike
from torch import Tensor

from gmgn_plugin.devices import from_the_host
from gmgn_plugin.fields import as_array, as_tensor
from gmgn_plugin.models.export import kernel_array
from gmgn_plugin.models.parts import ModelParts
from gmgn_plugin.models.scaled_kernel import WholeKernel
from gmgn_problems.errors import InputError


def _like(values: np.ndarray, tensor: Tensor) -> Tensor:
    dtype = tensor.dtype.to_complex() if np.iscomplexobj(values) else tensor.dtype
    return torch.tensor(values).to(tensor.device, dtype)


class KernelValues(ModelParts):
    def _require_kernel(self) -> None:
        if not self.has_kernel:
            raise InputError(
                "f never varied in training, so this model has H but no G. Train on varied sources."
            )

    @property
    def term_kernels(self) -> WholeKernel:
        """The kernels of the source's terms, on the device of x."""
        return WholeKernel(self.integrand, self.tabulated)

    def _kernel_parts(self, x: Tensor, y: Tensor, weights: Tensor) -> list[Tensor]:
        """That of the source's terms, and that of any rational term."""
        self._require_kernel()
        kernels = self.term_kernels(x.to(self.device), y)
        parts = [self.source_terms.kernel(kernels, weights)]
        if self.low_rank and self.low_rank.has_modes:
            rational = self.low_rank.kernel(x, y, weights, self.geometry.sources)
            parts.append(rational.to(parts[0].dtype))
        return parts

    @from_the_host
    def kernel(
        self,
        x: Float[Tensor, "points dim"],
        y: Float[Tensor, "points dim"],
        mu: Any = None,
        frequency: Any = None,
    ) -> Float[Tensor, "points out in"]:
        """G(x, y) in the data's units: the response at x to a unit source at y.

        x and y are (points, dim), and the result is (points, out, in). A family needs `mu`. A model
        with memory gives its steady G; or the complex one at a `frequency`, which is one number or
        one for each pair of points.

        Examples
        --------
        >>> from gmgn_plugin import train
        >>> model, _ = train("poisson1d")
        >>> round(model.kernel([[0.25]], [[0.5]]).item(), 4)  # x (1 - y), for x < y
        0.125
        """
        x, y = as_tensor(x), as_tensor(y)
        first, *others = self._kernel_parts(x, y, self._weights(mu, len(x)))
        if frequency is not None or self.modes.are_in_the_steady_kernel:
            added = self.modes.kernel(*map(as_array, (x, y, frequency)))
            others.append(_like(added, first))
        return sum(others, first).to(x.device)

    @torch.no_grad()
    @from_the_host
    def step_response(
        self, x: Float[Tensor, "points dim"], y: Float[Tensor, "points dim"], t: Any
    ) -> Float[Tensor, "points out in"]:
        """u at x, a time t after a unit source at y was switched on. It tends to `kernel`.

        t is one number, or one for each pair of points.

        Examples
        --------
        >>> from gmgn_plugin import train
        >>> from gmgn_problems import generate
        >>> model, _ = train(generate("heat1d", grid=33, test=2))
        >>> soon, late = (model.step_response([[0.3]], [[0.6]], t).item() for t in (0.01, 100))
        >>> soon < late / 2, round(late / model.kernel([[0.3]], [[0.6]]).item(), 4)
        (True, 1.0)
        """
        x, y, t = map(as_array, (x, y, t))
        still_to_come = self.modes.still_to_come(x, y, t)
        steady = self.kernel(x, y)
        return (steady - _like(still_to_come, steady)) * _like(t > 0, steady)[..., None, None]

    @torch.no_grad()
    @from_the_host
    def kernel_std(
        self,
        x: Float[Tensor, "points dim"],
        y: Float[Tensor, "points dim"],
        mu: Any = None,
        frequency: Any = None,
    ) -> Float[Tensor, "points out in"]:
        """How far `kernel` may be from the true G there: one standard deviation, in G's units.

        Examples
        --------
        >>> from gmgn_plugin import train
        >>> model, _ = train("poisson1d")
        >>> model.kernel_std([[0.25]], [[0.5]]).item() < 1e-5
        True
        """
        x, y = as_tensor(x), as_tensor(y)
        values = self.basis.checked(mu, len(x), self.device)
        self._require_kernel()
        if (trust := self.trust) is None:
            raise InputError(
                "This model has no estimate of its error, or has been trained since that was made. "
                "Call finish(model, data)."
            )
        gain = self._gain.cpu().double()
        kernels = self.term_kernels(x, y).cpu() / gain
        arrays = (part.cpu().double().numpy() for part in (kernels, x, y))
        variances = torch.from_numpy(trust.variance(*arrays)) * gain.square()
        variance = self.source_terms.variance(variances.to(self.device), self.basis(values))
        if frequency is not None or self.modes.are_in_the_steady_kernel:
            of_modes = self.modes.variance(*map(as_array, (x, y, frequency)))
            variance = variance + _like(of_modes, variance)
        return (
            (variance + self.interpolation_error(x, y, values) ** 2).sqrt().to(x.device, self.dtype)
        )

    def interpolation_error(self, x: Tensor, y: Tensor, mu: Tensor) -> Tensor:
        """Its likely size between the trained values: a share of what a cruder method changes."""
        if not (self.low_rank and self.low_rank.doubt):
            return mu.new_zeros(())
        parts = self._kernel_parts(x, y, self.basis(mu))
        change = parts[-1]
        if not self.low_rank.has_modes:
            change = change - self._kernel_parts(x, y, self.basis.cruder(mu))[0]
        return self.low_rank.doubt * change.abs().double()

    @from_the_host
    def kernel_to_xarray(
        self,
        x: Sequence[ArrayLike] | None = None,
        y: Sequence[ArrayLike] | None = None,
        mu: Any = None,
    ) -> xr.DataArray:
        """G on a grid or a slice. x and y give, per axis, a vector or one fixed coordinate.

        Both default to f's grid, or to one over its mesh. In 2D, ``y=[0.5, 0.5]`` is the response
        to a central source.

        Examples
        --------
        >>> from gmgn_plugin import train
        >>> model, _ = train("poisson1d")
        >>> round(model.kernel_to_xarray(y=[0.5]).max().item(), 4)
        0.25
        """

        @torch.no_grad()
        def values(x: np.ndarray, y: np.ndarray) -> np.ndarray:
            return self.kernel(torch.tensor(x), torch.tensor(y), mu).numpy()

        channels = self.out_channels, self.in_channels
        return kernel_array(values, self.geometry.axes_across, x, y, channels)
