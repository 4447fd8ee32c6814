"""The prior of a Gaussian process on pairs of points: G is a sum of independent parts,

    G(x, y) = sum_s c_s(x, y) w_s  +  sum over the parts of  m(x, y) g(x, y).

The first sum is a point source among its walls (source.py), whose profile may deviate a little.
Each g is smooth, with Matern's covariance of order 5/2 in x, y, x - y, its direction and ln r, and
a length of its own in each. Its factor m is 1, the source, or a wave. With a `reciprocity` of 1, a
mutual part is the same at (x, y) as at (y, x), with the channels transposed.
"""

import math
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import torch
from torch import Tensor

from gmgn_plugin.kernels.regressed.gaussians import separation
from gmgn_plugin.kernels.regressed.source import WIDTHS, Settings, source_terms


class Part(NamedTuple):
    factors: tuple[str, ...]  # m is a combination of these
    is_mutual: bool  # whether x and y share their lengths, so that they can be swapped
    lengths: tuple[float, ...]  # to start from: in x, y, x - y, its direction and ln r


PARTS = {
    "shifted": Part(("one",), False, (3, 3, 0.3, 5, 1)),
    "smooth": Part(("one",), True, (0.5, 0.5, 2, 5, 10)),
    "amplitude": Part(("source",), True, (0.7, 0.7, 2, 10, 10)),
    "wave": Part(("wave",), True, (0.3, 0.3, 1, 3, 10)),
    # What each sensor, and each load, has of its own.
    "sensor": Part(("source", "wave"), False, (0.03, 3, 1, 5, 10)),
    "load": Part(("source", "wave"), False, (3, 0.03, 1, 5, 10)),
}
PROFILE_WAVES = 8  # cosines in ln s, by which the source's profile may deviate
CACHED_ENTRIES = 2**15
FAR = 40  # lengths: beyond this, the exponential would only slow down on its way to zero


class Described(NamedTuple):
    """Some pairs, as the covariance sees them."""

    profile: Tensor  # (pair, feature)
    # By part: m (pair, factor), and the pair in that part's lengths, as it is and swapped.
    parts: dict[str, tuple[Tensor, Tensor, Tensor]]


def matern(distance: Tensor) -> Tensor:
    """The correlation of order 5/2, at distances in its own length."""
    return (1 + distance + distance**2 / 3) * (-distance).exp()


class _Matern(torch.autograd.Function):
    """Of the distances between two sets of points. Its own gradient spares most of the memory."""

    @staticmethod
    def forward(context: Any, first: Tensor, second: Tensor) -> Tensor:
        # One product gives the squared distances. The rest is in place, a few rows at a time.
        rows = torch.cat([first, first.square().sum(1, True), torch.ones_like(first[:, :1])], 1)
        columns = torch.cat(
            [-2 * second, torch.ones_like(second[:, :1]), second.square().sum(1, True)], 1
        )
        values = rows @ columns.T
        slopes = []
        for squared in values.split(max(1, CACHED_ENTRIES // len(second))):
            distance = squared.clamp_(0, FAR**2).sqrt()
            decay = distance.neg().exp_()
            slope = distance.add_(1).mul_(decay)
            torch.addcmul(slope, squared, decay, value=1 / 3, out=squared)
            slopes += [slope] if any(context.needs_input_grad) else []
        if slopes:
            context.save_for_backward(first, second, torch.cat(slopes))
        return values

    @staticmethod
    def backward(context: Any, gradient: Tensor) -> tuple[Tensor, Tensor]:  # type: ignore[override]
        first, second, slope = context.saved_tensors
        pull = gradient * slope
        to_first = pull @ second - pull.sum(1, keepdim=True) * first
        return to_first / 3, (pull.T @ first - pull.sum(0)[:, None] * second) / 3


class Covariance:
    """`settings` has a part's "NAME size" (block,) and "NAME lengths" as logarithms, if it is used.

    A block is a pair of channels, counted along the rows of (out, in).
    """

    def __init__(
        self,
        settings: Settings,
        sides: Sequence[float],
        periodic: Sequence[bool],
        channels: tuple[int, int],
    ) -> None:
        self._settings = settings
        self._sides = sides
        self._periodic = periodic
        self._channels = channels
        self._parts = {name: part for name, part in PARTS.items() if f"{name} size" in settings}

    def described(self, x: Tensor, y: Tensor) -> Described:
        settings = self._settings
        terms = source_terms(x, y, settings, self._sides, self._periodic) / settings["source scale"]
        source = terms.sum(1, keepdim=True)
        places = torch.linspace(0, math.pi, len(WIDTHS), dtype=x.dtype, device=x.device)
        deviations = (places[:, None] * torch.arange(1, PROFILE_WAVES + 1).to(x)).cos()
        deviations = terms @ deviations * settings["deviation"].exp()

        offsets = separation(x, y, self._sides, self._periodic)
        squared = (offsets * settings["stretch"].exp()).square().sum(1, keepdim=True)
        nearness = (squared + (2 * settings["near"]).exp()).log() / 2
        factors = {"one": torch.ones_like(source), "source": source}
        if "wavenumber" in settings:
            phases = settings["wavenumber"] * (squared + 1e-30).sqrt()
            factors["wave"] = torch.cat([phases.cos(), phases.sin()], dim=1)

        # On a periodic axis the sine has no jump half way around.
        periods = x.new_tensor(self._sides) / (2 * math.pi)
        wraps = torch.tensor(self._periodic, device=x.device)
        direction = (
            torch.where(wraps, periods * (offsets / periods).sin(), offsets) / nearness.exp()
        )

        def in_lengths(name: str, first: Tensor, second: Tensor, direction: Tensor) -> Tensor:
            of_x, of_y, of_offset, of_direction, of_nearness = settings[f"{name} lengths"].exp()
            of_y = of_x if PARTS[name].is_mutual else of_y
            sides = (first, of_x), (second, of_y), (first - second, of_offset)
            others = direction / of_direction, nearness / of_nearness[0]
            return torch.cat([*(self._embedded(*side) for side in sides), *others], dim=1)

        parts = {
            name: (
                torch.cat([factors[factor] for factor in part.factors if factor in factors], 1),
                in_lengths(name, x, y, direction),
                in_lengths(name, y, x, -direction),
            )
            for name, part in self._parts.items()
        }
        return Described(torch.cat([source, deviations], dim=1), parts)

    def _embedded(self, points: Tensor, lengths: Tensor) -> Tensor:
        """A periodic axis becomes a circle."""
        columns = []
        for t, length, side, wraps in zip(
            points.T, lengths, self._sides, self._periodic, strict=True
        ):
            radius = side / (2 * math.pi)
            around = [radius * (t / radius).cos(), radius * (t / radius).sin()] if wraps else [t]
            columns += [column / length for column in around]
        return torch.stack(columns, dim=1)

    def terms(self, first: Described, second: Described) -> Iterator[tuple[Tensor, Tensor]]:
        """The covariance is the sum of their products: (pair, pair), and (block, block)."""
        yield first.profile @ second.profile.T, self._coupling("source")
        for name, (factors, places, _) in first.parts.items():
            others, there, swapped = second.parts[name]
            products = None if PARTS[name].factors == ("one",) else factors @ others.T
            for is_swapped in (False, True)[: 1 + self._is_swapped(name)]:
                alike = _Matern.apply(places, swapped if is_swapped else there)
                yield (
                    alike if products is None else products * alike,
                    self._coupling(name, is_swapped),
                )

    def between(
        self, first: Described, blocks: Tensor, second: Described, others: Tensor
    ) -> Tensor:
        """(pair, pair), where each pair is of one block."""
        total = first.profile.new_zeros(len(blocks), len(others))
        for matrix, coupling in self.terms(first, second):
            total.addcmul_(matrix, coupling[blocks][:, others] if len(coupling) > 1 else coupling)
        return total

    def variances(self, pairs: Described, blocks: Tensor) -> Tensor:
        """The diagonal of `between`."""
        total = pairs.profile.square().sum(1) * self._coupling("source")[blocks, blocks]
        for name, (factors, places, swapped) in pairs.parts.items():
            power = factors.square().sum(1)
            total = total + power * self._coupling(name)[blocks, blocks]
            if self._is_swapped(name):
                alike = matern((places - swapped).norm(dim=1))
                total = total + power * alike * self._coupling(name, True)[blocks, blocks]
        return total

    def _is_swapped(self, name: str) -> bool:
        return PARTS[name].is_mutual and "reciprocity" in self._settings

    def _coupling(self, name: str, swapped: bool = False) -> Tensor:
        sizes = self._settings[f"{name} size"].exp()
        partners = torch.eye(len(sizes), dtype=sizes.dtype, device=sizes.device)
        if swapped:
            transposed = partners.view(*self._channels, -1).transpose(0, 1).flatten(0, 1)
            partners = self._settings["reciprocity"] * transposed
        return sizes[:, None] * partners * sizes
