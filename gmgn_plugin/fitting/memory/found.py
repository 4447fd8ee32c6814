"""The modes that a dataset shows, and the steady pairs that are left when their lags are gone."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from gmgn_plugin.fitting.memory.modal_fit import Fit, Mode, Problem, span_of
from gmgn_plugin.fitting.memory.prepare import MOST_INPUTS, Rows, problem_of, rows_of
from gmgn_plugin.fitting.memory.search import completed, find_modes
from gmgn_plugin.fitting.memory.shapes import Shape, Smoother
from gmgn_plugin.fitting.memory.signals import Records, Signals, Sweep
from gmgn_plugin.models.terms.holds import HOLDS
from gmgn_plugin.models.terms.modes import Tables, carrier_of
from gmgn_problems.dataset import Dataset, Pairs
from gmgn_problems.spaces import Space
from gmgn_problems.spaces.base import Domain

SAMPLES_A_SHAPE = 1.5  # of f, so that some steady pairs can be held out
LEAST_SAMPLES = 60
ALIKE = 0.3  # of their decay: modes whose poles are closer may have mixed their shapes


@dataclass(frozen=True)
class Found:
    data: Dataset
    rows: Rows
    fit: Fit  # to a few combinations of the rows' columns
    combinations: np.ndarray  # of f, that the drives are: (channel and point, drive)
    tuned: list[Mode]  # those of its modes that have a pole of their own

    @classmethod
    def of(cls, data: Dataset) -> "Found":
        rows = rows_of(data)
        problem, combinations = problem_of(rows, data)
        fit = find_modes(problem)
        modes = sorted(completed(fit).modes, key=lambda mode: abs(mode.pole))
        modes = [Mode(p.conjugate(), d.conj()) if p.imag < 0 else Mode(p, d) for p, d in modes]
        if isinstance(fit.problem.signals, Records):
            rows = rows._replace(signals=fit.problem.signals)
        return cls(data, rows, Fit(fit.problem, modes), combinations, fit.modes)

    def refitted(self, signals: Signals) -> Fit:
        """To other rows."""
        return completed(Fit(replace(self.fit.problem, signals=signals), self.tuned).improved(2))

    @property
    def poles(self) -> np.ndarray:
        return np.array([mode.pole for mode in self.fit.modes], complex)

    @property
    def is_apart(self) -> np.ndarray:
        signals = self.rows.signals
        return (abs(self.poles) < signals.band[0]) & isinstance(signals, Sweep)

    def on_all_columns(self, modes: list[Mode], signals: Signals | None = None) -> Fit:
        own, f, u = self.rows[:3]
        inputs = self.fit.problem.inputs if len(self.fit.problem.inputs) == len(f) else f
        return Fit(Problem(signals or own, inputs, f @ self.combinations, u), modes)

    def free_motion(self, signals: Signals) -> np.ndarray:
        """(rows, column): the part of u that is left from before the records began."""
        starts = [
            signals.free(pole) @ drive[len(self.drives) :, None] for pole, drive in self.fit.modes
        ]
        return (np.hstack([np.zeros((len(signals.rows), 0)), *starts]) @ self.output_shapes.T).real

    @cached_property
    def whole(self) -> Fit:
        return self.on_all_columns(self.fit.modes)

    @cached_property
    def output_shapes(self) -> np.ndarray:
        """a: (channel and point, mode)."""
        owners = self.whole.owners
        factors = np.where(np.diff(owners, prepend=-1), 1, -1j)
        return self.whole.shapes.T @ (
            factors[:, None] * (owners[:, None] == np.arange(len(self.poles)))
        )

    @cached_property
    def drives(self) -> np.ndarray:
        """beta: (drive, mode)."""
        count = self.combinations.shape[1]
        return (
            np.array([mode.drive[:count] for mode in self.fit.modes], complex).reshape(-1, count).T
        )

    @cached_property
    def steady_data(self) -> Dataset:
        """A matrix of G; or else mixtures of the rows, which keep all that they show of it."""
        signals = self.rows.signals
        f = signals.held(self.rows.f)
        u = self.rows.u[signals.rows] - self.whole.motions @ self.whole.shapes
        apart = (self.drives * self.is_apart) @ self.output_shapes.T
        u = u - f @ self.combinations @ apart.real
        given = self.data.train
        length = len(self.data.memory.values)  # type: ignore[union-attr]
        if self.data.geometry.is_at_sites and isinstance(signals, Sweep):
            loads = given.f[::length].real.reshape(-1, f.shape[1])
            u = loads @ np.linalg.lstsq(f, u)[0]
            u[np.isnan(given.u.reshape(len(u), length, -1)).all(1)] = np.nan
            f = loads
        else:
            f, u = _mixtures(f, u, has_offset=isinstance(signals, Records))
        u = np.where(self.rows.is_dead, np.nan, u)
        pairs = Pairs(f.reshape(-1, *given.f.shape[1:]), u.reshape(-1, *given.u.shape[1:]))
        return replace(self.data, train=pairs, test=pairs.of(slice(0)), memory=None)

    def shapes(self, weights: np.ndarray) -> tuple[list[Shape], list[Shape]]:
        """Each a and b, at the model's own points and then on its carrier.

        `weights` are those of the source's points. The side with more readings goes first, and the
        other may be its multiple.
        """
        geometry = self.data.geometry
        carrier = carrier_of(geometry)
        channels = [part.shape[1] for part in self.data.train]
        sides = [_Side.of_outputs(self, carrier), _Side.of_sources(self, weights, carrier)]
        first, second = sorted(sides, key=lambda side: -side.count)
        known = [first.shape(k) for k in range(len(self.poles))]
        others = []
        for k, pole in enumerate(self.poles):
            like = None
            if channels[0] == channels[1]:
                alike = np.flatnonzero(abs(self.poles - pole) <= -ALIKE * pole.real)
                alike = alike if len(alike) < second.count / 2 else np.array([k])
                like = np.stack([known[j].values[first.own.size :] for j in alike], 2)
            others.append(second.shape(k, like, known[k]))
        return (known, others) if first is sides[0] else (others, known)

    def tables(self, a: list[Shape], b: list[Shape]) -> Tables:
        geometry = self.data.geometry
        signals = self.rows.signals
        columns = []
        for shapes, own, part in zip(
            (a, b), (geometry.outputs, geometry.sources), self.data.train[::-1], strict=True
        ):
            none = np.zeros((own.size + carrier_of(geometry).size, part.shape[1], 0))
            values, variance = (
                np.dstack([none, *(shape[k][..., None] for shape in shapes)]) for k in (0, 1)
            )
            columns.append([values[: own.size] + 0j, values[own.size :] + 0j, variance[own.size :]])
        band = np.array([signals.omega[0] if isinstance(signals, Sweep) else 0, signals.band[1]])
        hold = list(HOLDS).index(signals.hold if isinstance(signals, Records) else "linear")
        by_kind = [table for pair in zip(*columns, strict=True) for table in pair]
        return Tables(self.poles, self.is_apart, band / (2 * np.pi), np.array(hold), *by_kind)


def _mixtures(f: np.ndarray, u: np.ndarray, has_offset: bool) -> tuple[np.ndarray, np.ndarray]:
    """Orthogonal ones, so that noise stays white, which span f. Each keeps any offset once."""
    means = [has_offset * part.mean(0) for part in (f, u)]
    f, u = f - means[0], u - means[1]
    span = span_of(f, min(MOST_INPUTS, len(f) // 3))
    count = min(max(LEAST_SAMPLES, round(SAMPLES_A_SHAPE * span.shape[1])), len(f) - 1)
    rng = np.random.default_rng(0)
    spare = rng.standard_normal((len(f), count - 1 - span.shape[1]))
    rows = np.linalg.qr(np.hstack([span, spare - spare.mean(0)])).Q
    turns = rng.standard_normal((count, count - 1))
    turns = np.linalg.qr(turns - turns.mean(0)).Q * (count / len(f)) ** 0.5
    return means[0] + turns @ (rows.T @ f), means[1] + turns @ (rows.T @ u)


@dataclass(frozen=True)
class _Side:
    """What is known of the shapes at the outputs, or at the sources."""

    own: Space
    carrier: Domain
    readings: np.ndarray  # (reading, mode)
    noise: np.ndarray  # (mode,): the variance of one
    smoother: Smoother | None  # None for a whole field
    measured: np.ndarray | None  # (channel and point,): whether the readings are of those

    @property
    def count(self) -> float:
        return len(self.readings) if self.smoother else np.inf

    @classmethod
    def at_points(
        cls,
        own: Space,
        carrier: Domain,
        values: np.ndarray,
        noise: np.ndarray,
        measured: np.ndarray,
    ) -> "_Side":
        functionals = np.eye(len(values))[measured].reshape(measured.sum(), -1, own.size)
        smoother = Smoother(
            functionals, own.points, np.vstack([own.points, carrier.points]), carrier.bounds
        )
        return cls(own, carrier, values[measured], noise, smoother, measured)

    @classmethod
    def of_outputs(cls, found: Found, carrier: Domain) -> "_Side":
        own = found.data.geometry.outputs
        whole = found.whole
        noise = whole.noise / np.bincount(
            whole.owners,
            np.square(whole.design).sum(0) / np.bincount(whole.owners)[whole.owners] ** 2,
        )
        is_dead = found.rows.is_dead
        is_a_field = isinstance(own, Domain) and not found.data.geometry.is_at_sites
        if is_a_field and not is_dead.reshape(-1, own.size)[:, own.inside].any():
            return cls(own, carrier, found.output_shapes, noise, None, None)
        return cls.at_points(own, carrier, found.output_shapes, noise, ~is_dead)

    @classmethod
    def of_sources(cls, found: Found, weights: np.ndarray, carrier: Domain) -> "_Side":
        own = found.data.geometry.sources
        fit = found.fit
        f = found.rows.f
        # A drive has a norm of one, so its error is that of its mode's whole motion.
        powers = np.bincount(
            fit.owners, np.square(fit.design).sum(0) * np.square(fit.shapes).sum(1)
        )
        noise = fit.noise / powers
        if found.data.geometry.is_at_sites:
            values = found.combinations @ found.drives
            return cls.at_points(
                own, carrier, values, noise * np.square(abs(values)).sum(0), abs(f).sum(0) > 0
            )
        drives = f @ found.combinations
        functionals = (drives.T @ f).reshape(len(found.drives), -1, own.size) * weights
        smoother = Smoother(functionals, own.points, np.vstack([own.points] * 2), own.bounds)
        return cls(own, carrier, found.drives, noise, smoother, None)

    def shape(self, k: int, like: np.ndarray | None = None, other: Shape | None = None) -> Shape:
        """`like` is on the carrier, and `other` is this mode's shape on the other side."""
        own = self.own
        readings = self.readings[:, k]
        if self.smoother is None:
            values = readings.reshape(-1, own.size).T
            carried = values if own is self.carrier else own.interpolate(values, self.carrier)
            both = np.vstack([values, carried])
            return Shape(both, np.full(both.shape, self.noise[k]), 0 * readings)
        means = None
        if like is not None:
            flat = like.reshape(len(like), -1)
            here = flat if own is self.carrier else self.carrier.interpolation(own.points) @ flat
            here = here.reshape(own.size, *like.shape[1:])
            means = here, np.vstack([here, like])
        shape = self.smoother(readings, self.noise[k], means)
        if like is not None and other is not None:  # it is as unsure as what it is a multiple of
            theirs = slice(len(other.values) - len(like), None)
            ratio = (
                np.square(abs(shape.values[own.size :])).sum()
                / np.square(abs(other.values[theirs])).sum()
            )
            shape.variance[own.size :] += np.nan_to_num(ratio) * other.variance[theirs]
        if self.measured is not None:
            shape.values[: own.size].T[self.measured.reshape(-1, own.size)] = readings
        return shape
