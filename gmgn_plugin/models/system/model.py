"""The model for data that are complex, or have boundary data or a parameter."""

import dataclasses
import inspect
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import torch
from torch import Tensor

from gmgn_plugin.compat import system_files
from gmgn_plugin.models.base import GreenModel
from gmgn_plugin.models.green_learning import GreenLearning
from gmgn_plugin.models.green_mgnet import GreenMGNet
from gmgn_plugin.models.terms.low_rank import LowRankTerms
from gmgn_plugin.models.terms.parameters import ParameterBasis
from gmgn_plugin.models.terms.sources import SourceTerms
from gmgn_plugin.module import geometry_from, plain
from gmgn_plugin.operators.sums import build_sum


class GreenSystem(GreenModel):
    """What `design` and `train` return for such data. It is not built by hand.

    It is `GreenMGNet` with more terms, or `GreenLearning` if `augmented` is given.

    Forward
    -------
    f : Tensor or array, optional
        (batch, in_channels, *grid). Without it the source is zero, or the one that never varied.
    g : Tensor or array
        (batch, boundary points) or (batch, channels, boundary points), as in training.
    mu : number, Tensor or array
        For a family: one value, or one for each sample. Gradients flow to it.

    Outputs
    -------
    Tensor or array
        (batch, out_channels, *grid), where f was.

    Examples
    --------
    >>> import numpy as np
    >>> from gmgn_plugin import train
    >>> from gmgn_problems import from_arrays
    >>> g = np.random.default_rng(0).normal(size=(20, 2))  # the two ends of a rod
    >>> x = np.linspace(0, 1, 33)
    >>> model, _ = train(from_arrays(None, g @ [1 - x, x], x=x, g=g))
    >>> round(model(g=np.array([[1.0, 3.0]]))[0, 0, 16].item(), 3)
    2.0
    """

    def __init__(
        self,
        geometry: Mapping[str, Any],
        in_channels: int,
        out_channels: int,
        is_complex: bool,
        basis: Mapping[str, Any],
        boundary_points: Sequence[Sequence[float]],
        has_kernel: bool,
        low_rank: Mapping[str, Any] | None = None,
        augmented: bool | None = None,
        p: float | None = None,
        levels: int | None = None,
        correction_range: int | None = None,
        order: int = 4,
        tolerance: float | None = None,
        network: Mapping[str, Any] | None = None,
        self_term: bool | None = None,
        quadrature: str | None = None,
        precision: str = "float32",
        trust: Mapping[str, Any] | None = None,
        origin: Mapping[str, Any] | None = None,
        boundary_channels: int = 1,
    ) -> None:
        places = geometry_from(**geometry)
        self.source_terms = SourceTerms(is_complex, ParameterBasis.from_plain(plain(basis)))
        self.boundary_points = np.array(boundary_points, float).reshape(-1, places.dim)
        self.boundary_channels = boundary_channels
        self.has_kernel = has_kernel
        is_dense = augmented is not None and has_kernel
        summation = build_sum(places, 0 if is_dense else levels, correction_range, order)
        kernel = "mlp" if augmented is False else "augnn"
        channels = in_channels, out_channels
        super().__init__(
            summation, kernel, channels, network, self_term, quadrature, precision, trust, origin
        )
        self.use_tolerance(tolerance)
        if is_dense:
            self._draw_training_points(1.0 if p is None else p)
        if low_rank:
            self.low_rank = LowRankTerms(**low_rank).to(self.dtype)
        self.register_load_state_dict_pre_hook(system_files.rename_weights)

    @classmethod
    def _backward_compat_arg_mapper(cls, version: str, args: dict[str, Any]) -> dict[str, Any]:
        if version == "2":
            return system_files.arguments_from_2(args)
        return args

    def forward(  # type: ignore[override]
        self,
        f: Any = None,
        g: Any = None,
        mu: Any = None,
        *,
        points: Tensor | None = None,
        offset: bool = True,
    ) -> Any:
        return super().forward(f, points, g=g, mu=mu, offset=offset)

    @property
    def core(self) -> GreenModel | None:
        """The source's terms as a real model, with an input channel for each; None with no G.

        It shares this model's weights.
        """
        if not self.has_kernel:
            return None
        given = self.arguments()
        kind = GreenMGNet if given["augmented"] is None else GreenLearning
        wanted = inspect.signature(kind.__init__).parameters.keys() - {"trust", "origin"}
        arguments = {name: given[name] for name in wanted & given.keys()} | given["geometry"]
        with torch.random.fork_rng(devices=[]):
            core = kind(**arguments | {"in_channels": self.network.channels[1]}).to(self.device)
        core.network = self.network
        core.integral = self.integral
        core.tabulated = self.tabulated
        for name, buffer in self.named_buffers(recurse=False):
            setattr(core, name, buffer)
        if trust := self.trust:
            coverage = trust.coverage.repeated(self.source_terms.count)
            core.trust = dataclasses.replace(trust, coverage=coverage)
        return core.train(self.training)
