"""Gaussians around a source, each with all its mirror images in the walls of a box.

    H_s(x, y) = product over the axes of  sum over the images y' of  R(y') exp(-(x - y')^2 / s^2)

R is the product of the reflections on the way to the image: -1 at a wall where u is zero, 1 at an
insulated one, and 0 where there is none. H_s is the box's heat kernel, so the integral of c(s) H_s
over ln s is any function of the box's Laplacian, and c = s^p gives the singularity r^p. Widths a
factor of sqrt 2 apart take that integral to six digits.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor
from torch.nn.functional import pad

WIDEST = 2.0  # in longest sides
REACH = 4.3  # widths: a Gaussian is 1e-8 there
MOST_BOUNCES = 24
Coordinates = Sequence[Tensor] | Tensor  # one entry for each axis; they need only broadcast


class Box(NamedTuple):
    ends: Tensor  # (dim, 2)
    reflections: Tensor  # (dim, 2)
    periodic: Sequence[bool]
    sides: Sequence[float]  # the ends are at least this far apart


def widths_from(narrowest: float) -> np.ndarray:
    """Increasing."""
    count = math.ceil(2 * math.log2(WIDEST / narrowest)) + 1
    return WIDEST * 2 ** (-np.arange(count)[::-1] / 2)


def gaussians(x: Coordinates, y: Coordinates, widths: np.ndarray, box: Box) -> Tensor:
    """(..., width)."""
    factors = [_along(axis, x[axis], y[axis], widths, box) for axis in range(len(box.sides))]
    return math.prod(factors[1:], start=factors[0])


def _along(axis: int, x: Tensor, y: Tensor, widths: np.ndarray, box: Box) -> Tensor:
    side = box.sides[axis]

    def image(distance: Tensor, nearest: float) -> Tensor | float:
        """It is at least `nearest` away, so the narrow Gaussians do not reach."""
        first = int(np.searchsorted(widths, nearest / REACH))
        if first == len(widths):
            return 0.0
        exponents = distance[..., None].square() * distance.new_tensor(-(widths[first:] ** -2))
        return pad(exponents.clamp(min=-40).exp(), (first, 0))

    bounces = range(1, min(math.ceil(REACH * WIDEST / side), MOST_BOUNCES) + 1)
    offset = x - y
    if box.periodic[axis]:
        offset = offset - side * (offset / side).round()
        shifts = [sign * n * side for n in bounces for sign in (-1, 1)]
        return sum((image(offset + s, abs(s) - side / 2) for s in shifts), image(offset, 0))  # type: ignore[return-value]

    low, high = box.ends[axis]
    at_low, at_high = box.reflections[axis]
    to_low = x + y - 2 * low
    to_high = 2 * high - x - y
    total = image(offset, 0) + at_low * image(to_low, 0) + at_high * image(to_high, 0)
    for n in bounces[: (len(bounces) + 1) // 2]:
        shift = 2 * n * (high - low)
        direct = sum(image(offset + sign * shift, (2 * n - 1) * side) for sign in (-1, 1))
        mirrored = at_low * image(to_low + shift, 2 * n * side)
        mirrored = mirrored + at_high * image(to_high + shift, 2 * n * side)
        total = total + (at_low * at_high) ** n * (direct + mirrored)
    return total


def separation(x: Tensor, y: Tensor, sides: Sequence[float], periodic: Sequence[bool]) -> Tensor:
    """x - y, (pairs, dim), the short way around a periodic axis."""
    periods = x.new_tensor(sides)
    return x - y - periods * ((x - y) / periods).round() * torch.tensor(periodic).to(x)
