"""What the singular kernel's two networks are given: of one point, and of a pair."""

import math
from itertools import combinations_with_replacement

import torch
from torch import Tensor

from gmgn_plugin.kernels.images import SAME_POINT
from gmgn_plugin.kernels.point_source import PointSource

OCTAVES = 3
SOFTENING = 0.02  # in half sides; keeps the inputs continuous where a wall meets the diagonal


def point_inputs(source: PointSource, points: Tensor) -> Tensor:
    rows = list(map(_axis_inputs, points[: source.dim], source.periodic))
    if source.facets is not None:
        depths, others = points[source.dim :].tensor_split([len(source.facets.mirrors)])
        rows += [depths.tanh(), others]
    return torch.cat(rows)


def _axis_inputs(t: Tensor, is_periodic: bool) -> Tensor:
    """The coordinate and waves of it; along a periodic axis, waves of its period only."""
    lowest = math.pi if is_periodic else math.pi / 2
    phases = torch.stack([t * (lowest * 2**octave) for octave in range(OCTAVES)])
    waves = [phases.sin(), phases.cos()]
    return torch.cat(waves if is_periodic else [t[None], *waves])


def pair_inputs(
    source: PointSource, x: Tensor, y: Tensor, at_x: Tensor, at_y: Tensor, is_symmetric: bool
) -> Tensor:
    """`at_x` and `at_y` are the points' own inputs."""
    chords, offsets = source.separation(x, y, at_x.dtype)
    squared = torch.stack(chords).square().sum(0)
    distance = (squared + SAME_POINT**2).sqrt()
    if is_symmetric:  # the same information, but for which point is which
        pairs = combinations_with_replacement(offsets, 2)
        offsets = [first * second / (distance + 5 * SOFTENING) for first, second in pairs]
        at_x, at_y = (at_x + at_y) / 2**0.5, 1.5 * at_x * at_y
    rows = [distance, *offsets]
    # How far the source is from x, against how far its image is.
    x, y = x.to(at_x.dtype), y.to(at_x.dtype)
    for mirror in source.mirrors:
        shift = (4 * mirror.depth(x.unbind()) * mirror.depth(y.unbind())).abs()
        rows.append(squared / (squared + shift + SOFTENING**2))
        if source.directional:  # the direction of the image
            to_image = (squared + shift + SOFTENING**2).rsqrt()
            rows += [offset * to_image for offset in offsets]
    if source.facets is not None and source.facets.has_slit:
        rows.append((x[-1] - y[-1]).square())
    if source.wavenumber:
        rows += [(source.wavenumber * distance).cos(), (source.wavenumber * distance).sin()]
    return torch.cat([torch.stack(rows), at_x, at_y])
