"""A dataset in memory, and the rules that every dataset obeys."""

import hashlib
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np

from gmgn_problems.boundary_data import Boundary, shape_of_g
from gmgn_problems.errors import InputError
from gmgn_problems.loads import LOADS, require_known_loads
from gmgn_problems.memory import Memory
from gmgn_problems.spaces import Geometry, Grid

FEW_READINGS = 5000  # with fewer, none can be spared, and a network has little to go by


class Pairs(NamedTuple):
    """Sources and responses, each shaped (sample, channel, *grid)."""

    f: np.ndarray
    u: np.ndarray

    def of(self, samples: Any) -> "Pairs":
        return Pairs(self.f[samples], self.u[samples])


class Conditions(NamedTuple):
    """What else varies by sample: boundary data, and parameters."""

    g: np.ndarray | None = None  # (sample, count), or (sample, channel, count)
    mu: np.ndarray | None = None  # (sample, parameter)

    @property
    def g_channels(self) -> int:
        return self.g.shape[1] if self.g is not None and self.g.ndim == 3 else 1

    def of(self, samples: Any) -> "Conditions":
        return Conditions(*(None if part is None else part[samples] for part in self))


class ExactKernel(NamedTuple):
    """G at some output points: flat indices `rows`, and `values` (row, out, in, *source grid).

    A `singular` G is infinite at y = x. Its values there are stand-ins, and no part of eps_G.
    """

    rows: np.ndarray
    values: np.ndarray
    singular: bool = False
    mu: tuple[float, ...] = ()  # in a family, where this G is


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
    # By variable ("f", "u", "x1", ...): its `long_name`, `units` and, for an axis, `dimension`.
    labels: dict[str, dict[str, str]] = field(default_factory=dict)
    # For "f" and "u", if reading had to rearrange them. Predictions then follow the file.
    file_orders: dict[str, FileOrder] = field(default_factory=dict)
    origin: dict[str, Any] = field(default_factory=dict)
    train_conditions: Conditions = Conditions()
    test_conditions: Conditions = Conditions()
    boundary_points: np.ndarray | None = None  # (count, dim): where g is
    loads: str | None = None  # one of `LOADS`, if the user has said what a number in f is
    memory: Memory | None = None

    def __post_init__(self) -> None:
        require_known_loads(self.loads)
        if self.geometry.is_at_sites and self.loads != "points":
            raise InputError("A matrix holds responses to point loads. Leave out --loads.")
        if not len(self.train.f):
            raise InputError("There are no training samples. Give at least one pair of f and u.")
        for pairs in (self.train, self.test):
            self._check(pairs)
        for pairs, given in (self.train, self.train_conditions), (self.test, self.test_conditions):
            check_conditions(given, len(pairs.f), self.boundary)
        if self.memory and any(part is not None for part in self.train_conditions):
            raise InputError("Records and sweeps take no g or mu. Leave those out, or rename them.")
        if self.memory and self.is_complex and not self.memory.is_a_sweep:
            raise InputError("Records in time are real. Give a complex one's parts as channels.")

    @property
    def boundary(self) -> Boundary | None:
        if self.boundary_points is None:
            return None
        return Boundary(self.boundary_points, self.train_conditions.g_channels)

    @property
    def is_complex(self) -> bool:
        g = self.train_conditions.g
        return any(np.iscomplexobj(part) for part in (*self.train, g) if part is not None)

    @property
    def f_varies(self) -> bool:
        f = self.train.f
        if len(f) > 1:
            return any((sample != f[0]).any() for sample in f)
        return bool(f.any())

    def without_constant_conditions(self) -> "Dataset":
        """A g or a mu that is the same in every sample is only a part of the system."""
        unset = {
            name: None
            for name, train, test in zip(
                Conditions._fields, self.train_conditions, self.test_conditions, strict=True
            )
            if train is not None and (train == train[0]).all() and (test == train[0]).all()
        }
        return replace(
            self,
            train_conditions=self.train_conditions._replace(**unset),
            test_conditions=self.test_conditions._replace(**unset),
            boundary_points=None if "g" in unset else self.boundary_points,
        )

    def require_signal(self) -> None:
        """Training needs some reading of u, and an f or a g that varies."""
        if np.isnan(self.train.u).all():
            raise InputError("Every reading of u is NaN. Check that the right variable is u.")
        if self.memory and self.train.f.any():  # one load shows the modes
            return
        if not self.f_varies and self.without_constant_conditions().train_conditions.g is None:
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

    @property
    def axis_names(self) -> list[str]:
        """What the user's file called f's axes, or nothing."""
        names = [
            self.labels.get(f"x{k + 1}", {}).get("dimension") for k in range(self.geometry.dim)
        ]
        return [name for name in names if name] if all(names) else []

    def with_axes_in_order(self, names: Sequence[str]) -> "Dataset":
        """The same data, if its axes have these names in another order."""
        own, wanted = ([name.lower() for name in given] for given in (self.axis_names, names))
        if not self.geometry.is_on_a_grid or own == wanted or sorted(own) != sorted(wanted):
            return self
        order = [own.index(name) for name in wanted]
        old = self.geometry
        grid = self.geometry.grid

        def turned(values: np.ndarray) -> np.ndarray:
            leading = values.ndim - len(order)
            return values.transpose(*range(leading), *(leading + k for k in order))

        sources = Grid(
            [grid.axes[k] for k in order],
            None if grid.mask is None else turned(grid.mask),
            grid.bounds[order],
            tuple(new for new, k in enumerate(order) if k in grid.periodic),
        )
        if old.sensors is None:
            geometry = Geometry.on(sources, [(old.output_axes or [])[k] for k in order])
        else:
            geometry = Geometry.on(sources, sensors=old.sensors[:, order])
        train, test = (
            Pairs(turned(f), turned(u) if old.sensors is None else u)
            for f, u in (self.train, self.test)
        )
        labels = self.labels | {
            f"x{new + 1}": self.labels[f"x{k + 1}"] for new, k in enumerate(order)
        }
        return replace(
            self,
            train=train,
            test=test,
            geometry=geometry,
            kernel=None,
            labels=labels,
            file_orders={},
            boundary_points=None
            if self.boundary_points is None
            else self.boundary_points[:, order],
        )

    def fingerprint(self) -> str:
        """A hash of all that training sees."""
        digest = hashlib.sha256()
        geometry = self.geometry
        sources = self.geometry.sources
        outputs = [*(geometry.output_axes or []), geometry.sensors]
        if isinstance(sources, Grid):
            places = [*sources.axes, *outputs, sources.mask]
            places += [sources.bounds, np.array(sources.periodic)] if sources.has_extent else []
        else:
            given = sources.as_arguments().values()
            places = [*(None if part is None else np.asarray(part) for part in given), *outputs]
        for array in (*self.train, *places, *self.train_conditions, self.boundary_points):
            if array is not None:
                digest.update(str(array.shape).encode())
                for part in array if array.ndim > 2 else [array]:  # a sample at a time
                    digest.update(np.ascontiguousarray(part, np.result_type(part, float)).tobytes())
        digest.update((self.loads or "").encode())
        digest.update(self.memory.values.tobytes() if self.memory else b"")
        return digest.hexdigest()

    def describe(self) -> str:
        sources = self.geometry.sources
        outputs = self.geometry.outputs
        length = len(self.memory.values) if self.memory else 1
        train, test = (len(pairs.f) // length for pairs in (self.train, self.test))
        lines = [
            f"f: {self.train.f.shape[1]} channel(s), {sources.describe()}",
            f"u: {self.train.u.shape[1]} channel(s), {outputs.describe()}",
            f"samples: {train} to train, {test} to test",
        ]
        if self.memory:
            lines.append(f"each: {self.memory.describe()}")
        if mesh := self.geometry.mesh:
            lines += mesh.what_was_found()
        elif not sources.inside.all():
            lines.append(f"mask: {sources.inside.sum()} of {sources.size} points are inside")
        if self.loads:
            lines.append(f"loads: a number in f is {LOADS[self.loads]}")
        g, mu = self.train_conditions
        if g is not None:
            channels = f", in {g.shape[1]} channels" if g.ndim == 3 else ""
            lines.append(f"g: boundary data at {g.shape[-1]} points{channels}")
        if mu is not None:
            ranges = " x ".join(f"[{values.min():g}, {values.max():g}]" for values in mu.T)
            lines.append(f"mu: {len(np.unique(mu, axis=0))} values within {ranges}")
        if self.is_complex and not self.memory:
            lines.append("complex: so is G")
        if missing := sum(np.isnan(pairs.u).sum() for pairs in (self.train, self.test)):
            lines.append(f"missing: {missing} readings of u are NaN, and are left out of the loss")
        return "\n".join(lines)


def check_conditions(given: Conditions, samples: int, boundary: Boundary | None) -> None:
    g, mu = given
    if g is not None:
        wanted = shape_of_g(boundary.channels, len(boundary.points)) if boundary else ("count",)
        if g.shape != (samples, *wanted):
            raise InputError(
                f"g is shaped {g.shape}. Give it as ({samples}, {', '.join(map(str, wanted))}), "
                "with a row for each sample and a column for each of boundary_points."
            )
    if mu is not None and (mu.ndim != 2 or len(mu) != samples):
        raise InputError(
            f"mu is shaped {mu.shape}. Give it as ({samples}, parameters), with a row for each "
            "sample."
        )
    for name, values in given._asdict().items():
        if values is not None and len(faults := np.argwhere(~np.isfinite(values))):
            raise InputError(
                f"{name} is not finite in sample {faults[0, 0]}. Fill it, or drop that."
            )
    if given.mu is not None and np.iscomplexobj(given.mu):
        raise InputError("mu is complex. Give its real and imaginary parts as two parameters.")


def check_sources(f: np.ndarray) -> None:
    if np.isfinite(f).all():
        return
    first = tuple(np.argwhere(~np.isfinite(f))[0])
    raise InputError(
        f"f holds {'NaN' if np.isnan(f[first]) else 'infinite'} values, first in sample "
        f"{first[0]}. Sources must be finite everywhere: fill or drop those samples, or add "
        "a 'mask' if the points are outside the domain."
    )
