"""How many modes there are: they are added where most is left, and kept if the data bear them.

A mode must gain more than chance would give its unknowns, and more than a share of the misfit, so
that errors which are not white do not pass for modes.

Fast modes are too many to tune one by one, above all beyond 1D. They lag alike within the band, so
those that the search leaves share a few poles, and a linear solve gives their drives.
"""

from dataclasses import replace
from itertools import combinations
from typing import NamedTuple

import numpy as np

from gmgn_plugin.fitting.memory.modal_fit import Fit, Mode, Problem, in_parts
from gmgn_plugin.fitting.memory.signals import Records, Sweep
from gmgn_plugin.models.terms.holds import HOLDS

# Times the noise's variance, for each unknown. A peak could fit any one line of a sweep, whose
# noise is only estimated.
CHANCE: dict[type, float] = {Records: 3, Sweep: 12}
SHARE_OF_THE_MISFIT = 0.02
ENOUGH = 1e-5  # of u: the steady kernel is no more accurate
MOST_WORK = 1e10  # rows times unknowns squared: normal equations that take under a second
UNTUNED = 0.5  # of its price, which a mode must gain before its pole is tuned
FAINT = 1e-4  # of a trial's strongest motion
CHEAP = 1200  # unknowns
MOST_ROUNDS = 12
STEPS_A_ROUND = 6
LAST_STEPS = 20
MOST_SUSPECTS = 24
AS_GOOD = 1.2  # times a fit's cost
SHARED_RATES = (0.5, 0.15, 1.5, 5.0)  # of the band's top: the poles that fast modes may share


def find_modes(problem: Problem) -> Fit:
    """Those with poles of their own."""
    fit = Fit(problem, [])
    for _ in range(MOST_ROUNDS):
        if _is_enough(fit) or not (new := _new_modes(fit)):
            break
        grown = _pruned(_with_best_hold(Fit(fit.problem, fit.modes + new).improved(STEPS_A_ROUND)))
        if grown.cost > fit.cost - _price(grown, new[0]):
            break
        fit = grown
    return _with_real_inertia(_without_stand_ins(_pruned(fit.improved(LAST_STEPS))))


def completed(fit: Fit, rates: tuple[float, ...] = SHARED_RATES, rounds: int = 2) -> Fit:
    """With the fast modes, which share a pole in each round."""
    problem = fit.problem
    for _ in range(rounds):
        if _is_enough(fit):
            break
        offers = []
        for rate in rates:
            trial = _Trial.at(complex(-rate * problem.signals.band[1]), problem, fit.span)
            offers.append([o for o in trial.offers(fit.residual) if o[0] > _price(fit, o[1], 0)])
        best = max(offers, key=lambda own: sum(gain for gain, _ in own))
        if not best or sum(gain for gain, _ in best) < UNTUNED * fit.misfit:
            break
        fit = Fit(problem, fit.modes + [mode for _, mode in best])
    return fit


def _is_enough(fit: Fit) -> bool:
    readings = fit.problem.readings
    return bool(fit.cost < ENOUGH**2 * np.square(readings - readings.mean(0)).sum())


def _unknowns(mode: Mode) -> int:
    return len(mode.drive) * (1 + bool(mode.pole.imag))


def _is_cheap(fit: Fit) -> bool:
    return 0 < sum(map(_unknowns, fit.modes)) < CHEAP


def _price(fit: Fit, mode: Mode, share: float = SHARE_OF_THE_MISFIT) -> float:
    unknowns = len(mode.drive) + fit.residual.shape[1]
    of_chance = CHANCE[type(fit.problem.signals)] * unknowns * fit.noise
    return (1 + bool(mode.pole.imag)) * (of_chance + share * fit.misfit) + 1e-300


class _Trial(NamedTuple):
    pole: complex
    basis: np.ndarray  # orthonormal, of the motions that a mode with this pole can have
    to_drive: np.ndarray

    @classmethod
    def at(
        cls, pole: complex, problem: Problem, taken: np.ndarray | None = None, phase: complex = 0
    ) -> "_Trial":
        """Net of any orthonormal motions that are `taken`. A `phase` is that of all its drive."""
        columns = problem.columns(pole)
        columns = problem.unsteady((phase * columns).real if phase else in_parts(columns, pole))
        if taken is not None:
            columns -= taken @ (taken.T @ columns)
        powers, directions = np.linalg.eigh(columns.T @ columns)
        is_shown = powers > FAINT**2 * powers[-1]
        whitening = directions[:, is_shown] / np.sqrt(powers[is_shown])
        to_drive = (phase or 1) * whitening
        if pole.imag and not phase:
            real, imaginary = np.split(whitening, 2)
            to_drive = real - 1j * imaginary
        return cls(pole, (columns @ whitening).astype(np.float32), to_drive)

    def offers(self, residual: np.ndarray) -> list[tuple[float, Mode]]:
        """Modes with this pole, each with what it gains; the best first."""
        vectors, sizes, _ = np.linalg.svd(self.basis.T @ residual.astype(np.float32), False)
        drives = (self.to_drive @ vectors).T
        return [
            (float(size) ** 2, Mode(self.pole, drive / np.linalg.norm(drive)))
            for size, drive in zip(sizes, drives, strict=True)
        ]


def _new_modes(fit: Fit) -> list[Mode]:
    """One after another, the best at any trial pole; about half as many as there are already."""
    problem = fit.problem
    signals = problem.signals
    residual = fit.residual
    poles = signals.usual_poles() + signals.resonances_in(residual)
    trials = [_Trial.at(pole, problem) for pole in poles]
    room = (MOST_WORK / len(residual)) ** 0.5 - sum(map(_unknowns, fit.modes))
    new: list[Mode] = []
    for _ in range(2 + len(fit.modes) // 2):
        offers = [offer for trial in trials for offer in trial.offers(residual)[:1]]
        if not offers:
            break
        gain, mode = max(offers, key=lambda offer: offer[0] / _price(fit, offer[1]))
        room -= _unknowns(mode)
        if gain <= UNTUNED * _price(fit, mode) or room < 0:
            break
        alone = Fit(problem, [mode])
        residual = residual - alone.design @ alone.shapes_for(residual)
        new.append(mode)
    return new


def _worths(fit: Fit) -> list[float]:
    """What each mode gains that the others' shapes could not, over its price."""
    sizes = np.linalg.norm(fit.design, axis=0).clip(min=1e-300)
    design = fit.design / sizes
    inverse = np.linalg.inv(design.T @ design + 1e-14 * np.eye(len(sizes)))
    worths = []
    for k, mode in enumerate(fit.modes):
        own = fit.owners == k
        shapes = fit.shapes[own] * sizes[own, None]
        gain = np.sum(shapes * np.linalg.solve(inverse[np.ix_(own, own)], shapes))
        worths.append(gain / _price(fit, mode))
    return worths


def _without(fit: Fit, mode: int, steps: int) -> Fit:
    return Fit(fit.problem, fit.modes[:mode] + fit.modes[mode + 1 :]).improved(steps)


def _pruned(fit: Fit) -> Fit:
    while fit.modes and min(worths := _worths(fit)) <= 1:
        fit = _without(fit, int(np.argmin(worths)), 1)
    return fit


def _without_stand_ins(fit: Fit) -> Fit:
    """A mode may only mend another's pole or drive. Each suspect costs a fit without it."""
    work = len(fit.residual) * sum(map(_unknowns, fit.modes)) ** 2
    suspects = _suspects(fit)
    for _ in range(min(MOST_SUSPECTS, int(3 * MOST_WORK / (work + 1)))):
        if not suspects:
            break
        suspect = suspects.pop(0)
        fewer = _without(fit, suspect, STEPS_A_ROUND)
        if fewer.cost < fit.cost + _price(fit, fit.modes[suspect]) or _is_enough(fewer):
            fit = fewer
            suspects = _suspects(fit)
    return fit


def _suspects(fit: Fit) -> list[int]:
    """Those that share a peak with another; and, while fits are cheap, the two weakest."""
    poles = [mode.pole for mode in fit.modes]
    twins = [
        second
        for first, second in combinations(range(len(poles)), 2)
        if abs(poles[first] - poles[second]) < -poles[first].real < abs(poles[first].imag) / 2
    ]
    weakest = np.argsort(_worths(fit))[:2].tolist() if _is_cheap(fit) else []
    return list(dict.fromkeys(twins + weakest))


def _with_real_inertia(fit: Fit) -> Fit:
    """A free body's modes are far below a sweep, which shows only their inertia, 1 / s^2.

    Complex drives would give terms in 1 / s too: far larger, and cancelling at the taps alone.
    """
    problem = fit.problem
    signals = problem.signals
    below = [mode for mode in fit.modes if abs(mode.pole) < signals.band[0]]
    if not (below and isinstance(signals, Sweep)):
        return fit
    others = Fit(problem, [mode for mode in fit.modes if abs(mode.pole) >= signals.band[0]])
    pole = complex(-signals.least_decay, signals.band[0] / 10)
    trial = _Trial.at(pole, problem, others.span, phase=1j / pole)
    rigid = [mode for gain, mode in trial.offers(others.residual) if gain > _price(fit, mode)]
    real = Fit(problem, others.modes + rigid)
    return real if real.cost < AS_GOOD * fit.cost else fit


def _with_best_hold(fit: Fit) -> Fit:
    """What f does between the times. Each hold gets one step, while those are cheap."""
    signals = fit.problem.signals
    if not isinstance(signals, Records) or not _is_cheap(fit):
        return fit
    fits = {}
    for hold in HOLDS:
        problem = replace(fit.problem, signals=replace(signals, hold=hold))
        fits[hold] = Fit(problem, fit.modes).improved(1)
    # A hold that lags would otherwise stand in for the fast modes.
    whole = {hold: completed(own, SHARED_RATES[:1], 1) for hold, own in fits.items()}
    best = min(whole.values(), key=lambda own: own.cost)
    hold = next(h for h, own in whole.items() if own.cost <= best.cost + _price(best, fit.modes[0]))
    return fits[hold].improved(STEPS_A_ROUND * (hold != signals.hold))
