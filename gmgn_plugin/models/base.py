"""What GreenMGNet and GreenLearning share:

    u(x) = sum_j w_j G(x, y_j) f_j + c(x) f(x) + u0(x)

G and c are outputs of one network, times fixed gains that put them in the user's units.
"""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import torch
import xarray as xr
from jaxtyping import Float
from numpy.typing import ArrayLike
from torch import Tensor

from gmgn_plugin.kernels.mlp import MLP
from gmgn_plugin.models import calibration, regrid
from gmgn_plugin.models.export import kernel_array
from gmgn_plugin.module import Module, full_precision, plain
from gmgn_plugin.operators.frozen import FrozenOperator, check_shape
from gmgn_plugin.operators.grid import Geometry, Vectors
from gmgn_plugin.operators.integrator import Integrator
from gmgn_plugin.ranks import rank_and_count, sum_over_ranks
from gmgn_problems.errors import InputError, unknown

NETWORK_DEFAULTS: dict[str, Any] = {
    "width": 50,
    "depth": 4,
    "activation": "rational",
    "features": [],
    "compiled": False,
}
AUGNN_DEFAULTS: dict[str, Any] = {"symmetric": False, "interface": "average"}


class GreenModel(Module):
    _gain: Tensor
    _local_gain: Tensor
    offset: Tensor
    p: Any

    def __init__(
        self,
        integrator: Integrator,
        kernel_class: type[MLP],
        channels: tuple[int, int],
        network: Mapping[str, Any] | None,
        self_term: bool | None,
        precision: str,
    ) -> None:
        super().__init__(precision)
        geometry = integrator.geometry
        options = NETWORK_DEFAULTS | (AUGNN_DEFAULTS if kernel_class.pieces == 2 else {})
        for name, value in plain(network or {}).items():
            if value is not None and name not in options:
                raise unknown("network option", name, options)
            options.update({} if value is None else {name: value})
        # Beyond 1D the kernel is infinite on its diagonal, where no sum of its values will do.
        self_term = geometry.dim > 1 if self_term is None else self_term
        self._record(network=options, self_term=self_term)
        self.in_channels, self.out_channels = channels
        self._integrator = integrator
        self.network = kernel_class(
            geometry.dim,
            *channels,
            domain=geometry.bounds.tolist(),
            resolution=geometry.source_shape,
            self_term=self_term,
            precision=precision,
            **options,
        )
        self.register_buffer("_gain", torch.ones(channels[::-1]))
        self.register_buffer("_local_gain", torch.full(channels[::-1], 1e-2))
        self.register_buffer("offset", torch.zeros(self.out_channels, *geometry.output_shape))
        self._divide_pairs = False
        self.to(self.dtype)

    @property
    def _geometry(self) -> Geometry:
        return self._integrator.geometry

    def kernel(
        self, x: Float[Tensor, "points dim"], y: Float[Tensor, "points dim"]
    ) -> Float[Tensor, "points out in"]:
        """G(x, y) in the data's units: the response at x to a unit source at y."""
        x, y = (torch.as_tensor(points, device=self.device) for points in (x, y))
        return self.network(x, y) * self._gain

    def _kernel_and_self_term(self, x: Tensor, y: Tensor) -> tuple[Tensor, Tensor]:
        if self._divide_pairs:
            # Pairs come sorted by output point, so each rank takes a run of output points.
            rank, count = rank_and_count()
            start, stop = len(x) * rank // count, len(x) * (rank + 1) // count
            part = torch.stack(self.network._with_self_term(x[start:stop], y[start:stop]))
            padding = (0, 0, 0, 0, start, len(x) - stop)
            g, c = sum_over_ranks(torch.nn.functional.pad(part, padding))
        else:
            g, c = self.network._with_self_term(x, y)
        return g * self._gain, c * self._local_gain

    def _self_term(self, integrator: Integrator) -> Tensor | None:
        if not self.network.self_term:
            return None
        x = integrator.rows.x.get().T
        return self._kernel_and_self_term(x, x)[1]

    def forward(
        self,
        f: Float[Tensor, "batch in *sources"],
        points: Tensor | None = None,
        *,
        offset: bool = True,
    ) -> Float[Tensor, "batch out *outputs"]:
        integrator = self._integrator
        check_shape(f, self.in_channels, integrator.source_shape)
        f = f.to(self.dtype)
        with full_precision(f.device):
            if points is None:
                kernel = self._kernel_and_self_term
                u = integrator(lambda x, y: kernel(x, y)[0], f, self._self_term(integrator))
                return u + self.offset if offset else u
            rows = integrator.matrix_rows(
                self._kernel_and_self_term, points, self.network.self_term
            )
            u = integrator.apply_rows(rows, points, f)
            return u + self.offset.flatten(1)[:, points] if offset else u

    @torch.no_grad()
    def freeze(
        self,
        grid_shape: Sequence[int] | None = None,
        *,
        coordinates: Vectors | None = None,
        output_coordinates: Vectors | None = None,
        mask: Vectors | None = None,
    ) -> FrozenOperator:
        """Precompute the operator as it is now, so that applying it never calls the network.

        Parameters
        ----------
        grid_shape : list of int, optional
            Another even grid on the same domain, for both f and u.
        coordinates, output_coordinates : list of vectors, optional
            Another grid for f, and for u if that differs, by coordinates.
        mask : array of bool, optional
            The domain on the new grid. By default the model's own mask, resampled.
        """
        grid = plain([grid_shape, coordinates, output_coordinates, mask])
        with full_precision(self.device):
            own = self._integrator
            if any(value is not None for value in grid):
                target = regrid.integrator_for(own, *grid).to(self.device)
                return regrid.freeze_on(target, own, self.kernel, self._self_term, self.offset)
            offset = self.offset if self.offset.any() else None
            return own.freeze(own.factors(self.kernel), self._self_term(own), offset)

    def _as_pairs(self, f: ArrayLike | Tensor, u: ArrayLike | Tensor) -> tuple[Tensor, Tensor]:
        """Checked, flat in space, float64 and on the CPU; u is NaN outside the domain."""
        f, u = (torch.as_tensor(values).detach().cpu().double() for values in (f, u))
        geometry = self._geometry
        check_shape(f, self.in_channels, geometry.source_shape)
        check_shape(u, self.out_channels, geometry.output_shape)
        if len(f) != len(u) or not len(f):
            raise InputError(f"f has {len(f)} samples and u {len(u)}. Give one or more pairs.")
        f = f.flatten(2).where(torch.tensor(geometry.source_weights > 0), 0)
        u = u.flatten(2).where(torch.tensor(geometry.output_mask), torch.nan)
        if not f.isfinite().all() or u.isinf().any() or u.isnan().all():
            raise InputError("f must be finite, and u finite or, for some missing readings, NaN.")
        return f, u

    @torch.no_grad()
    def fit_scaling(self, f: ArrayLike | Tensor, u: ArrayLike | Tensor) -> None:
        """Before training, set the gains from the pairs, so that their units do not matter."""
        gain, local_gain = calibration.gains(*self._as_pairs(f, u), self._geometry.source_weights)
        self._gain.copy_(gain)
        self._local_gain.copy_(local_gain)

    @torch.no_grad()
    def fit_offset(self, f: ArrayLike | Tensor, u: ArrayLike | Tensor) -> None:
        """After training, set `offset` to the u0 that the pairs show, or to zero if none."""
        f, u = self._as_pairs(f, u)
        self.offset.zero_()
        apply, shape = self.freeze(), (-1, self.in_channels, *self._geometry.source_shape)
        predicted = [apply(part.view(shape).to(self.device)).cpu() for part in f.split(64)]
        offset = calibration.offset(f, u - torch.cat(predicted).flatten(2), self._geometry)
        self.offset.copy_(offset.view(self.offset.shape))

    def kernel_to_xarray(
        self, x: Sequence[ArrayLike] | None = None, y: Sequence[ArrayLike] | None = None
    ) -> xr.DataArray:
        """G on a grid or a slice. x and y give, per axis, a vector or one fixed coordinate.

        Both default to f's grid. In 2D, ``y=[0.5, 0.5]`` is the response to a central source.
        """

        @torch.no_grad()
        def values(x: np.ndarray, y: np.ndarray) -> np.ndarray:
            return self.kernel(torch.tensor(x), torch.tensor(y)).cpu().numpy()

        return kernel_array(values, self._geometry.sources, x, y, self.network.channels)
