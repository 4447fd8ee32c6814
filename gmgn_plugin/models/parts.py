"""What a model is made of, the arguments that build it again, and the estimate of its error."""

import dataclasses
import hashlib
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from typing import Any

import numpy as np
import torch
from torch import Tensor

from gmgn_plugin.kernels import kernel_class
from gmgn_plugin.kernels.base import Kernel
from gmgn_plugin.models.origin import Origin
from gmgn_plugin.models.scaled_kernel import ScaledKernel, SharedAmongRanks
from gmgn_plugin.models.terms.low_rank import LowRankTerms
from gmgn_plugin.models.terms.modes import Modes
from gmgn_plugin.models.terms.parameters import ParameterBasis
from gmgn_plugin.models.terms.sources import SourceTerms
from gmgn_plugin.models.terms.tabulated import Tabulated
from gmgn_plugin.models.trust import Trust
from gmgn_plugin.module import Module, plain
from gmgn_plugin.native.eager import is_eager
from gmgn_plugin.operators.integral import Integral
from gmgn_plugin.operators.quadrature import QUADRATURES, Rules
from gmgn_plugin.operators.sums import build_sum
from gmgn_plugin.operators.sums.base import Sum
from gmgn_problems.boundary_data import shape_of_g
from gmgn_problems.errors import InputError, unknown
from gmgn_problems.spaces.geometry import Geometry


class ModelParts(Module):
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
        self.register_load_state_dict_post_hook(ModelParts._claim_old_trust)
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

    def _weights(self, mu: Any, batch: int = 1) -> Tensor:
        return self.basis(self.basis.checked(mu, batch, self.device))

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
