"""The modes that a dataset shows, and the steady pairs that are left when their lags are gone."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from gmgn_plugin.fitting.memory.modal_fit import Fit, Mode, Problem, span_of
from gmgn_plugin.fitting.memory.prepare import MOST_INPUTS, Rows, problem_of, rows_of
from gmgn_plugin.fitting.memory.search import completed, find_modes
from gmgn_plugin.fitting.memory.signals import Records, Signals, Sweep
from gmgn_problems.dataset import Dataset, Pairs

SAMPLES_A_SHAPE = 1.5  # of f, so that some steady pairs can be held out
LEAST_SAMPLES = 60
FEW_REFERENCES = 2  # sensors or taps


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
    def is_below_the_band(self) -> np.ndarray:
        signals = self.rows.signals
        return (abs(self.poles) < signals.band[0]) & isinstance(signals, Sweep)

    @property
    def is_apart(self) -> np.ndarray:
        """Whether a mode's steady share is left out of the steady pairs.

        One or two rows of a matrix cannot teach those shares, and a free body has no steady G.
        """
        geometry = self.data.geometry
        is_narrow = min(geometry.outputs.size, geometry.sources.size) <= FEW_REFERENCES
        are_apart = (geometry.is_at_sites and is_narrow) or self.is_below_the_band.any()
        return are_apart & (abs(self.poles) < self.rows.signals.band[1])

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
        length = len(self.rows.weights)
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
