"""Whether an input is of a kind that the training pairs had, so that its response is known."""

import warnings
from dataclasses import dataclass
from typing import Any

import numpy as np
import torch
from torch import Tensor

from gmgn_plugin.native.eager import is_eager
from gmgn_problems.axes import Axes, even_axes
from gmgn_problems.spaces.base import Domain
from gmgn_problems.spaces.lagrange import as_sparse, point_stencil

LATTICE_POINTS = {1: 49, 2: 25, 3: 11}
# A source is unfamiliar with this share of its size outside what training excited.
UNFAMILIAR_SHARE = 0.3
# Or if it is this many times rougher than the roughest in training.
ROUGHER = 3.0
FAR = 0.05  # from any source, as a share of the domain


class UnfamiliarSourceWarning(UserWarning):
    """A source lies outside what the training pairs determined, so its u may be wrong.

    Examples
    --------
    To make it an error:

    >>> import warnings
    >>> from gmgn_plugin import UnfamiliarSourceWarning
    >>> warnings.simplefilter("error", UnfamiliarSourceWarning)
    """


def lattice(bounds: np.ndarray) -> Axes:
    return even_axes(bounds, [LATTICE_POINTS[len(bounds)]] * len(bounds))


def from_lattice(bounds: np.ndarray, table: np.ndarray, points: np.ndarray) -> np.ndarray:
    """Linear interpolation, from (lattice points, ...) to (points, ...)."""
    stencil = point_stencil(lattice(bounds), points.clip(*bounds.T), 2)
    values = as_sparse(*stencil, len(table)) @ table.reshape(len(table), -1)
    return values.reshape(len(points), *table.shape[1:])


def smooth_modes(bounds: np.ndarray, points: np.ndarray, count: int) -> np.ndarray:
    """(points, count): the box's cosines of lowest order, each with a mean square of 1."""
    orders = np.indices([count] * len(bounds)).reshape(len(bounds), -1).T
    orders = orders[np.argsort(np.square(orders).sum(1), kind="stable")[:count]]
    unit = (points - bounds[:, 0]) / np.ptp(bounds, axis=1)
    modes = np.ones((len(points), count))
    for t, order in zip(unit.T, orders.T, strict=True):
        modes *= np.cos(np.pi * t[:, None] * order) * np.where(order > 0, 2**0.5, 1)
    return modes


def roughness(f: np.ndarray, grid: Domain) -> np.ndarray:
    """(sample,): |grad f| / |f|, per side of the domain, for f (sample, channel, *grid)."""
    power = np.square(f.reshape(*f.shape[:2], -1) * grid.inside).sum((1, 2))
    return np.sqrt(grid.slope_power(f) / power.clip(min=1e-300))


@dataclass(frozen=True)
class Coverage:
    """Which sources the training pairs speak for. Their channels count in units of `scales`."""

    bounds: np.ndarray
    scales: np.ndarray  # (channel,)
    distance: np.ndarray  # (lattice points, channel): from any source, as a share of the domain
    # (channel, smooth modes, direction): orthonormal combinations that no source had.
    open_directions: np.ndarray
    roughest: float

    @classmethod
    def from_plain(cls, stored: dict[str, Any]) -> "Coverage":
        return cls(**with_arrays(stored))

    @property
    def has_gap(self) -> bool:
        """Whether a sizeable region has no source."""
        return bool(self.distance.max() > 2 * FAR and (self.distance > FAR).mean(0).max() > 0.08)

    def repeated(self, count: int) -> "Coverage":
        """For an input made of `count` sources, one after the other in its channels."""
        distance = np.tile(self.distance, count)
        directions = np.kron(np.eye(count)[:, None], self.open_directions)
        return Coverage(
            self.bounds, np.tile(self.scales, count), distance, directions, self.roughest
        )

    def unfamiliar(self, f: np.ndarray, grid: Domain) -> dict[str, np.ndarray]:
        """By reason, the indices of such samples of f (sample, channel, *grid)."""
        if np.iscomplexobj(f):  # the larger part, once a phase that all points share is taken out
            squares = np.square(f / (np.abs(f).max() or 1)).sum(
                tuple(range(1, f.ndim)), keepdims=True
            )
            f = (f * np.exp(-0.5j * np.angle(squares))).real
        f = np.nan_to_num(f) / self.scales.reshape(-1, *[1] * len(grid.shape))
        f = f / np.abs(f).max(tuple(range(1, f.ndim)), keepdims=True).clip(min=1e-300)
        flat = f.reshape(*f.shape[:2], -1)
        volumes = grid.volumes / grid.volumes.sum()
        size = np.sqrt((flat**2 @ volumes).sum(1))
        is_far = from_lattice(self.bounds, self.distance, grid.points).T > FAR
        modes = smooth_modes(self.bounds, grid.points, self.open_directions.shape[1])
        moments = (flat * volumes) @ modes
        along_open = np.linalg.norm(np.tensordot(moments, self.open_directions, 2), axis=1)
        smooth_size = np.maximum(np.linalg.norm(moments, axis=(1, 2)), 0.1 * size)
        elsewhere = np.sqrt(((flat * is_far) ** 2 @ volumes).sum(1)) > UNFAMILIAR_SHARE * size
        reasons = {
            "they act where no training source did": elsewhere,
            "they have a shape that no training source had": ~elsewhere
            & (along_open > UNFAMILIAR_SHARE * smooth_size),
            "they are far rougher than the training sources": roughness(f, grid)
            > ROUGHER * self.roughest,
        }
        return {reason: np.flatnonzero(found) for reason, found in reasons.items() if found.any()}

    def warning(self, f: np.ndarray, grid: Domain) -> str | None:
        found = self.unfamiliar(f, grid)
        parts = [f"{listed(samples)}: {reason}" for reason, samples in found.items()]
        if not parts:
            return None
        return (
            f"Training did not determine the response to {'; or to '.join(parts)}. "
            "Their u may be wrong. Add sources like them to the training data."
        )


def listed(samples: np.ndarray) -> str:
    more = f" and {len(samples) - 10} more" if len(samples) > 10 else ""
    return f"sample{'s' if len(samples) > 1 else ''} {', '.join(map(str, samples[:10]))}{more}"


def warn_if_unfamiliar(coverage: Coverage, domain: Domain, f: Tensor) -> None:
    if f.is_meta or not len(f) or not is_eager(f):
        return
    values = f.detach().cpu().to(torch.promote_types(f.dtype, torch.float64)).numpy()
    if message := coverage.warning(values, domain):
        warnings.warn(message, UnfamiliarSourceWarning, stacklevel=2)


def with_arrays(fields: dict[str, Any]) -> dict[str, Any]:
    return {k: np.array(v, float) if isinstance(v, list) else v for k, v in fields.items()}
