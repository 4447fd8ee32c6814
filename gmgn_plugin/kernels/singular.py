"""A kernel for 2D and 3D that is given the shape of its singularity.

    G(x, y) = a(x, y) sum_t (c_t + N_t(x, y)) S_t(x, y; M) + R(x, y)

The shapes S_t are a point source and its images (point_source.py), c_t are constants, and N_t are
outputs of a network on pairs. A second, small network on single points describes the medium: its
metric M, and the amplitude a = exp(s(x) + t(y)), by which a varying medium or a drift scales G.
R is a smooth series, which is solved for last (smooth_rest.py).

Smooth sources cannot show what G does at r = 0, so a network left to itself only guesses. With the
shape given, the networks have smooth functions to learn. Nothing here depends on a grid's spacing.
"""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import torch
from torch import Tensor, nn

from gmgn_plugin.kernels.base import Kernel, LinearPart, Prior
from gmgn_plugin.kernels.layers import Layers
from gmgn_plugin.kernels.point_source import PointSource, Separation
from gmgn_plugin.kernels.smooth_rest import SmoothRest
from gmgn_plugin.kernels.source_inputs import Described, PointInputs, pair_inputs
from gmgn_plugin.module import full_precision
from gmgn_plugin.tables import Index, picked

MEDIUM_WIDTH = 32
MEDIUM_DEPTH = 2
ON_THE_WALL = 1e-6  # in half sides


class Singular(Kernel):
    """The parameters that are not listed are those of `AugNN`.

    Parameters
    ----------
    walls : list of [low, high], optional
        For each axis, whether u is "zero" on each wall, "clamped" with its slope too, "free" of
        that, or "periodic"; "none" is a wall that lies outside the domain. By default all are free.
    outline : dict, optional
        A curved boundary: the arguments of `Outline`.
    facets : dict, optional
        A mesh's boundary, in place of `walls`: the arguments of `Facets`.
    wavenumber : float
        In radians per unit of length, if G oscillates.
    singularity : str or float, optional
        The fundamental solution: "laplace", or "waves" if there is a wavenumber. A number p is
        r^p, times ln r if p is 0 or 2.
    drift : list of lists, optional
        For a strong drift b in a medium A: for each axis, A^-1 b / 2 at the domain's centre, and
        its change from there to the high wall of each axis. The source is then a plume (drift.py).
    directional : bool
        Whether the source has a part that depends on the direction of x - y, as a vector's does.
    reciprocal : bool
        Whether the networks treat x and y alike, with the channels transposed. Every output point
        then shows G along y too, where smooth sources cannot. The series R stays free, so G is not
        exactly symmetric.
    """

    has_shape = True

    def __init__(
        self,
        dim: int = 2,
        in_channels: int = 1,
        out_channels: int = 1,
        *,
        domain: Sequence[Sequence[float]] | None = None,
        width: int = 64,
        depth: int = 4,
        activation: str = "silu",
        walls: Sequence[Sequence[str]] | None = None,
        outline: dict | None = None,
        facets: dict | None = None,
        wavenumber: float = 0.0,
        singularity: str | float | None = None,
        drift: Sequence[Sequence[float]] | None = None,
        directional: bool = False,
        reciprocal: bool = False,
        resolution: int | Sequence[int] = 65,
        self_term: bool = False,
        compiled: bool = False,
        precision: str = "float32",
    ) -> None:
        super().__init__(dim, in_channels, out_channels, domain, self_term, precision)
        self.shape_options: dict[str, Any] = {
            "walls": walls,
            "outline": outline,
            "facets": facets,
            "wavenumber": wavenumber,
            "singularity": singularity,
            "drift": drift,
            "directional": directional,
        }
        self._source = source = PointSource(self.box, **self.shape_options)
        self.singular_power = source.power
        self.reciprocal = reciprocal
        # Symmetric inputs make each channel symmetric by itself, which a vector's are not.
        self._averages_both_ways = reciprocal and directional
        self._has_symmetric_inputs = reciprocal and not directional

        self._point_inputs = PointInputs(source)
        point = source.located(torch.zeros(dim, 1, dtype=torch.float64))
        of_point = self._point_inputs(point)
        one = Described(point, of_point, source.depths(point), point)
        apart = source.separation(point.unbind(), point.unbind(), point.dtype)
        of_pair = pair_inputs(source, one, one, apart, one.depths, self._has_symmetric_inputs)
        groups = source.count + 1 if self_term else source.count
        outputs = groups * out_channels * in_channels
        self.layers = Layers(len(of_pair), width, depth, outputs, activation, compiled)
        self.medium = Layers(
            len(of_point), MEDIUM_WIDTH, MEDIUM_DEPTH, 2 + source.medium_terms, "silu", compiled
        )
        with torch.no_grad():  # start from G = 0, in a uniform medium
            self.layers.matrices[-1].zero_()
            self.medium.matrices[-1].zero_()
        self.strengths = nn.Parameter(torch.zeros(source.count, out_channels * in_channels))
        self.rest = SmoothRest(self.channels, source.periodic, source.mirrors, source.wavenumber)
        self._shape_size = source.typical_size()
        self.to(self.dtype)

    def with_local_terms(self, x: Tensor, y: Tensor) -> tuple[Tensor, Tensor]:
        """The local terms are the shapes' coefficients, the medium's terms and any self term."""
        self._require_pairs(x, y)
        return self.among(x, y)(None, None)

    def among(self, x: Tensor, y: Tensor) -> Callable[[Index, Index], tuple[Tensor, Tensor]]:
        points = self._source.located(self._points_to_unit(torch.cat([x, y])).contiguous())
        with full_precision(x.device):
            single = points.to(self.dtype)
            inputs = self._point_inputs(single)
            described = Described(points, inputs, self._source.depths(single), self.medium(inputs))
        of_x, of_y = zip(*(part.tensor_split([len(x)], dim=1) for part in described), strict=True)
        rest = self.rest.among(of_x[0], of_y[0])

        def at_pairs(i: Index, j: Index) -> tuple[Tensor, Tensor]:
            at_x = Described(*(picked(part, i) for part in of_x))
            values, local = self._between(at_x, Described(*(picked(part, j) for part in of_y)))
            if self.rest.in_use:
                with full_precision(x.device):
                    values = values + rest(i, j)
            return values, local

        return at_pairs

    def _between(self, at_x: Described, at_y: Described) -> tuple[Tensor, Tensor]:
        x, y = at_x.located, at_y.located
        apart = self._source.separation(x.unbind(), y.unbind(), self.dtype)
        depths = at_x.depths * at_y.depths
        with full_precision(x.device):
            outputs = self._pair_outputs(at_x, at_y, apart, depths)
            if self._averages_both_ways:
                back = self._source.separation(y.unbind(), x.unbind(), self.dtype)
                outputs = (outputs + self._pair_outputs(at_y, at_x, back, depths).mT) / 2
        medium = at_x.medium + at_y.medium
        # The first output is the part that s and t share, and the second the rest.
        exponent = medium[0] if self.reciprocal else medium[0] + at_x.medium[1] - at_y.medium[1]
        amplitude = exponent.exp() / self._shape_size
        strengths = self.strengths.view(-1, 1, *self.channels)
        if self._averages_both_ways:
            strengths = (strengths + strengths.mT) / 2
        coefficients = (strengths + outputs[: self._source.count]) * amplitude[:, None, None]
        medium_terms = medium[2:] / 2
        shapes = self._source.shapes(x.unbind(), y.unbind(), medium_terms, apart, depths.unbind())
        values = _combined(coefficients, shapes)
        medium_terms = medium_terms[..., None, None].expand(-1, -1, *self.channels)
        local = torch.cat([coefficients, medium_terms, outputs[self._source.count :]])
        return values, local.movedim(0, 1)

    def _pair_outputs(
        self, x: Described, y: Described, apart: Separation, depths: Tensor
    ) -> Tensor:
        """(group, pair, out, in)."""
        inputs = pair_inputs(self._source, x, y, apart, depths, self._has_symmetric_inputs)
        return torch.unflatten(self.layers(inputs), 0, (-1, *self.channels)).movedim(-1, 1)

    def with_depths(self, x: list[Tensor], y: list[Tensor]) -> tuple[list[Tensor], list[Tensor]]:
        if self._source.facets is None or len(x) > self.dim:
            return x, y
        at_x, at_y = self._source.facets.depths_near(self._axes_to_unit(x), self._axes_to_unit(y))
        return [*x, *at_x], [*y, *at_y]

    def near(self, x: list[Tensor], y: list[Tensor], diagonal: Tensor) -> Tensor:
        """The shapes alone, with the networks' outputs held at their values on the diagonal."""
        x, y = ([*self._axes_to_unit(p), *p[self.dim :]] for p in self.with_depths(x, y))
        terms = diagonal.movedim(1, 0).unflatten(1, (-1, *[1] * self.dim))
        coefficients, others = terms[: self._source.count], terms[self._source.count :]
        medium_terms = others[: self._source.medium_terms, ..., 0, 0]
        return _combined(coefficients, self._source.shapes(x, y, medium_terms))

    def rest_functions(self, points: Tensor) -> Tensor:
        """The smooth series' functions, (functions, points), at points (points, dim)."""
        return self.rest.functions(self._source.located(self._points_to_unit(points)))

    def vanishes_at(self, x: Tensor) -> Tensor:
        located = self._source.located(self._points_to_unit(x)).unbind()
        found = super().vanishes_at(x)
        for mirror in self._source.mirrors:
            if mirror.zero and not self.self_term:
                found |= mirror.depth(located).abs() < ON_THE_WALL
        return found

    def inside(self, points: list[Tensor]) -> Tensor | None:
        if self._source.outline is None:
            return None
        unit = [axis.to(self.dtype) for axis in self._axes_to_unit(points)]
        return self._source.outline(unit) > 0

    def starting_parts(self) -> list[LinearPart]:
        return [Strengths(self)]


def _combined(coefficients: Tensor, shapes: list[Tensor]) -> Tensor:
    terms = [c * shape[..., None, None] for c, shape in zip(coefficients, shapes, strict=True)]
    return sum(terms[1:], terms[0])


class Strengths(LinearPart):
    """The constants c_t, of a kernel whose networks still give zero."""

    def __init__(self, kernel: Singular) -> None:
        self._kernel = kernel
        self._strengths = kernel.strengths.detach()

    def basis(self) -> Kernel:
        kernel = self._kernel
        count = len(self._strengths)
        with torch.random.fork_rng(devices=[]):
            twin = Singular(
                kernel.dim,
                1,
                count,
                domain=kernel.box.tolist(),
                width=1,
                depth=1,
                self_term=kernel.self_term,
                precision="float64",
                **kernel.shape_options,
            )
        twin.strengths.detach().copy_(torch.eye(count))
        return twin.to(kernel.device)

    def prior(self, **options: object) -> Prior:
        return np.eye(len(self._strengths))

    @property
    def weights(self) -> Tensor:
        return self._strengths.T.unflatten(0, self._kernel.channels).clone()

    @weights.setter
    def weights(self, weights: Tensor) -> None:
        self._strengths.copy_(weights.flatten(0, 1).T)
