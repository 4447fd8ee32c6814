"""The closed forms in the singular kernel: a point source among its walls, in a given medium.

Points are in [-1, 1] on each axis, and lengths in the domain's longest half side.
"""

import math
from collections.abc import Sequence
from functools import partial
from itertools import combinations_with_replacement
from typing import NamedTuple

import numpy as np
import scipy
import torch
from torch import Tensor

from gmgn_plugin.kernels import images
from gmgn_plugin.kernels.drift import Drift
from gmgn_plugin.kernels.facets import Facets
from gmgn_plugin.kernels.images import Coordinates
from gmgn_plugin.kernels.outline import Outline
from gmgn_plugin.kernels.singularities.naming import singularity_named
from gmgn_plugin.kernels.singularities.screened import Screened
from gmgn_problems.axes import relative_sides
from gmgn_problems.errors import InputError, unknown

WALLS = ("zero", "clamped", "free", "periodic", "none")


class Separation(NamedTuple):
    """x - y for each axis. The two differ on periodic axes only."""

    chords: list[Tensor]  # to square
    offsets: list[Tensor]  # with their signs


class PointSource:
    """The parameters are those of `Singular`."""

    def __init__(
        self,
        box: np.ndarray,
        walls: Sequence[Sequence[str]] | None,
        outline: dict | None,
        facets: dict | None,
        wavenumber: float,
        singularity: str | float | None,
        drift: Sequence[Sequence[float]] | None,
        directional: bool,
    ) -> None:
        self.dim = dim = len(box)
        walls = walls or [["none" if facets else "free"] * 2] * dim
        if dim not in (2, 3) or np.shape(walls) != (dim, 2):
            raise InputError("This kernel needs 2 or 3 axes, and [low, high] walls for each.")
        for kind in set(np.ravel(walls)) - set(WALLS):
            raise unknown("wall", kind, WALLS)
        if drift and (directional or wavenumber or singularity is not None):
            raise InputError("A drift has a singularity of its own. Leave it, or the others, out.")
        half_sides = np.ptp(box, axis=1) / 2
        self.directional = directional
        self.periodic = [low == "periodic" for low, _ in walls]
        self.wavenumber = wavenumber * float(half_sides.max())
        self._half_lengths = relative_sides(half_sides).tolist()

        self.mirrors = images.box_mirrors(walls, self._half_lengths, is_screened=bool(drift))
        self.outline = Outline(box, **outline) if outline else None
        if self.outline is not None:
            self.mirrors.append(images.Mirror(self.outline, None, self.outline.zero))
        self.facets = Facets(box, **facets) if facets else None
        if self.facets is not None:
            self.mirrors += self.facets.mirrors

        fundamental = singularity_named(singularity, dim, self.wavenumber)
        self.medium_terms = images.count_metric_terms(dim)
        self._drift = None
        if drift:
            self._drift = Drift(drift, half_sides / self._half_lengths)
            self.medium_terms += self._drift.count
            fundamental = Screened(dim, 0)
        self._fields = fundamental.fields()
        self.power = fundamental.power
        self.count = images.count_shapes(self.mirrors, self._fields)
        if directional:
            self.count += images.count_metric_terms(dim)

    def located(self, points: Tensor) -> Tensor:
        """(dim, points), and then any rows that a mesh's walls need."""
        if self.facets is None:
            return points
        return self.facets.located(points)

    def depths(self, points: Tensor) -> Tensor:
        """(mirrors, points), of `located` points."""
        axes = points.unbind()
        return torch.cat([points[:0], *(mirror.depth(axes)[None] for mirror in self.mirrors)])

    def shapes(
        self,
        x: Coordinates,
        y: Coordinates,
        terms: Tensor,
        apart: Separation | None = None,
        depths: Sequence[Tensor] | None = None,
    ) -> list[Tensor]:
        """`count` of them. `terms` are the medium's: the metric's, and then any drift's.

        A caller may have the `separation` already, and the products of the points' `depths`.
        """
        of_metric = images.count_metric_terms(self.dim)
        metric = images.Metric(terms[:of_metric], self.dim)
        chords, offsets = apart or self.separation(x, y, terms.dtype)
        squared = metric.squared_length(chords, offsets)
        if depths is None or self._drift:
            x, y = ([axis.to(terms.dtype) for axis in points] for points in (x, y))
            depths = [mirror.depths(x, y) for mirror in self.mirrors]
        in_walls = partial(images.shapes, squared, self.mirrors, depths, metric)
        if self.directional:
            *found, radial = in_walls(self._fields, self._over_squared)
            return found + [a * b * radial for a, b in combinations_with_replacement(offsets, 2)]
        if self._drift is None:
            return in_walls(self._fields)
        of_drift = terms[of_metric:]
        field, factor = self._drift.carried(self._fields[0], x, y, offsets, metric, of_drift)
        *plumes, bounded = in_walls([field])
        return [*(factor * plume for plume in plumes), bounded]

    def _over_squared(self, squared: Tensor) -> Tensor:
        """Times two components of x - y, this has the singularity's power."""
        return squared ** (self.power / 2 - 1)

    def separation(self, x: Coordinates, y: Coordinates, dtype: torch.dtype) -> Separation:
        chords = []
        offsets = []
        for axis, half_length in enumerate(self._half_lengths):
            chord = offset = x[axis] - y[axis]
            if self.periodic[axis]:
                chord = (math.pi / 2 * offset).sin() * (2 / math.pi)
                offset = (math.pi * offset).sin() / math.pi
            chords.append((chord * half_length).to(dtype))
            offsets.append((offset * half_length).to(dtype) if self.periodic[axis] else chords[-1])
        return Separation(chords, offsets)

    def typical_size(self) -> float:
        """The RMS of the first shape, which is the whole source."""
        sample = 2 * scipy.stats.qmc.Halton(2 * self.dim, scramble=False).random(1025)[1:] - 1
        x, y = map(self.located, torch.from_numpy(sample.T).split(self.dim))
        uniform = x.new_zeros(self.medium_terms, 1)
        shape = self.shapes(x.unbind(), y.unbind(), uniform)[0]
        if self.outline is not None:
            shape = shape[(self.outline(x.unbind()) > 0) & (self.outline(y.unbind()) > 0)]
        if not len(shape):
            return 1.0
        return float(shape.square().mean().sqrt())
