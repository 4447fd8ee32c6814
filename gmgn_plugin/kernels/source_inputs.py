"""What the singular kernel's two networks are given: of one point, and of a pair."""

from itertools import combinations_with_replacement
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from gmgn_plugin.kernels.images import SAME_POINT
from gmgn_plugin.kernels.point_source import PointSource, Separation
from gmgn_plugin.tables import Table

OCTAVES = 3
SOFTENING = 0.02  # in half sides; keeps the inputs continuous where a wall meets the diagonal


class Described(NamedTuple):
    """All that the kernel needs of single points. Each is (quantities, points)."""

    located: Tensor  # in double precision
    inputs: Tensor
    depths: Tensor  # behind each mirror
    medium: Tensor


class PointInputs:
    """For each axis, the coordinate and waves of it; if periodic, waves of its period only."""

    def __init__(self, source: PointSource) -> None:
        self._source = source
        lowest = np.where(source.periodic, np.pi, np.pi / 2)
        self._wavenumbers = Table(np.outer(lowest, 2 ** np.arange(OCTAVES))[..., None])

    def __call__(self, points: Tensor) -> Tensor:
        source = self._source
        axes = points[: source.dim, None]
        phases = axes * self._wavenumbers.like(points)
        rows = []
        for is_periodic, *parts in zip(
            source.periodic, axes, phases.sin(), phases.cos(), strict=True
        ):
            rows += parts[is_periodic:]
        if source.facets is not None:
            depths, others = points[source.dim :].tensor_split([len(source.facets.mirrors)])
            rows += [depths.tanh(), others]
        return torch.cat(rows)


def pair_inputs(
    source: PointSource,
    x: Described,
    y: Described,
    apart: Separation,
    depths: Tensor,
    is_symmetric: bool,
) -> Tensor:
    """`depths` are the products of the two points' own."""
    chords, offsets = apart
    squared = sum((chord * chord for chord in chords[1:]), chords[0] * chords[0])
    distance = (squared + SAME_POINT**2).sqrt()
    of_points = [x.inputs, y.inputs]
    if is_symmetric:  # the same information, but for which point is which
        softened = distance + 5 * SOFTENING
        pairs = combinations_with_replacement(offsets, 2)
        offsets = [first * second / softened for first, second in pairs]
        of_points = [(x.inputs + y.inputs) * 0.5**0.5, 1.5 * x.inputs * y.inputs]
    rows = [distance, *offsets]
    # How far the source is from x, against how far its image is.
    for to_image in torch.add(squared + SOFTENING**2, depths.abs(), alpha=4):
        rows.append(squared / to_image)
        if source.directional:  # the direction of the image
            rows += [offset * to_image.rsqrt() for offset in offsets]
    if source.facets is not None and source.facets.has_slit:
        rows.append((x.located[-1] - y.located[-1]).square().to(distance.dtype))
    if source.wavenumber:
        rows += [(source.wavenumber * distance).cos(), (source.wavenumber * distance).sin()]
    return torch.cat([*(row[None] for row in rows), *of_points])
