"""A dataset in memory, and the rules that every dataset obeys."""

import hashlib
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from gmgn_problems.axes import Axes, check_axis, same_axes, shape_of
from gmgn_problems.errors import InputError


class Pairs(NamedTuple):
    """Sources and responses, each shaped (sample, channel, *grid)."""

    f: np.ndarray
    u: np.ndarray


class ExactKernel(NamedTuple):
    """G at some output points: flat indices `rows`, and `values` (row, out, in, *source grid)."""

    rows: np.ndarray
    values: np.ndarray


class FileOrder(NamedTuple):
    """How a file had arranged a field: its shape there, and each point's flat index in it."""

    shape: tuple[int, ...]
    flat: np.ndarray


@dataclass(frozen=True)
class Dataset:
    """Pairs with their geometry. `u` lives on `output_axes` or, failing that, at `sensors`."""

    train: Pairs
    test: Pairs
    source_axes: Axes
    output_axes: Axes | None
    sensors: np.ndarray | None = None
    mask: np.ndarray | None = None
    kernel: ExactKernel | None = None
    # By variable ("f", "u", "x1", ...): its `long_name` and `units`.
    labels: dict[str, dict[str, str]] = field(default_factory=dict)
    # For "f" and "u", if reading had to rearrange them. Predictions then follow the file.
    file_orders: dict[str, FileOrder] = field(default_factory=dict)
    origin: dict[str, Any] = field(default_factory=dict)

    def __post_init__(self) -> None:
        if not len(self.train.f):
            raise InputError("There are no training samples. Give at least one pair of f and u.")
        if not 1 <= self.dim <= 3:
            raise InputError(f"The grid has {self.dim} axes. Give data in 1, 2 or 3 dimensions.")
        for axis in self.source_axes + (self.output_axes or []):
            check_axis(axis)
        if self.sensors is not None and (
            self.sensors.shape[1:] != (self.dim,) or not np.isfinite(self.sensors).all()
        ):
            raise InputError(f"Each sensor needs {self.dim} finite coordinates, like f's grid.")
        if self.mask is not None and (self.mask.shape != self.source_shape or not self.mask.any()):
            raise InputError(
                f"The mask is empty or not shaped like f's grid, {self.source_shape}. "
                "It must be true at the points inside the domain."
            )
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
        shapes = (self.source_shape, self.output_shape)
        for name, values, first, grid in zip("fu", pairs, self.train, shapes, strict=True):
            if values.shape[1:] != (first.shape[1], *grid):
                raise InputError(
                    f"{name} is shaped {values.shape}, but its coordinates call for "
                    f"(sample, channel, {', '.join(map(str, grid))}). Import the data again."
                )
        check_sources(pairs.f)
        if np.isinf(pairs.u).any():
            raise InputError("u holds infinite values. Write NaN where a reading is missing.")

    @property
    def dim(self) -> int:
        return len(self.source_axes)

    @property
    def source_shape(self) -> tuple[int, ...]:
        return shape_of(self.source_axes)

    @property
    def output_shape(self) -> tuple[int, ...]:
        if self.sensors is not None:
            return (len(self.sensors),)
        return shape_of(self.output_axes or [])

    @property
    def shares_grid(self) -> bool:
        return same_axes(self.source_axes, self.output_axes)

    def fingerprint(self) -> str:
        """A hash of all that training sees."""
        digest = hashlib.sha256()
        geometry = [*self.source_axes, *(self.output_axes or []), self.sensors, self.mask]
        for array in (*self.train, *geometry):
            if array is not None:
                digest.update(str(array.shape).encode())
                digest.update(np.ascontiguousarray(array, dtype=np.float64).tobytes())
        return digest.hexdigest()

    def describe(self) -> str:
        def grid(axes: Axes) -> str:
            sizes = " x ".join(str(len(axis)) for axis in axes)
            return f"{sizes} points on " + " x ".join(f"[{a[0]:g}, {a[-1]:g}]" for a in axes)

        outputs = grid(self.output_axes) if self.output_axes else f"{self.output_shape[0]} sensors"
        lines = [
            f"f: {self.train.f.shape[1]} channel(s), {grid(self.source_axes)}",
            f"u: {self.train.u.shape[1]} channel(s), {outputs}",
            f"samples: {len(self.train.f)} to train, {len(self.test.f)} to test",
        ]
        if self.mask is not None:
            lines.append(f"mask: {self.mask.sum()} of {self.mask.size} points are inside")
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
