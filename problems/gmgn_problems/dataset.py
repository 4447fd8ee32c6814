"""A dataset in memory, and the rules that every dataset obeys."""

import hashlib
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from gmgn_problems.errors import InputError
from gmgn_problems.spaces import Geometry


class Pairs(NamedTuple):
    """Sources and responses, each shaped (sample, channel, *grid)."""

    f: np.ndarray
    u: np.ndarray


class ExactKernel(NamedTuple):
    """G at some output points: flat indices `rows`, and `values` (row, out, in, *source grid).

    A `singular` G is infinite at y = x. Its values there are stand-ins, and no part of eps_G.
    """

    rows: np.ndarray
    values: np.ndarray
    singular: bool = False


class FileOrder(NamedTuple):
    """How a file had arranged a field: its shape there, and each point's flat index in it."""

    shape: tuple[int, ...]
    flat: np.ndarray


@dataclass(frozen=True)
class Dataset:
    """Pairs with their geometry."""

    train: Pairs
    test: Pairs
    geometry: Geometry
    kernel: ExactKernel | None = None
    # By variable ("f", "u", "x1", ...): its `long_name` and `units`.
    labels: dict[str, dict[str, str]] = field(default_factory=dict)
    # For "f" and "u", if reading had to rearrange them. Predictions then follow the file.
    file_orders: dict[str, FileOrder] = field(default_factory=dict)
    origin: dict[str, Any] = field(default_factory=dict)

    def __post_init__(self) -> None:
        if not len(self.train.f):
            raise InputError("There are no training samples. Give at least one pair of f and u.")
        for pairs in (self.train, self.test):
            self._check(pairs)

    def require_signal(self) -> None:
        """Training needs some reading of u, and an f that varies."""
        f, u = self.train
        if np.isnan(u).all():
            raise InputError("Every reading of u is NaN. Check that the right variable is u.")
        if not f.any() or (len(f) > 1 and not np.ptp(f, axis=0).any()):
            raise InputError("f is the same in every sample, which shows nothing of G. Vary it.")

    def _check(self, pairs: Pairs) -> None:
        if len(pairs.f) != len(pairs.u):
            raise InputError(f"f has {len(pairs.f)} samples and u {len(pairs.u)}. Pair them up.")
        shapes = (self.geometry.sources.shape, self.geometry.outputs.shape)
        for name, values, first, grid in zip("fu", pairs, self.train, shapes, strict=True):
            if values.shape[1:] != (first.shape[1], *grid):
                raise InputError(
                    f"{name} is shaped {values.shape}, but its coordinates call for "
                    f"(sample, channel, {', '.join(map(str, grid))}). Import the data again."
                )
        check_sources(pairs.f)
        if np.isinf(pairs.u).any():
            raise InputError("u holds infinite values. Write NaN where a reading is missing.")

    def fingerprint(self) -> str:
        """A hash of all that training sees."""
        digest = hashlib.sha256()
        geometry, sources = self.geometry, self.geometry.sources
        places = [*sources.axes, *(geometry.output_axes or []), geometry.sensors, sources.mask]
        if sources.has_extent:
            places += [sources.bounds, np.array(sources.periodic)]
        for array in (*self.train, *places):
            if array is not None:
                digest.update(str(array.shape).encode())
                digest.update(np.ascontiguousarray(array, dtype=np.float64).tobytes())
        return digest.hexdigest()

    def describe(self) -> str:
        sources, outputs = self.geometry.sources, self.geometry.outputs
        lines = [
            f"f: {self.train.f.shape[1]} channel(s), {sources.describe()}",
            f"u: {self.train.u.shape[1]} channel(s), {outputs.describe()}",
            f"samples: {len(self.train.f)} to train, {len(self.test.f)} to test",
        ]
        if sources.mask is not None:
            lines.append(f"mask: {sources.inside.sum()} of {sources.size} points are inside")
        if missing := sum(np.isnan(pairs.u).sum() for pairs in (self.train, self.test)):
            lines.append(f"missing: {missing} readings of u are NaN, and are left out of the loss")
        return "\n".join(lines)


def check_sources(f: np.ndarray) -> None:
    if np.isfinite(f).all():
        return
    first = tuple(np.argwhere(~np.isfinite(f))[0])
    raise InputError(
        f"f holds {'NaN' if np.isnan(f[first]) else 'infinite'} values, first in sample "
        f"{first[0]}. Sources must be finite everywhere: fill or drop those samples, or add "
        "a 'mask' if the points are outside the domain."
    )
