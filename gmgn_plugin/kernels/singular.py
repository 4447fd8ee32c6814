"""A kernel for 2D and 3D that is given the shape of its singularity.

    G(x, y) = a(x, y) sum_t (c_t + N_t(x, y)) S_t(x, y; M) + R(x, y)

The shapes S_t are a point source and its images (images.py), c_t are constants, and N_t are outputs
of a network on pairs. A second, small network on single points describes the medium: its metric M,
and the amplitude a = exp(s(x) + t(y)), by which a varying coefficient or a drift scales G.
R is a smooth series, which is solved for last (smooth_rest.py).

Smooth sources cannot show what G does at r = 0, so a network left to itself only guesses. With the
shape given, the networks have smooth functions to learn. Nothing here depends on a grid's spacing.
"""

import math
from collections.abc import Sequence
from itertools import combinations_with_replacement
from typing import Any

import numpy as np
import torch
from scipy.stats import qmc
from torch import Tensor, nn

from gmgn_plugin.kernels import images
from gmgn_plugin.kernels.base import Kernel, LinearPart, Prior
from gmgn_plugin.kernels.drift import Drift
from gmgn_plugin.kernels.facets import Facets
from gmgn_plugin.kernels.layers import Layers
from gmgn_plugin.kernels.outline import Outline
from gmgn_plugin.kernels.singularities.naming import singularity_named
from gmgn_plugin.kernels.singularities.screened import Screened
from gmgn_plugin.kernels.smooth_rest import SmoothRest
from gmgn_plugin.module import full_precision
from gmgn_plugin.native.eager import is_eager
from gmgn_problems.axes import relative_sides
from gmgn_problems.errors import InputError, unknown

WALLS = ("zero", "clamped", "free", "periodic", "none")
OCTAVES = 3
MEDIUM_WIDTH = 32
MEDIUM_DEPTH = 2
ON_THE_WALL = 1e-6  # in half sides
SOFTENING = 0.02  # in half sides; keeps the inputs continuous where a wall meets the diagonal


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
        walls = walls or [["none" if facets else "free"] * 2] * dim
        if dim not in (2, 3) or np.shape(walls) != (dim, 2):
            raise InputError("This kernel needs 2 or 3 axes, and [low, high] walls for each.")
        for kind in set(np.ravel(walls)) - set(WALLS):
            raise unknown("wall", kind, WALLS)
        self.reciprocal = reciprocal
        self._directional = directional
        # Symmetric inputs make each channel symmetric by itself, which a vector's are not.
        self._averages_both_ways = reciprocal and directional
        self._periodic = [low == "periodic" for low, _ in walls]
        self._half_lengths = relative_sides(self.half_sides).tolist()
        self._mirrors = images.box_mirrors(walls, self._half_lengths, is_screened=bool(drift))
        self.shape_options: dict[str, Any] = {
            "walls": walls,
            "outline": outline,
            "facets": facets,
            "wavenumber": wavenumber,
            "singularity": singularity,
            "drift": drift,
            "directional": directional,
        }
        self._outline = Outline(self.box, **outline) if outline else None
        if self._outline is not None:
            self._mirrors.append(images.Mirror(self._outline, None, self._outline.zero))
        self._facets = Facets(self.box, **facets) if facets else None
        if self._facets is not None:
            self._mirrors += self._facets.mirrors
        self._wavenumber = wavenumber * float(self.half_sides.max())
        fundamental = singularity_named(singularity, dim, self._wavenumber)
        self._medium_terms = images.count_metric_terms(dim)
        self._drift = None
        if drift:
            self._drift = Drift(drift, self.half_sides / self._half_lengths)
            self._medium_terms += self._drift.count
            fundamental = Screened(dim, 0)
        self._sources = fundamental.fields()
        self.singular_power = fundamental.power
        self._shape_count = images.count_shapes(self._mirrors, self._sources)
        if directional:
            self._shape_count += images.count_metric_terms(dim)

        point = self._located(torch.zeros(dim, 1, dtype=torch.float64))
        inputs = self._point_inputs(point)
        pair_inputs = len(self._pair_inputs(point, point, inputs, inputs))
        groups = self._shape_count + 1 if self_term else self._shape_count
        outputs = groups * out_channels * in_channels
        self.layers = Layers(pair_inputs, width, depth, outputs, activation, compiled)
        self.medium = Layers(
            len(inputs), MEDIUM_WIDTH, MEDIUM_DEPTH, 2 + self._medium_terms, "silu", compiled
        )
        with torch.no_grad():  # start from G = 0, in a uniform medium
            self.layers.matrices[-1].zero_()
            self.medium.matrices[-1].zero_()
        self.strengths = nn.Parameter(torch.zeros(self._shape_count, out_channels * in_channels))
        self.rest = SmoothRest(self.channels, self._periodic, self._mirrors, self._wavenumber)
        self._shape_size = self._typical_shape()
        self.to(self.dtype)

    def with_local_terms(self, x: Tensor, y: Tensor) -> tuple[Tensor, Tensor]:
        """The local terms are the shapes' coefficients, the metric's terms and any self term."""
        x, y = map(self._located, self._to_unit(x, y))
        with full_precision(x.device):
            at_x, at_y = (self._point_inputs(points.to(self.dtype)) for points in (x, y))
            outputs = self._pair_outputs(x, y, at_x, at_y)
            if self._averages_both_ways:
                outputs = (outputs + self._pair_outputs(y, x, at_y, at_x).mT) / 2
            medium_x = self._medium_by_runs(x, at_x)
            medium_y = self.medium(at_y)
        # The first output is the part that s and t share, and the second the rest.
        drift = 0 if self.reciprocal else medium_x[1] - medium_y[1]
        amplitude = (medium_x[0] + medium_y[0] + drift).exp() / self._shape_size
        strengths = self.strengths.view(-1, 1, *self.channels)
        if self._averages_both_ways:
            strengths = (strengths + strengths.mT) / 2
        coefficients = (strengths + outputs[: self._shape_count]) * amplitude[:, None, None]
        metric_terms = (medium_x[2:] + medium_y[2:]) / 2
        values = self._combined(x.unbind(), y.unbind(), coefficients, metric_terms)
        if self.rest.in_use:
            with full_precision(x.device):
                values = values + self.rest(x, y)
        metric_terms = metric_terms[..., None, None].expand(-1, -1, *self.channels)
        local = torch.cat([coefficients, metric_terms, outputs[self._shape_count :]])
        return values, local.movedim(0, 1)

    def _pair_outputs(self, x: Tensor, y: Tensor, at_x: Tensor, at_y: Tensor) -> Tensor:
        """(group, pair, out, in)."""
        outputs = self.layers(self._pair_inputs(x, y, at_x, at_y))
        return torch.unflatten(outputs, 0, (-1, *self.channels)).movedim(-1, 1)

    def _located(self, points: Tensor) -> Tensor:
        if self._facets is None:
            return points
        return self._facets.located(points)

    def _medium_by_runs(self, points: Tensor, inputs: Tensor) -> Tensor:
        """The pairs of a row share their x, which the CPU then evaluates once."""
        if not points.is_cpu or points.requires_grad or not is_eager(points):
            return self.medium(inputs)
        starts = points.new_ones(points.shape[1], dtype=torch.bool)
        starts[1:] = (points[:, 1:] != points[:, :-1]).any(0)
        return self.medium(inputs[:, starts]).index_select(1, starts.cumsum(0) - 1)

    def near(self, x: list[Tensor], y: list[Tensor], diagonal: Tensor) -> Tensor:
        """The shapes alone, with the networks' outputs held at their values on the diagonal."""
        x, y = self._axes_to_unit(x), self._axes_to_unit(y)
        if self._facets is not None:
            x, y = self._facets.located_near(x, y)
        return self._held(x, y, diagonal)

    def shape(self, x: list[Tensor], y: list[Tensor], diagonal: Tensor) -> Tensor:
        x, y = self._axes_to_unit(x), self._axes_to_unit(y)
        if self._facets is not None:
            x, y = self._facets.located_axes(x), self._facets.located_axes(y)
        return self._held(x, y, diagonal)

    def _held(self, x: list[Tensor], y: list[Tensor], diagonal: Tensor) -> Tensor:
        terms = diagonal.movedim(1, 0).unflatten(1, (-1, *[1] * self.dim))
        coefficients, others = terms[: self._shape_count], terms[self._shape_count :]
        metric_terms = others[: self._medium_terms, ..., 0, 0]
        return self._combined(x, y, coefficients, metric_terms)

    def rest_functions(self, points: Tensor) -> Tensor:
        """The smooth series' functions, (functions, points), at points (points, dim)."""
        return self.rest.functions(self._located(self._to_unit(points, points)[0]))

    def vanishes_at(self, x: Tensor) -> Tensor:
        located = self._located(self._to_unit(x, x)[0]).unbind()
        found = super().vanishes_at(x)
        for mirror in self._mirrors:
            if mirror.zero and not self.self_term:
                found |= mirror.depth(located).abs() < ON_THE_WALL
        return found

    def inside(self, points: list[Tensor]) -> Tensor | None:
        if self._outline is None:
            return None
        return self._outline([axis.to(self.dtype) for axis in self._axes_to_unit(points)]) > 0

    def starting_parts(self) -> list[LinearPart]:
        return [Strengths(self)]

    def _combined(
        self, x: images.Coordinates, y: images.Coordinates, coefficients: Tensor, metric: Tensor
    ) -> Tensor:
        shapes = self._shapes(x, y, metric)
        terms = [c * shape[..., None, None] for c, shape in zip(coefficients, shapes, strict=True)]
        return sum(terms[1:], terms[0])

    def _shapes(self, x: images.Coordinates, y: images.Coordinates, terms: Tensor) -> list[Tensor]:
        count = images.count_metric_terms(self.dim)
        metric = images.Metric(terms[:count].unbind(), self.dim)
        chords, offsets = self._separation(x, y, terms.dtype)
        squared = metric.squared_length(chords, offsets)
        x, y = ([axis.to(terms.dtype) for axis in points] for points in (x, y))
        if self._directional:
            *found, radial = images.shapes(
                squared, self._mirrors, self._sources, x, y, metric, self._over_squared
            )
            return found + [a * b * radial for a, b in combinations_with_replacement(offsets, 2)]
        if self._drift is None:
            return images.shapes(squared, self._mirrors, self._sources, x, y, metric)
        field, factor = self._drift.carried(*self._sources, x, y, offsets, metric, terms[count:])
        *plumes, bounded = images.shapes(squared, self._mirrors, [field], x, y, metric)
        return [*(factor * plume for plume in plumes), bounded]

    def _over_squared(self, squared: Tensor) -> Tensor:
        """Times two components of x - y, this has the singularity's power."""
        return squared ** ((self.singular_power or 0) / 2 - 1)

    def _separation(
        self, x: images.Coordinates | Tensor, y: images.Coordinates | Tensor, dtype: torch.dtype
    ) -> tuple[list[Tensor], list[Tensor]]:
        """x - y per axis, twice: if periodic, as a chord to square and as a signed offset."""
        chords = []
        offsets = []
        for axis, half_length in enumerate(self._half_lengths):
            chord = offset = x[axis] - y[axis]
            if self._periodic[axis]:
                chord = (math.pi / 2 * offset).sin() * (2 / math.pi)
                offset = (math.pi * offset).sin() / math.pi
            chords.append((chord * half_length).to(dtype))
            offsets.append((offset * half_length).to(dtype) if self._periodic[axis] else chords[-1])
        return chords, offsets

    def _point_inputs(self, points: Tensor) -> Tensor:
        rows = [self._axis_inputs(t, axis) for axis, t in enumerate(points[: self.dim])]
        if self._facets is not None:
            depths, others = points[self.dim :].tensor_split([len(self._facets.mirrors)])
            rows += [depths.tanh(), others]
        return torch.cat(rows)

    def _axis_inputs(self, t: Tensor, axis: int) -> Tensor:
        """The coordinate and waves of it; along a periodic axis, waves of its period only."""
        lowest = math.pi if self._periodic[axis] else math.pi / 2
        phases = torch.stack([t * (lowest * 2**octave) for octave in range(OCTAVES)])
        waves = [phases.sin(), phases.cos()]
        return torch.cat(waves if self._periodic[axis] else [t[None], *waves])

    def _pair_inputs(self, x: Tensor, y: Tensor, at_x: Tensor, at_y: Tensor) -> Tensor:
        chords, offsets = self._separation(x, y, at_x.dtype)
        squared = torch.stack(chords).square().sum(0)
        distance = (squared + images.SAME_POINT**2).sqrt()
        # The same information, but for which point is which.
        if self.reciprocal and not self._averages_both_ways:
            pairs = combinations_with_replacement(offsets, 2)
            offsets = [first * second / (distance + 5 * SOFTENING) for first, second in pairs]
            at_x, at_y = (at_x + at_y) / 2**0.5, 1.5 * at_x * at_y
        rows = [distance, *offsets]
        # How far the source is from x, against how far its image is.
        x, y = x.to(at_x.dtype), y.to(at_x.dtype)
        for mirror in self._mirrors:
            shift = (4 * mirror.depth(x.unbind()) * mirror.depth(y.unbind())).abs()
            rows.append(squared / (squared + shift + SOFTENING**2))
            if self._directional:  # the direction of the image
                to_image = (squared + shift + SOFTENING**2).rsqrt()
                rows += [offset * to_image for offset in offsets]
        if self._facets is not None and self._facets.has_slit:
            rows.append((x[-1] - y[-1]).square())
        if self._wavenumber:
            rows += [(self._wavenumber * distance).cos(), (self._wavenumber * distance).sin()]
        return torch.cat([torch.stack(rows), at_x, at_y])

    def _typical_shape(self) -> float:
        """The RMS of the whole shape, so that outputs of about 1 give a G of about 1."""
        sample = 2 * qmc.Halton(2 * self.dim, scramble=False).random(1025)[1:] - 1
        x, y = map(self._located, torch.from_numpy(sample.T).split(self.dim))
        uniform = x.new_zeros(self._medium_terms, 1)
        shape = self._shapes(x.unbind(), y.unbind(), uniform)[0]
        if self._outline is not None:
            shape = shape[(self._outline(x.unbind()) > 0) & (self._outline(y.unbind()) > 0)]
        if not len(shape):
            return 1.0
        return float(shape.square().mean().sqrt())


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
