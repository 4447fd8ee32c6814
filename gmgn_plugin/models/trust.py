"""What training found out about a model's own error, as the model stores it.

    Var G(x, y) = (share G(x, y))^2 + sum_k left_k(x) right_k(y)

The factors are tables on a coarse lattice, so nothing here grows with the grid.
"""

import dataclasses
from dataclasses import dataclass
from typing import Any

import numpy as np

from gmgn_problems.axes import Axes, even_axes
from gmgn_problems.spaces.base import Domain
from gmgn_problems.spaces.lagrange import as_sparse, point_stencil

LATTICE_POINTS = {1: 49, 2: 25, 3: 11}
CHUNK_PAIRS = 2**12
# A source is unfamiliar with this share of its size outside what training excited.
UNFAMILIAR_SHARE = 0.3
# Or if it is this many times rougher than the roughest in training.
ROUGHER = 3.0
FAR = 0.05  # from any source, as a share of the domain


class UnfamiliarSourceWarning(UserWarning):
    """A source lies outside what the training pairs determined, so its u may be wrong."""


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
        return cls(**_with_arrays(stored))

    @property
    def has_gap(self) -> bool:
        """Whether a sizeable region has no source."""
        return bool(self.distance.max() > 2 * FAR and (self.distance > FAR).mean(0).max() > 0.08)

    def unfamiliar(self, f: np.ndarray, grid: Domain) -> dict[str, np.ndarray]:
        """By reason, the indices of such samples of f (sample, channel, *grid)."""
        if np.iscomplexobj(f):  # the larger part, once a phase that all points share is taken out
            squares = np.square(f / (np.abs(f).max() or 1)).sum(
                tuple(range(1, f.ndim)), keepdims=True
            )
            f = (f * np.exp(-0.5j * np.angle(squares))).real
        f = np.nan_to_num(f) / self.scales.reshape(-1, *[1] * len(grid.shape))
        f = f / np.abs(f).max(tuple(range(1, f.ndim)), keepdims=True).clip(min=1e-300)
        flat, volumes = f.reshape(*f.shape[:2], -1), grid.volumes / grid.volumes.sum()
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


@dataclass(frozen=True)
class Trust:
    uncertainty: float  # the estimate of eps_G
    cause: str  # of most of it: "region", "direction", "noise", "local", "peak", "ripple" or "fit"
    share: float
    # In units of the model's gain, squared: (lattice points, k, out, in).
    left: np.ndarray
    right: np.ndarray
    coverage: Coverage

    def variance(self, kernel: np.ndarray, x: np.ndarray, y: np.ndarray) -> np.ndarray:
        """(points, out, in), from G at those pairs. Both are in units of the gain."""
        bounds, variance = self.coverage.bounds, np.square(self.share * kernel, dtype=float)
        for start in range(0, len(x), CHUNK_PAIRS):
            some = slice(start, start + CHUNK_PAIRS)
            left = from_lattice(bounds, self.left, x[some])
            variance[some] += (left * from_lattice(bounds, self.right, y[some])).sum(1)
        return variance

    def as_plain(self) -> dict[str, Any]:
        return dataclasses.asdict(self)

    @classmethod
    def from_plain(cls, stored: dict[str, Any]) -> "Trust":
        fields = _with_arrays(stored)
        fields["coverage"] = Coverage.from_plain(stored["coverage"])
        return cls(**fields)


def _with_arrays(fields: dict[str, Any]) -> dict[str, Any]:
    return {k: np.array(v, float) if isinstance(v, list) else v for k, v in fields.items()}
