"""Records and sweeps in one form: real rows of inputs, on which a mode acts as a linear filter.

A row of a record is one time. A line of a sweep gives two, its real and its imaginary part.
"""

from abc import ABC, abstractmethod
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np
import scipy
from scipy.ndimage import gaussian_filter1d

from gmgn_plugin.models.terms.holds import Clock
from gmgn_plugin.models.terms.modes import lag_at

PEAKS = 5  # of what is left, at which new resonances are tried
DAMPINGS = (0.004, 0.02, 0.1)
RATES = 12  # real poles that are tried
# A mode may be this many times slower than the data show, or faster.
SLOWER = 300
FASTER = 10


@dataclass(frozen=True)
class Signals(ABC):
    count: int  # of records or samples
    rows: np.ndarray  # those that are fitted

    @property
    @abstractmethod
    def band(self) -> tuple[float, float]:
        """In radians a second: the slowest and the fastest that they show."""

    def at(self, rows: np.ndarray, count: int | None = None) -> Self:
        return replace(self, rows=rows, count=count or self.count)

    @abstractmethod
    def held(self, inputs: np.ndarray) -> np.ndarray:
        """(rows, column), from all rows: what the steady kernel acts on."""

    @abstractmethod
    def lag(self, pole: complex, inputs: np.ndarray) -> np.ndarray:
        """The same for a mode, whose response is the real part of this times its shape."""

    @abstractmethod
    def spectrum(self, values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Angular frequencies, and the power there of some (rows, column)."""

    def free(self, pole: complex) -> np.ndarray:
        """(rows, count): its motions with no input, if the data may have any."""
        return np.zeros((len(self.rows), 0))

    @property
    def least_decay(self) -> float:
        return self.band[0] / SLOWER

    def bounded(self, pole: complex) -> complex:
        fastest = FASTER * self.band[1]
        decay = np.clip(-pole.real, self.least_decay, fastest)
        return complex(-decay, np.clip(pole.imag, -fastest, fastest))

    def usual_poles(self) -> list[complex]:
        """To try, whatever is left."""
        return [complex(-rate) for rate in np.geomspace(*self.band, RATES)]

    def resonances_in(self, residual: np.ndarray) -> list[complex]:
        omega, power = self.spectrum(residual)
        power = gaussian_filter1d(power, 1)
        peaks, found = scipy.signal.find_peaks(np.r_[0, power, 0], prominence=0)
        highest = omega[peaks[np.argsort(-found["prominences"])[:PEAKS]] - 1]
        return [self.bounded(w * complex(-zeta, 1)) for w in highest if w for zeta in DAMPINGS]


@dataclass(frozen=True)
class Records(Signals):
    """All rows are ordered (record, time)."""

    times: np.ndarray
    hold: str
    is_at_rest: bool  # at its start

    @cached_property
    def clock(self) -> Clock:
        return Clock(self.times, self.hold, causal=False)

    @property
    def band(self) -> tuple[float, float]:
        return 1 / np.ptp(self.times), np.pi / np.median(np.diff(self.times))

    def _by_time(self, inputs: np.ndarray) -> np.ndarray:
        return inputs.reshape(self.count, len(self.times), -1).swapaxes(0, 1)

    def _at_rows(self, signals: np.ndarray) -> np.ndarray:
        record, time = np.divmod(self.rows, len(self.times))
        return signals[time, record]

    def held(self, inputs: np.ndarray) -> np.ndarray:
        return self._at_rows(self.clock.held(self._by_time(inputs)))

    def lag(self, pole: complex, inputs: np.ndarray) -> np.ndarray:
        return self._at_rows(self.clock.lag(pole, self._by_time(inputs)))

    def free(self, pole: complex) -> np.ndarray:
        if self.is_at_rest:
            return super().free(pole)
        record, time = np.divmod(self.rows, len(self.times))
        decay = np.exp((pole if pole.imag else pole.real) * self.clock.times[time])
        return decay[:, None] * (record[:, None] == np.arange(self.count))

    def spectrum(self, values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        whole = np.zeros((self.count * len(self.times), values.shape[1]))
        whole[self.rows] = values
        length = 2 * len(self.times)
        power = np.square(abs(np.fft.rfft(self._by_time(whole), length, axis=0))).sum((1, 2))
        step = np.ptp(self.times) / (len(self.times) - 1)
        return 2 * np.pi * np.fft.rfftfreq(length, step), power


@dataclass(frozen=True)
class Sweep(Signals):
    """All rows are ordered (part, sample, line)."""

    omega: np.ndarray

    @property
    def band(self) -> tuple[float, float]:
        return max(self.omega[0], np.diff(self.omega).min()), self.omega[-1]

    @property
    def least_decay(self) -> float:
        return np.diff(self.omega).min() / SLOWER

    def usual_poles(self) -> list[complex]:
        """With that of a body on soft springs, whose peak is below all lines."""
        return [*super().usual_poles(), complex(-self.least_decay, self.band[0] / 5)]

    def held(self, inputs: np.ndarray) -> np.ndarray:
        return inputs[self.rows]

    def lag(self, pole: complex, inputs: np.ndarray) -> np.ndarray:
        # The real and the imaginary part of a mode's lag in time are each a filter of their own.
        own, mirrored = (lag_at(p, self.omega)[:, None] for p in (pole, pole.conjugate()))
        in_phase = (own + mirrored.conj()) / 2
        across = (own - mirrored.conj()) / 2j
        if not pole.imag:
            in_phase, across = in_phase.real, across.real
        real, imaginary = inputs.reshape(2, self.count, len(self.omega), -1)
        parts = in_phase * real - across * imaginary, across * real + in_phase * imaginary
        return np.reshape(parts, inputs.shape)[self.rows]

    def spectrum(self, values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        lines = self.rows % len(self.omega)
        return self.omega, np.bincount(lines, np.square(values).sum(1), len(self.omega))
