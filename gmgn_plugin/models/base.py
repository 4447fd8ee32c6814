"""What GreenMGNet and GreenLearning share: a kernel, its integral and an offset.

u(x) = integral of G(x, y) f(y) dy + u0(x)
"""

import inspect
import json
import warnings
import zipfile
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import torch
import xarray as xr
from jaxtyping import Float
from numpy.typing import ArrayLike
from torch import Tensor

from gmgn_plugin.fields import apply_in_kind, by_linearity, check_shape
from gmgn_plugin.kernels import kernel_class
from gmgn_plugin.models import calibration, regrid
from gmgn_plugin.models.export import kernel_array
from gmgn_plugin.models.scaled_kernel import ScaledKernel, SharedAmongRanks
from gmgn_plugin.models.trust import Coverage, Trust, UnfamiliarSourceWarning
from gmgn_plugin.module import Module, full_precision, geometry_from, plain
from gmgn_plugin.native.eager import is_eager
from gmgn_plugin.operators.frozen import FrozenOperator
from gmgn_plugin.operators.integral import Integral
from gmgn_plugin.operators.integrand import Integrand
from gmgn_plugin.operators.quadrature import QUADRATURES
from gmgn_plugin.operators.quadrature.base import Quadrature
from gmgn_plugin.operators.quadrature.self_term import WithSelfTerm
from gmgn_plugin.operators.sums.base import Sum
from gmgn_problems.errors import InputError, unknown
from gmgn_problems.formats import MODEL
from gmgn_problems.spaces.base import Domain
from gmgn_problems.spaces.geometry import Geometry, Vectors


def warn_if_unfamiliar(coverage: Coverage, domain: Domain, f: Tensor) -> None:
    if f.is_meta or not len(f) or not is_eager(f):
        return
    values = f.detach().cpu().to(torch.promote_types(f.dtype, torch.float64)).numpy()
    if message := coverage.warning(values, domain):
        warnings.warn(message, UnfamiliarSourceWarning, stacklevel=2)


class GreenModel(Module):
    __model_checkpoint_version__ = str(MODEL.version)
    # Each constructor's defaults are those of version 1, so old arguments need no change.
    __supported_model_checkpoint_version__ = {
        "1": "This model was saved in format 1. It opens whole; saving it writes today's format."
    }

    _gain: Tensor
    _local_gain: Tensor
    offset: Tensor
    p: Any

    def __init__(
        self,
        summation: Sum,
        default_kernel: str,
        channels: tuple[int, int],
        network: Mapping[str, Any] | None,
        self_term: bool | None,
        quadrature: str | None,
        precision: str,
        trust: Mapping[str, Any] | None,
    ) -> None:
        super().__init__(precision)
        self.trust = Trust.from_plain(plain(trust)) if trust else None
        geometry = summation.geometry
        given = {name: value for name, value in plain(network or {}).items() if value is not None}
        self.kernel_name = given.pop("kernel", default_kernel)
        kind = kernel_class(self.kernel_name)
        options = kind.default_options()
        for name in given.keys() - options.keys():
            raise unknown("network option", name, ["kernel", *options])
        options |= given
        self.quadrature_name = quadrature or "trapezoid"
        if self.quadrature_name not in QUADRATURES:
            raise unknown("quadrature", quadrature, QUADRATURES)
        if self_term is None:
            # Beyond 1D the kernel is infinite on its diagonal, where no sum of its values will do.
            self_term = geometry.dim > 1 and self.quadrature_name == "trapezoid"
        self._record(
            network={"kernel": self.kernel_name, **options},
            self_term=self_term,
            quadrature=self.quadrature_name,
        )
        self.in_channels, self.out_channels = channels
        self.network = kind(
            geometry.dim,
            *channels,
            domain=geometry.bounds.tolist(),
            resolution=geometry.resolution,  # type: ignore[call-arg]
            self_term=self_term,
            precision=precision,
            **options,
        )
        self.integral = Integral(summation, self._quadrature(geometry))
        self.register_buffer("_gain", torch.ones(self.network.channels))
        self.register_buffer("_local_gain", torch.full(self.network.channels, 1e-2))
        self.register_buffer("offset", torch.zeros(self.out_channels, *geometry.outputs.shape))
        self._integrand_class = ScaledKernel
        self.to(self.dtype)

    def load(self, file_name: Path | str, *args: Any, **kwargs: Any) -> None:
        """Take the weights of a saved model, which must be for the same domain and points."""
        if zipfile.is_zipfile(file_name):
            with zipfile.ZipFile(file_name) as archive:
                saved = json.loads(archive.read("args.json"))["__args__"]
            wanted = inspect.signature(Geometry.from_arguments).parameters
            theirs = geometry_from(**{name: saved.get(name) for name in wanted})
            if not self.geometry.is_like(theirs):
                raise InputError(
                    f"{file_name} is a model of f at {theirs.sources.describe()} and u at "
                    f"{theirs.outputs.describe()}, which is not this model's domain. Open it with "
                    "load_model."
                )
            self.trust = Trust.from_plain(saved["trust"]) if saved.get("trust") else None
        super().load(file_name, *args, **kwargs)

    def save(self, file_name: Path | str | None = None, *args: Any, **kwargs: Any) -> None:
        self.arguments()
        super().save(file_name, *args, **kwargs)

    def arguments(self) -> dict[str, Any]:
        """Those that build this model again, brought up to date."""
        self._record(trust=self.trust and self.trust.as_plain())
        return dict(self._args["__args__"])

    def _quadrature(self, geometry: Geometry) -> Quadrature:
        rule = QUADRATURES[self.quadrature_name](geometry)
        return WithSelfTerm(rule) if self.network.self_term else rule

    @property
    def geometry(self) -> Geometry:
        return self.integral.geometry

    @property
    def integrand(self) -> ScaledKernel:
        return self._integrand_class(self.network, self._gain, self._local_gain)

    @property
    def nonzero_offset(self) -> Tensor | None:
        return self.offset if self.offset.any() else None

    @contextmanager
    def sharing_pairs_among_ranks(self) -> Iterator[None]:
        """Within this, all ranks must call the model alike, and each does a part of the work."""
        self._integrand_class = SharedAmongRanks
        try:
            yield
        finally:
            self._integrand_class = ScaledKernel

    def kernel(
        self, x: Float[Tensor, "points dim"], y: Float[Tensor, "points dim"]
    ) -> Float[Tensor, "points out in"]:
        """G(x, y) in the data's units: the response at x to a unit source at y.

        x and y are (points, dim), and the result is (points, out, in).
        """
        x, y = torch.as_tensor(x), torch.as_tensor(y)
        return self.integrand.kernel(x.to(self.device), y.to(self.device)).to(x.device)

    @torch.no_grad()
    def kernel_std(
        self, x: Float[Tensor, "points dim"], y: Float[Tensor, "points dim"]
    ) -> Float[Tensor, "points out in"]:
        """How far `kernel` may be from the true G there: one standard deviation, in G's units."""
        if self.trust is None:
            raise InputError(
                "This model has no estimate of its error: it comes from release 0.1.0, from "
                "another recipe or from your own loop. Train it again with the default recipe."
            )
        kernel, gain = self.kernel(x, y), self._gain.cpu().double()
        x_array, y_array = (torch.as_tensor(p).detach().cpu().double().numpy() for p in (x, y))
        variance = self.trust.variance((kernel.cpu() / gain).numpy(), x_array, y_array)
        return (torch.from_numpy(variance).sqrt() * gain.abs()).to(kernel.device, kernel.dtype)

    def forward(
        self,
        f: Float[Tensor, "batch in *sources"],
        points: Tensor | None = None,
        *,
        offset: bool = True,
    ) -> Float[Tensor, "batch out *outputs"]:
        rows = None if points is None else torch.as_tensor(points).to(self.device)

        def integrate(f: Tensor) -> Tensor:
            if rows is None:
                return self.integral(self.integrand, f.to(self.dtype))
            matrix = self.integral.rows(self.integrand, rows)
            return self.integral.apply_rows(matrix, rows, f.to(self.dtype))

        def respond(f: Tensor) -> Tensor:
            check_shape(f, self.in_channels, self.geometry.sources.shape)
            if rows is None and self.trust and not (self.training or torch.compiler.is_compiling()):
                warn_if_unfamiliar(self.trust.coverage, self.geometry.sources, f)
            with full_precision(f.device):
                u = by_linearity(integrate, f)
            if not offset:
                return u
            return u + (self.offset if rows is None else self.offset.flatten(1)[:, rows])

        return apply_in_kind(respond, f, self.device)

    @torch.no_grad()
    def freeze(
        self,
        grid_shape: Sequence[int] | None = None,
        *,
        coordinates: Vectors | None = None,
        output_coordinates: Vectors | None = None,
        mask: Vectors | None = None,
        points: Vectors | None = None,
        cells: Vectors | None = None,
        weights: Vectors | None = None,
        vertices: Vectors | None = None,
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
        points, cells, weights, vertices : array, optional
            Another mesh of the same domain, or bare points, as the constructor takes them.
        """
        target = self.geometry_for(
            grid_shape=grid_shape,
            coordinates=coordinates,
            output_coordinates=output_coordinates,
            mask=mask,
            points=points,
            cells=cells,
            weights=weights,
            vertices=vertices,
        )
        frozen = self.freeze_on(target, self.integrand, self.nonzero_offset)
        if self.trust is not None:
            check = partial(warn_if_unfamiliar, self.trust.coverage, target.sources)
            frozen.check_sources_with(check)
        return frozen

    def geometry_for(self, **arguments: Any) -> Geometry:
        """From the arguments of `freeze`."""
        # Plain weights on a plain box end where the new grid does, as they always have.
        return regrid.new_geometry(self.geometry, self.quadrature_name != "trapezoid", arguments)

    @torch.no_grad()
    def freeze_on(
        self, target: Geometry, integrand: Integrand, offset: Tensor | None = None
    ) -> FrozenOperator:
        """This model's integral of `integrand`, which is its own or made from that."""
        with full_precision(self.device):
            if target is self.geometry:
                return self.integral.freeze(integrand, offset)
            return regrid.freeze_on(target, self.integral, self._quadrature, integrand, offset)

    def checked_pairs(self, f: ArrayLike | Tensor, u: ArrayLike | Tensor) -> tuple[Tensor, Tensor]:
        """(sample, channel, point) in float64 on the CPU; u is NaN outside the domain."""
        f, u = (torch.as_tensor(values).detach().cpu().double() for values in (f, u))
        sources, outputs = self.geometry.sources, self.geometry.outputs
        check_shape(f, self.in_channels, sources.shape)
        check_shape(u, self.out_channels, outputs.shape)
        if len(f) != len(u) or not len(f):
            raise InputError(f"f has {len(f)} samples and u {len(u)}. Give one or more pairs.")
        f = f.flatten(2).where(torch.tensor(sources.inside), 0)
        u = u.flatten(2).where(torch.tensor(outputs.inside), torch.nan)
        if not f.isfinite().all() or u.isinf().any() or u.isnan().all():
            raise InputError("f must be finite, and u finite or, for some missing readings, NaN.")
        return f, u

    @torch.no_grad()
    def fit_scaling(self, f: ArrayLike | Tensor, u: ArrayLike | Tensor) -> None:
        """Before training, set the gains from the pairs, so that their units do not matter."""
        f, u = self.checked_pairs(f, u)
        gain, local_gain = calibration.gains(f, u, self.geometry.sources.volumes)
        self._gain.copy_(gain)
        self._local_gain.copy_(local_gain)

    @torch.no_grad()
    def scale_gains(self, factors: ArrayLike) -> None:
        """By input channel, where some are expected to matter less than others."""
        for gain in self._gain, self._local_gain:
            gain *= gain.new_tensor(factors)

    @torch.no_grad()
    def fit_offset(self, f: ArrayLike | Tensor, u: ArrayLike | Tensor) -> None:
        """After training, set `offset` to the u0 that the pairs show, or to zero if none."""
        f, u = self.checked_pairs(f, u)
        self.offset.zero_()
        apply = self.freeze()
        batches = f.unflatten(2, self.geometry.sources.shape).split(64)
        predicted = torch.cat([apply(batch) for batch in batches]).flatten(2)
        offset = calibration.offset(f, u - predicted, self.geometry.outputs)
        self.offset.copy_(offset.view(self.offset.shape))

    def kernel_to_xarray(
        self, x: Sequence[ArrayLike] | None = None, y: Sequence[ArrayLike] | None = None
    ) -> xr.DataArray:
        """G on a grid or a slice. x and y give, per axis, a vector or one fixed coordinate.

        Both default to f's grid, or to one over its mesh. In 2D, ``y=[0.5, 0.5]`` is the response
        to a central source.
        """

        @torch.no_grad()
        def values(x: np.ndarray, y: np.ndarray) -> np.ndarray:
            return self.kernel(torch.tensor(x), torch.tensor(y)).numpy()

        return kernel_array(values, self.geometry.axes_across, x, y, self.network.channels)
