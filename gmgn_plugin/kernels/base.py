"""The interface of a kernel: a trainable G(x, y), at any pair of points in its domain.

A model builds it as

    Kernel(dim, in_channels, out_channels, domain=, resolution=, self_term=, precision=, **options)

and the constructor's other keyword arguments are the model's `network` options. For every kernel,

    G at a pair does not depend on which other pairs are asked for;
    G is finite everywhere, on its diagonal too, and differentiable in its parameters;
    moving and stretching the domain with the points changes nothing;
    G(x, y) = G(y, x) if it declares itself `symmetric`.
"""

import inspect
from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np
import torch
from jaxtyping import Float
from torch import Tensor

from gmgn_plugin.module import Module
from gmgn_plugin.tables import Index, Table, picked
from gmgn_problems.errors import InputError, require_integer

_SET_BY_THE_MODEL = ("domain", "resolution", "self_term", "precision")


# (weights, unknowns): the weights' deviation from their mean is this times standard normals.
Prior = np.ndarray


class LinearPart(ABC):
    """Weights in which G is linear, so that they can be solved for.

    Their part of G[out, in] is the sum over k of weights[out, in, k] * basis()[k, 0].
    """

    # Whether gradient steps set these weights too. A solve then starts from them.
    trained = True

    @property
    def options(self) -> Mapping[str, Sequence[Any]]:
        """What `prior` takes: the values to choose from, with the one to try first in front."""
        return {}

    @abstractmethod
    def basis(self) -> "Kernel":
        """In double precision, with an output channel for each weight."""

    @abstractmethod
    def prior(self, **options: Any) -> Prior: ...

    @property
    @abstractmethod
    def weights(self) -> Tensor: ...

    @weights.setter
    @abstractmethod
    def weights(self, weights: Tensor) -> None: ...


class Kernel(Module, ABC):
    has_network = True
    symmetric = False
    reciprocal = False  # whether it is built to be symmetric, but for a small rest
    # Whether `near` is a closed form that costs far less than G, and on a grid holds for any y.
    has_shape = False
    features: tuple[str, ...] = ()
    singular_power: float | None = None  # of r in G at y = x, if it is given a singularity

    def __init__(
        self,
        dim: int,
        in_channels: int,
        out_channels: int,
        domain: Sequence[Sequence[float]] | None,
        self_term: bool,
        precision: str,
    ) -> None:
        super().__init__(precision)
        require_integer("dim", dim, 1)
        require_integer("in_channels", in_channels, 1)
        require_integer("out_channels", out_channels, 1)
        box = np.array([[-1, 1]] * dim if domain is None else domain, dtype=float)
        if box.shape != (dim, 2) or not (box[:, 0] < box[:, 1]).all():
            raise InputError(f"domain is {domain}. Give [low, high] for each of {dim} axes.")
        self.dim = dim
        self.channels = (out_channels, in_channels)
        self.self_term = self_term
        self.box = box
        self.half_sides = (box[:, 1] - box[:, 0]) / 2
        self._centre_and_half = Table(np.stack([box.mean(1), self.half_sides])[..., None])

    @classmethod
    def default_options(cls) -> dict[str, Any]:
        return {
            name: parameter.default
            for name, parameter in inspect.signature(cls.__init__).parameters.items()
            if parameter.kind is parameter.KEYWORD_ONLY and name not in _SET_BY_THE_MODEL
        }

    @abstractmethod
    def with_local_terms(self, x: Tensor, y: Tensor) -> tuple[Tensor, Tensor]:
        """G, and what a quadrature needs where y = x: (points, terms, out, in).

        With `self_term`, the last of the terms is c(x).
        """

    def forward(
        self, x: Float[Tensor, "points dim"], y: Float[Tensor, "points dim"]
    ) -> Float[Tensor, "points out in"]:
        return self.with_local_terms(x, y)[0]

    def among(self, x: Tensor, y: Tensor) -> Callable[[Index, Index], tuple[Tensor, Tensor]]:
        """`with_local_terms` at pairs of these points, which are given by their indices."""
        return lambda i, j: self.with_local_terms(picked(x.T, i).T, picked(y.T, j).T)

    def with_depths(self, x: list[Tensor], y: list[Tensor]) -> tuple[list[Tensor], list[Tensor]]:
        """Points for `near`, and after their axes anything costly that no weight changes."""
        return x, y

    def near(self, x: list[Tensor], y: list[Tensor], diagonal: Tensor) -> Tensor:
        """G for y close to x, or a cheaper function that differs from it by a smoother one.

        x and y have a tensor per axis, and broadcast to (rows, *points). `diagonal` has the local
        terms at each x. The result is (rows, *points, out, in).
        """
        both = torch.stack(torch.broadcast_tensors(*x, *y), dim=-1)
        return self(*both.flatten(0, -2).split(self.dim, dim=1)).unflatten(0, both.shape[:-1])

    def shape(self, x: list[Tensor], y: list[Tensor], diagonal: Tensor) -> Tensor:
        """As `near`, for any y on a grid."""
        return self.near(x, y, diagonal)

    def vanishes_at(self, x: Tensor) -> Tensor:
        """(points,): whether G(x, .) is zero whatever the weights, for x (points, dim)."""
        return x.new_zeros(len(x), dtype=torch.bool)

    def inside(self, points: list[Tensor]) -> Tensor | None:
        """Whether points, a tensor per axis, are within a curved wall that the kernel knows."""
        return None

    def starting_parts(self) -> list[LinearPart]:
        """The few weights to solve for before training, while the rest of G is still zero."""
        return []

    def linear_parts(self) -> list[LinearPart]:
        """Together they make up G, or there are none."""
        return []

    def interface_penalty(self, generator: torch.Generator | None = None) -> Tensor:
        """How far the kernel's pieces are from meeting where they should."""
        return self.device_buffer.new_zeros(())

    def _axes_to_unit(self, points: list[Tensor]) -> list[Tensor]:
        centres, halves = self._centre_and_half.values[..., 0].tolist()
        return [(axis - c) / h for axis, c, h in zip(points, centres, halves, strict=False)]

    def _to_unit(self, x: Tensor, y: Tensor) -> tuple[Tensor, Tensor]:
        """From (points, dim) in the domain to (dim, points) in [-1, 1], in float64."""
        self._require_pairs(x, y)
        return self._points_to_unit(x), self._points_to_unit(y)

    def _points_to_unit(self, points: Tensor) -> Tensor:
        centre, half = self._centre_and_half.on(points.device)
        return (points.T - centre) / half

    def _require_pairs(self, x: Tensor, y: Tensor) -> None:
        if x.ndim != 2 or x.shape[1] != self.dim or x.shape != y.shape:
            raise InputError(
                f"x and y must both be shaped (points, {self.dim}), "
                f"not {tuple(x.shape)} and {tuple(y.shape)}."
            )
