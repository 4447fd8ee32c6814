"""Least squares for the poles and the drives of given modes, by variable projection.

    Y = F D + sum_k Re( q_k a_k^T ),        q_k = lag(p_k, U beta_k) + free(p_k) c_k.

U are the few combinations of the inputs F that a smooth shape could feel. The steady part D and the
shapes a are linear, and are projected out. Levenberg and Marquardt's steps move p, beta and c. A
column of their Jacobian is a signal times a shape, so its normal matrix is the product, entry by
entry, of the signals' and the shapes' own.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import linalg

from gmgn_plugin.fitting.memory.signals import Signals

RANK = 1e-8  # of the largest singular value: a fainter direction is rounding
SETTLED = 0.01  # steps end once they gain less than this share of what is not noise
NUDGE = 1e-5  # of a pole's real part, for its derivative


class Mode(NamedTuple):
    pole: complex  # one that is real stays so
    drive: np.ndarray  # beta, then c


def span_of(columns: np.ndarray, most: int | None = None) -> np.ndarray:
    """Orthonormal, and strongest first."""
    vectors, sizes, _ = np.linalg.svd(columns, full_matrices=False)
    return vectors[:, sizes > RANK * sizes.max(initial=0)][:, :most]


def in_parts(columns: np.ndarray, pole: complex) -> np.ndarray:
    return np.hstack([columns.real, columns.imag]) if pole.imag else columns.real


@dataclass(frozen=True)
class Problem:
    signals: Signals
    inputs: np.ndarray  # F, with any column of ones: (all rows, column)
    drives: np.ndarray  # U: (all rows, column)
    readings: np.ndarray  # Y: (all rows, column)

    @cached_property
    def steady(self) -> np.ndarray:
        return span_of(self.signals.held(self.inputs))

    def unsteady(self, columns: np.ndarray) -> np.ndarray:
        return columns - self.steady @ (self.steady.T @ columns)

    @cached_property
    def targets(self) -> np.ndarray:
        return self.unsteady(self.readings[self.signals.rows])

    def columns(self, pole: complex) -> np.ndarray:
        """What a drive combines."""
        return np.hstack([self.signals.lag(pole, self.drives), self.signals.free(pole)])

    def motion(self, mode: Mode) -> np.ndarray:
        """q: (rows, 1)."""
        beta, start = np.split(mode.drive[:, None], [self.drives.shape[1]])
        return (
            self.signals.lag(mode.pole, self.drives @ beta) + self.signals.free(mode.pole) @ start
        )


@dataclass(frozen=True)
class Fit:
    problem: Problem
    modes: list[Mode]

    @cached_property
    def motions(self) -> np.ndarray:
        """(rows, part): Re q of each mode, and then Im q if it oscillates."""
        parts = [in_parts(self.problem.motion(mode), mode.pole) for mode in self.modes]
        return np.hstack([self.problem.targets[:, :0], *parts])

    @cached_property
    def owners(self) -> np.ndarray:
        """(part,): its mode."""
        return np.repeat(np.arange(len(self.modes)), [1 + bool(m.pole.imag) for m in self.modes])

    @cached_property
    def design(self) -> np.ndarray:
        return self.problem.unsteady(self.motions)

    @cached_property
    def span(self) -> np.ndarray:
        return span_of(self.design / np.linalg.norm(self.design, axis=0).clip(min=1e-300))

    def shapes_for(self, readings: np.ndarray) -> np.ndarray:
        """(part, column)."""
        sizes = np.linalg.norm(self.design, axis=0).clip(min=1e-300)
        return np.linalg.lstsq(self.design / sizes, readings, rcond=RANK)[0] / sizes[:, None]

    @cached_property
    def shapes(self) -> np.ndarray:
        return self.shapes_for(self.problem.targets)

    @property
    def steady_matrix(self) -> np.ndarray:
        """D."""
        problem = self.problem
        left = problem.readings[problem.signals.rows] - self.motions @ self.shapes
        return np.linalg.lstsq(problem.signals.held(problem.inputs), left, rcond=RANK)[0]

    @cached_property
    def residual(self) -> np.ndarray:
        return self.problem.targets - self.design @ self.shapes

    @cached_property
    def cost(self) -> float:
        return float(np.square(self.residual).sum())

    @cached_property
    def misfit(self) -> float:
        """The part of the cost that one row shares with the next, and so is no noise."""
        return abs(float(np.sum(self.residual[1:] * self.residual[:-1])))

    @property
    def noise(self) -> float:
        """The variance of one reading."""
        return self.cost / self.residual.size

    def improved(self, most_steps: int) -> "Fit":
        fit = self
        damping = 1e-5
        for _ in range(most_steps if self.modes else 0):
            normal, gradient = fit._normal_equations()
            for _ in range(8):
                moved = fit._moved(_solved(normal, gradient, damping))
                if moved.cost < fit.cost:
                    break
                damping *= 10
            else:
                break
            damping = max(damping / 20, 1e-11)
            gain = fit.cost - moved.cost
            fit = moved
            if gain < SETTLED * fit.misfit + len(fit.modes) * fit.noise:
                break
        return fit

    def _derivatives(self, mode: Mode) -> np.ndarray:
        """Of q, by the pole and then by the drive."""
        nudge = NUDGE * mode.pole.real
        up, down = (self.problem.motion(mode._replace(pole=mode.pole + d)) for d in (nudge, -nudge))
        return np.hstack([(up - down) / (2 * nudge), self.problem.columns(mode.pole)])

    def _normal_equations(self) -> tuple[np.ndarray, np.ndarray]:
        """For the real parts of a mode's unknowns, and then any imaginary ones."""
        blocks = [in_parts(self._derivatives(mode), mode.pole) for mode in self.modes]
        columns = np.hstack(blocks)
        fitted = np.hstack([self.problem.steady, self.span])
        columns -= fitted @ (fitted.T @ columns)
        of_signals = columns.T @ columns
        of_shapes = self.shapes @ self.shapes.T
        pulls = columns.T @ (self.residual @ self.shapes.T)

        # An unknown moves Re q by one column, and Im q by its twin: each (sign, column, part).
        terms = []
        first = 0
        for block, part in zip(blocks, np.unique(self.owners, return_index=True)[1], strict=True):
            own = first + np.arange(block.shape[1])
            first += len(own)
            oscillates = (self.owners == self.owners[part]).sum() - 1
            signs = np.where(own < own.mean(), 1, -1) if oscillates else np.ones_like(own)
            of_real = signs, own, 0 * own + part
            of_imaginary = (
                0 * own + oscillates,
                np.roll(own, len(own) // 2),
                0 * own + part + oscillates,
            )
            terms.append([of_real, of_imaginary])
        both = [term for term in np.concatenate(terms, axis=2) if term[0].any()]
        normal = sum(
            np.outer(s, t) * of_signals[np.ix_(c, d)] * of_shapes[np.ix_(p, q)]
            for s, c, p in both
            for t, d, q in both
        )
        return np.asarray(normal), np.sum([s * pulls[c, p] for s, c, p in both], axis=0)

    def _moved(self, step: np.ndarray) -> "Fit":
        modes = []
        for pole, drive in self.modes:
            own, step = np.split(step, [(1 + len(drive)) * (1 + bool(pole.imag))])
            change = [1, 1j] @ own.reshape(2, -1) if pole.imag else own
            # The decay moves by a factor, so that it keeps its sign.
            decay = pole.real * np.exp(np.clip(change[0].real / pole.real, -1, 1))
            shift = np.clip(change[0].imag, -abs(pole) / 2, abs(pole) / 2)
            moved = self.problem.signals.bounded(complex(decay, pole.imag + shift))
            drive = drive + change[1:]
            modes.append(Mode(moved, drive / np.linalg.norm(drive)))
        return Fit(self.problem, modes)


def _solved(normal: np.ndarray, gradient: np.ndarray, damping: float) -> np.ndarray:
    sizes = np.sqrt(normal.diagonal().clip(min=1e-14 * normal.diagonal().max()) + 1e-300)
    scaled = normal / np.outer(sizes, sizes) + damping * np.eye(len(sizes))
    try:
        return (
            linalg.cho_solve(linalg.cho_factor(scaled, overwrite_a=True), gradient / sizes) / sizes
        )
    except linalg.LinAlgError:  # so the caller damps it more
        return 0 * gradient
