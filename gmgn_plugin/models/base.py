"""The model: a sum of terms.

    u = integral of G(x, y; mu) f(y) dy  +  H(mu) g  +  u0(mu)

The integral is made of the source's terms (terms/sources.py), which share one network, quadrature
and sum. What depends on g, and a u0 that is complex or depends on mu, has low rank
(terms/low_rank.py). A system with memory also has modes (terms/modes.py).
`GreenMGNet`, `GreenLearning` and `GreenSystem` only construct this model.
"""

import copy
import dataclasses
import hashlib
import warnings
from collections.abc import Callable, Iterator, Mapping, Sequence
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
from torch.nn.utils import parameters_to_vector

from gmgn_plugin.devices import from_the_host
from gmgn_plugin.familiarity import UnfamiliarSourceWarning, warn_if_unfamiliar
from gmgn_plugin.fields import as_tensor, check_shape
from gmgn_plugin.kernels import kernel_class
from gmgn_plugin.kernels.base import Kernel
from gmgn_plugin.models import calibration, regrid
from gmgn_plugin.models.export import kernel_array
from gmgn_plugin.models.origin import Origin
from gmgn_plugin.models.scaled_kernel import ScaledKernel, SharedAmongRanks, WholeKernel
from gmgn_plugin.models.terms.low_rank import LowRankTerms
from gmgn_plugin.models.terms.modes import Modes
from gmgn_plugin.models.terms.parameters import ParameterBasis
from gmgn_plugin.models.terms.sources import SourceTerms
from gmgn_plugin.models.terms.tabulated import Tabulated
from gmgn_plugin.models.trust import Trust
from gmgn_plugin.module import Module, full_precision, plain, saved_arguments
from gmgn_plugin.native.eager import is_eager
from gmgn_plugin.operators.frozen import FrozenOperator
from gmgn_plugin.operators.frozen.low_rank import checked_boundary_data, respond_in_kind
from gmgn_plugin.operators.integral import Integral
from gmgn_plugin.operators.integrand import Integrand
from gmgn_plugin.operators.quadrature import QUADRATURES, Rules
from gmgn_plugin.operators.row_product import RowProduct
from gmgn_plugin.operators.sums import build_sum
from gmgn_plugin.operators.sums.base import Sum
from gmgn_problems.boundary_data import shape_of_g
from gmgn_problems.errors import InputError, log, unknown
from gmgn_problems.formats import MODEL
from gmgn_problems.loads import require_known_loads
from gmgn_problems.memory import Memory
from gmgn_problems.spaces.geometry import Geometry, Vectors

# A model that leaves less of u than this has been trained. No constant kernel comes so close.
TRAINED = 0.3


def _in_numpy(values: Any) -> Any:
    if values is None:
        return None
    return np.asarray(values.detach().cpu() if isinstance(values, Tensor) else values, float)


def _like(values: np.ndarray, tensor: Tensor) -> Tensor:
    dtype = tensor.dtype.to_complex() if np.iscomplexobj(values) else tensor.dtype
    return torch.tensor(values).to(tensor.device, dtype)


@dataclasses.dataclass(frozen=True)
class InForward:
    """In place of f: a loss's own use of the model, which DDP sees only within `forward`."""

    job: Callable[[], Any]


class GreenModel(Module):
    __model_checkpoint_version__ = str(MODEL.version)
    # Each constructor's defaults are those of version 1, so old arguments need no change.
    __supported_model_checkpoint_version__ = {
        str(version): f"This model was saved in format {version}. It opens whole; saving it "
        "writes today's format."
        for version in range(1, MODEL.version)
    }

    _gain: Tensor
    _local_gain: Tensor
    offset: Tensor
    training_points: Tensor
    # What a system has besides is set by its constructor.
    source_terms = SourceTerms()
    boundary_points = np.zeros((0, 0))
    boundary_channels = 1
    has_kernel = True  # false if f never varied, so that there is no G to learn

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
        origin: Mapping[str, Any] | None,
    ) -> None:
        super().__init__(precision)
        geometry = summation.geometry
        given = {name: value for name, value in plain(network or {}).items() if value is not None}
        self.kernel_name = given.pop("kernel", default_kernel)
        defaults = kernel_class(self.kernel_name).default_options()
        for name in given.keys() - defaults.keys():
            raise unknown("network option", name, ["kernel", *defaults])
        self.network_options = defaults | given
        self.quadrature_name = quadrature or ("points" if geometry.is_at_sites else "trapezoid")
        if self.quadrature_name not in QUADRATURES:
            raise unknown("quadrature", quadrature, QUADRATURES)
        if self_term is None:
            # Beyond 1D the kernel is infinite on its diagonal, where no sum of its values will do.
            self_term = geometry.dim > 1 and self.quadrature_name == "trapezoid"
        self.in_channels, self.out_channels = channels
        self.network = self._new_network(geometry, self_term, precision)
        self.integral = Integral(summation, self._rules.on(geometry))
        self.register_buffer("_gain", torch.ones(self.network.channels))
        self.register_buffer("_local_gain", torch.full(self.network.channels, 1e-2))
        self.register_buffer("offset", torch.zeros(self.out_channels, *geometry.outputs.shape))
        self.tabulated = Tabulated(geometry)
        self.modes = Modes(geometry)
        self.low_rank: LowRankTerms | None = None
        self.origin = Origin(**plain(origin)) if origin else None
        self._trust = Trust.from_plain(plain(trust)) if trust else None
        self._integrand_class = ScaledKernel
        self.register_load_state_dict_post_hook(GreenModel._claim_old_trust)
        self.to(self.dtype)

    def _new_network(self, geometry: Geometry, self_term: bool, precision: str) -> Kernel:
        return kernel_class(self.kernel_name)(
            geometry.dim,
            self.in_channels * self.source_terms.count,
            self.out_channels,
            domain=geometry.bounds.tolist(),
            resolution=geometry.resolution,  # type: ignore[call-arg]
            self_term=self_term,
            precision=precision,
            **self.network_options,
        )

    def use_network(self, options: Mapping[str, Any]) -> None:
        """A new kernel of the same kind, for one whose options are what a solve has found."""
        self.network_options |= options
        precision = self.arguments()["precision"]
        network = self._new_network(self.geometry, self.network.self_term, precision)
        self.network = network.to(self.device).train(self.training)

    @property
    def _rules(self) -> Rules:
        return Rules(self.quadrature_name, self.network.singular_power, self.network.self_term)

    def _draw_training_points(self, share: float) -> None:
        if not 0 < share <= 1:
            raise InputError(f"p is {share}. Give a share above 0 and at most 1.")
        inside = torch.tensor(self.geometry.outputs.inside.nonzero()[0])
        chosen = torch.randperm(len(inside))[: max(1, round(share * len(inside)))]
        self.register_buffer("training_points", inside[chosen.sort().values])

    # Its parts.

    @property
    def geometry(self) -> Geometry:
        return self.integral.geometry

    @property
    def integrand(self) -> ScaledKernel:
        """The kernels of the source's terms."""
        return self._integrand_class(self.network, self._gain, self._local_gain, self.tabulated)

    @property
    def basis(self) -> ParameterBasis:
        return self.source_terms.basis

    @property
    def is_complex(self) -> bool:
        return self.source_terms.is_complex

    @property
    def g_shape(self) -> tuple[int, ...]:
        """Of one sample."""
        return shape_of_g(self.boundary_channels, len(self.boundary_points))

    @property
    def nonzero_offset(self) -> Tensor | None:
        return self.offset if self.offset.any() else None

    @property
    def loads(self) -> str:
        """What it takes a number in f for: "density", "cells" or "points"."""
        return self.integral.quadrature.loads

    @property
    def levels(self) -> int:
        return self.integral.sum.settings.levels

    @property
    def correction_range(self) -> int:
        return self.integral.sum.settings.correction_range

    @property
    def p(self) -> float:
        """The share of all pairs of points at which the kernel is evaluated."""
        return self._given["__args__"].get("p") or self.integral.sum.p

    def use_tolerance(self, tolerance: float | None) -> None:
        if tolerance is not None and not 0 < tolerance < 1:
            raise InputError(f"tolerance is {tolerance}. Give a relative error, such as 1e-4.")
        self.integral.tolerance = tolerance
        self.integral.is_graded = bool(self.origin and self.origin.is_graded)

    def use_sum(self, levels: int, correction_range: int, order: int | None = None) -> None:
        """Change MLMI's settings, and nothing else."""
        own = self.integral.sum.settings
        order = order or own.order
        if (levels, correction_range, order) == own[:3]:
            return
        summation = build_sum(self.geometry, levels, correction_range, order)
        self.integral = self.integral.like_it(summation, self.integral.quadrature)

    @contextmanager
    def sharing_pairs_among_ranks(self) -> Iterator[None]:
        """Within this, all ranks must call the model alike, and each does a part of the work."""
        self._integrand_class = SharedAmongRanks
        try:
            yield
        finally:
            self._integrand_class = ScaledKernel

    # The estimate of its error.

    @property
    def trust(self) -> Trust | None:
        """None if there is no estimate, or if G has changed since it was made."""
        if self._trust is None or self.device.type == "meta" or not is_eager(*self.parameters()):
            return None
        if self._trust.digest == self._digest():
            return self._trust
        return None

    @trust.setter
    def trust(self, trust: Trust | None) -> None:
        self._trust = trust and dataclasses.replace(trust, digest=self._digest())

    def _digest(self) -> str:
        """Of all that G depends on. In single precision, so that a change of that is no change."""
        tensors = [*self.network.state_dict().values(), self._gain, self._local_gain]
        tensors += self.tabulated.buffers()
        values = torch.cat([tensor.flatten().float() for tensor in tensors])
        return hashlib.sha256(values.cpu().numpy().tobytes()).hexdigest()

    def _claim_old_trust(self, incompatible_keys: object) -> None:
        if self._trust and self._trust.digest is None:
            self.trust = self._trust

    # Checkpoints.

    def _current_arguments(self) -> dict[str, Any]:
        current = super()._current_arguments() | {
            "network": {"kernel": self.kernel_name} | self.network_options,
            "self_term": self.network.self_term,
            "quadrature": self.quadrature_name,
            "levels": self.levels,
            "correction_range": self.correction_range,
            "order": self.integral.sum.settings.order,
            "tolerance": self.integral.tolerance,
            "low_rank": self.low_rank and self.low_rank.arguments(),
            "trust": self.trust,
            "origin": self.origin,
        }
        return {name: current[name] for name in current.keys() & self._given["__args__"].keys()}

    def arguments(self) -> dict[str, Any]:
        """Those that build this model again."""
        return self._args["__args__"]

    @classmethod
    @from_the_host
    def from_arguments(cls, version: object, arguments: dict[str, Any]) -> "GreenModel":
        """As a file of that version has them. The weights are then still to be loaded."""
        with torch.random.fork_rng(devices=[]):
            return cls(**cls._backward_compat_arg_mapper(str(version), arguments))

    @from_the_host
    def load(self, file_name: Path | str, *args: Any, **kwargs: Any) -> None:
        """Become the saved model, which must be for the same points and have as many weights.

        The parameters stay the same objects, so an optimiser that holds them goes on working.
        """
        name, version, arguments = saved_arguments(file_name)
        if name != type(self).__name__:
            raise InputError(f"{file_name} holds a {name}. Open it with load_model.")
        saved = self.from_arguments(MODEL.readable(version, file_name), arguments)
        if not self.geometry.is_like(saved.geometry):
            raise InputError(
                f"{file_name} is a model of f at {saved.geometry.sources.describe()} and u at "
                f"{saved.geometry.outputs.describe()}, which is not this model's domain. Open it "
                "with load_model."
            )
        own = dict(self.network.named_parameters())
        theirs = dict(saved.network.named_parameters())
        if {k: v.shape for k, v in own.items()} != {k: v.shape for k, v in theirs.items()}:
            raise InputError(f"{file_name} has another network. Open it with load_model.")
        saved.to(self.device, self.dtype).network.to(self.network.dtype).train(self.training)
        for path, parameter in own.items():
            owner, _, leaf = path.rpartition(".")
            saved.network.get_submodule(owner).register_parameter(leaf, parameter)
        hooks = {name: value for name, value in vars(self).items() if "_hooks" in name}
        self.__dict__.update(vars(saved) | hooks | {"training": self.training})
        super().load(file_name, *args, **kwargs)

    # G.

    def _weights(self, mu: Any, batch: int = 1) -> Tensor:
        return self.basis(self.basis.checked(mu, batch, self.device))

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
            added = self.modes.kernel(*map(_in_numpy, (x, y, frequency)))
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
        x, y, t = map(_in_numpy, (x, y, t))
        still_to_come = self.modes.still_to_come(x, y, t)
        steady = self.kernel(x, y)
        return (steady - _like(still_to_come, steady)) * _like(t > 0, steady)[..., None, None]

    @torch.no_grad()
    @from_the_host
    def simulate(self, f: ArrayLike | Tensor, t: ArrayLike | Tensor) -> np.ndarray:
        """u from rest, for records f (records, times, in_channels, *grid) at the times t.

        Examples
        --------
        >>> import numpy as np
        >>> from gmgn_plugin import train
        >>> from gmgn_problems import generate
        >>> model, _ = train(generate("heat1d", grid=33, test=2))
        >>> model.simulate(np.ones((1, 500, 1, 33)), np.linspace(0, 5, 500)).shape
        (1, 500, 1, 33)
        """
        f = _in_numpy(f)
        memory = Memory("t", _in_numpy(t))
        if f.shape[1:2] != memory.values.shape:
            raise InputError(
                f"f is shaped {f.shape}, but there are {memory.describe()}. Give it as "
                "(records, times, channels, *grid)."
            )
        frozen = self.freeze_on(self.geometry, self.integrand, self.nonzero_offset)
        return self.modes.simulated(f, memory.values, frozen)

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
            of_modes = self.modes.variance(*map(_in_numpy, (x, y, frequency)))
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

    # u.

    def integrate(self, inputs: Tensor, rows: Tensor | None = None) -> Tensor:
        """The sum of the source's terms, from their real `inputs`, on the device of those."""
        f = inputs.to(self.device, self.dtype)
        with full_precision(self.device):
            if rows is None:
                return self.integral(self.integrand, f).to(inputs.device)
            at_rows = RowProduct(self.integral, f)(self.integrand, rows.to(self.device))
            return at_rows.u.to(inputs.device)

    @from_the_host
    def forward(
        self,
        f: Any = None,
        points: Tensor | None = None,
        *,
        g: Any = None,
        mu: Any = None,
        offset: bool = True,
    ) -> Any:
        if isinstance(f, InForward):
            with full_precision(self.device):
                return f.job()
        rows = None if points is None else as_tensor(points).to(self.device)
        integrate = partial(self.integrate, rows=rows)
        warns = rows is None and not self.training
        return self.respond(f, g, mu, integrate, self.geometry, rows, offset, warns)

    def respond(
        self,
        f: Any,
        g: Any,
        mu: Any,
        integrate: Callable[[Tensor], Tensor],
        target: Geometry,
        rows: Tensor | None = None,
        offset: bool = True,
        warns: bool = False,
        loads: str | None = None,
    ) -> Any:
        """The sum of all terms on `target`, where `integrate` gives that of the source's."""

        def at_rows(fields: Tensor) -> Tensor:
            if rows is None:
                return fields
            return fields.flatten(2)[:, :, rows]

        def add_up(given: Tensor | None, g: Any) -> Tensor:
            if given is not None:
                check_shape(given, self.in_channels, target.sources.shape)
                if warns and is_eager(given) and (trust := self.trust):
                    warn_if_unfamiliar(trust.coverage, target.sources, given)
            g = checked_boundary_data(g, self.g_shape, given, self.device)
            weights = self._weights(mu, len(g))
            f = given
            if f is None:
                f = self.offset.new_zeros(len(g), self.in_channels, *target.sources.shape)
            f = f.to(torch.promote_types(f.dtype, self.dtype))
            terms = []
            if self.has_kernel:
                terms.append(self.source_terms.response(integrate, f, weights))
            else:  # so that a loop which trains it has a gradient, of zero
                terms.append(0 * parameters_to_vector(self.parameters()).sum())
            if offset:
                terms.append(at_rows(regrid.moved(self.offset, self.geometry, target)[None]))
            if self.low_rank:
                low_rank = self.low_rank.at(
                    weights, self.geometry, target, self.boundary_points, loads or self.loads
                )
                low_rank.check(given, g)
                u = low_rank.response(f, g, offset)
                u = u.to(f.real.dtype.to_complex() if u.is_complex() else f.dtype)
                terms.append(at_rows(u.view(len(f), self.out_channels, *target.outputs.shape)))
            if self.modes.are_in_the_steady_kernel:
                shares = self._rules.on(target, loads).weights
                u = self.modes.low_rank(target, shares).response(f, g).to(f.dtype)
                terms.append(at_rows(u.view(len(f), self.out_channels, *target.outputs.shape)))
            return sum(terms[1:], terms[0])

        return respond_in_kind(add_up, f, g, self.device)

    @torch.no_grad()
    @from_the_host
    def affine_response(self, g: np.ndarray, mu: Any = None) -> np.ndarray:
        """H g + u0 on the model's own points, for any g (batch, *g_shape)."""

        def nothing(inputs: Tensor) -> Tensor:
            return inputs.new_zeros(len(inputs), *self.offset.shape)

        with warnings.catch_warnings(action="ignore", category=UnfamiliarSourceWarning):
            if len(self.boundary_points):
                return self.respond(None, g, mu, nothing, self.geometry)
            f = np.zeros((len(g), self.in_channels, *self.geometry.sources.shape))
            return self.respond(f, None, mu, nothing, self.geometry)

    @torch.no_grad()
    @from_the_host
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
        sensors: Vectors | None = None,
        loads: str | None = None,
        mu: Any = None,
        frequency: float | None = None,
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
            For point loads, any points will do.
        sensors : array (points, dim), optional
            Where u is wanted, if not at f's points.
        loads : str, optional
            A number in f is a smooth "density", one that is constant on "cells", or a whole force
            at "points". By default it is what it was in training.
        mu : number or array, optional
            For a family, the one member to freeze.
        frequency : float, optional
            For a model with memory, in cycles. The operator then maps complex amplitudes, and has
            no offset. Without it, it is the steady one.

        Examples
        --------
        >>> import numpy as np
        >>> from gmgn_plugin import train
        >>> model, _ = train("poisson1d")
        >>> u = model.freeze([1025])(np.ones((1, 1, 1025)))  # -u'' = 1, on a finer grid
        >>> round(u.max().item(), 4)
        0.125
        """
        of_mu = self._weights(mu)
        target = self.geometry_for(
            loads,
            sensors=sensors,
            grid_shape=grid_shape,
            coordinates=coordinates,
            output_coordinates=output_coordinates,
            mask=mask,
            points=points,
            cells=cells,
            weights=weights,
            vertices=vertices,
        )
        integrand = self.source_terms.integrand(self.integrand, of_mu[0])
        offset = self.nonzero_offset if frequency is None else None
        frozen = self.freeze_on(target, integrand, offset, loads)
        frozen.is_complex = self.is_complex
        if frozen.loads == "density" and target.shares_grid:
            frozen.by_cells = self._later_by_cells(target, integrand)
        if self.low_rank:
            frozen.add(
                self.low_rank.at(of_mu, self.geometry, target, self.boundary_points, frozen.loads)
            )
        if frequency is not None or self.modes.are_in_the_steady_kernel:
            frozen.add(self.modes.low_rank(target, frozen.source_weights, frequency))
        if trust := self.trust:
            frozen.warn_beyond(trust.coverage)
        return frozen

    def _later_by_cells(
        self, target: Geometry, integrand: Integrand
    ) -> Callable[[], FrozenOperator]:
        """What freezes the kernel as it is now by the rule for cells, should that be asked for."""
        snapshot = copy.deepcopy(integrand, {id(self.geometry): self.geometry})
        return partial(regrid.freeze_on, target, self.integral, self._rules, "cells", snapshot)

    def geometry_for(self, loads: str | None = None, **arguments: Any) -> Geometry:
        """From the arguments of `freeze`."""
        require_known_loads(loads)
        # Plain weights on a plain box end where the new grid does, as they always have.
        to_the_walls = self.quadrature_name != "trapezoid" or not self.has_kernel
        return regrid.new_geometry(self.geometry, to_the_walls, loads or self.loads, arguments)

    @torch.no_grad()
    def freeze_on(
        self,
        target: Geometry,
        integrand: Integrand,
        offset: Tensor | None = None,
        loads: str | None = None,
    ) -> FrozenOperator:
        """This model's integral of `integrand`, which is its own or made from that."""
        with full_precision(self.device):
            if not self.has_kernel:
                return regrid.zero_operator(target, integrand)
            if target is self.geometry and loads in (None, self.loads):
                return self.integral.freeze(integrand, offset)
            return regrid.freeze_on(target, self.integral, self._rules, loads, integrand, offset)

    # What it takes from pairs in closed form.

    def checked_pairs(self, f: ArrayLike | Tensor, u: ArrayLike | Tensor) -> tuple[Tensor, Tensor]:
        """Real pairs of the source's terms, as `calibration.checked` gives them."""
        return calibration.checked(f, u, self.geometry, self.network.channels)

    @torch.no_grad()
    @from_the_host
    def fit_scaling(self, f: ArrayLike | Tensor, u: ArrayLike | Tensor) -> None:
        """Set the gains from the pairs, so that their units do not matter.

        A model that already fits them is left as it is, as other gains would make another G.

        Examples
        --------
        >>> import torch
        >>> from gmgn_plugin import GreenMGNet
        >>> f = torch.randn(10, 1, 33)
        >>> model = GreenMGNet([33])
        >>> model.fit_scaling(f, 1e6 * f.cumsum(2))
        >>> model(f).abs().max().item() > 1e3
        True
        """
        f, u = self.checked_pairs(f, u)
        rows = calibration.observed_points(u, 32)
        seen = u[:, :, rows] - u[:, :, rows].nanmean(0)
        missed = self.integrate(f - f.mean(0), rows) - seen
        if self.trust or missed.square().nanmean() < TRAINED**2 * seen.square().nanmean():
            log.warning("Note: the model has been trained, so fit_scaling leaves it as it is.")
            return
        self.use_gains(*self.gains_for(f, u))

    def gains_for(self, f: Tensor, u: Tensor) -> tuple[Tensor, Tensor]:
        """From `checked_pairs`."""
        unit = torch.tensor(self.integral.quadrature.unit_density)
        return calibration.gains(f / unit.where(unit > 0, 1), u, self.geometry.sources.volumes)

    @torch.no_grad()
    def use_gains(self, gain: Tensor, local_gain: Tensor) -> None:
        self._gain.copy_(gain)
        self._local_gain.copy_(local_gain)

    @torch.no_grad()
    def scale_gains(self, factors: ArrayLike) -> None:
        """By input channel, where some are expected to matter less than others."""
        for gain in self._gain, self._local_gain:
            gain *= gain.new_tensor(factors)

    @torch.no_grad()
    @from_the_host
    def fit_offset(
        self, f: ArrayLike | Tensor, u: ArrayLike | Tensor, summed: FrozenOperator | None = None
    ) -> None:
        """After training, set `offset` to the u0 that the pairs show, or to zero if none.

        `summed` is the model's integral frozen, if the caller has that already.

        Examples
        --------
        >>> import torch
        >>> from gmgn_plugin import GreenMGNet
        >>> f = torch.randn(10, 1, 33)
        >>> model = GreenMGNet([33])
        >>> model.fit_offset(f, model(f).detach() + 20)
        >>> round(model.offset.mean().item(), 3)
        20.0
        """
        f, u = self.checked_pairs(f, u)
        summed = summed or self.freeze_on(self.geometry, self.integrand)
        batches = f.unflatten(2, self.geometry.sources.shape).split(64)
        predicted = torch.cat([summed(batch) for batch in batches]).flatten(2)
        offset = calibration.offset(f, u - predicted, self.geometry.outputs)
        self.offset.copy_(offset.view(self.offset.shape))
