"""How well a model with memory predicts, beside a simple rival; and how far its G may be off."""

from functools import partial
from typing import Any, NamedTuple

import numpy as np
import torch
from scipy.interpolate import RBFInterpolator

from gmgn_plugin.fitting.memory.found import Found
from gmgn_plugin.fitting.memory.modal_fit import in_parts, span_of
from gmgn_plugin.fitting.memory.prepare import MOST_WEIGHT, starts_from_rest
from gmgn_plugin.fitting.memory.shapes import Shape
from gmgn_plugin.fitting.memory.signals import Records, Signals, Sweep
from gmgn_plugin.models.base import GreenModel
from gmgn_plugin.models.terms.modes import lag_at
from gmgn_plugin.uncertainty.metrics import pooled_error
from gmgn_plugin.uncertainty.rivals.filters import bank_of_filters
from gmgn_problems.memory import Memory

FILTERS = "a bank of filters"
SPLINES = "a modal fit with splines"
BANKS = (2, 4, 6, 9)  # real poles
MOST_BANK_ROWS = 6000
JUDGED_SHARE = 0.2  # of the times, where no record is kept apart
RUN = 3  # rows: short, so that both halves see a quick event
PAIRS = 400  # of points, at which the error of G is estimated


class Judged(NamedTuple):
    """Each is (record or sample, time or line, channel and point)."""

    truth: np.ndarray
    predicted: np.ndarray
    rivals: dict[str, np.ndarray]
    values: np.ndarray  # the times or the frequencies


def without_starts(missed: np.ndarray, times: np.ndarray, poles: np.ndarray) -> np.ndarray:
    """Less the free motions that explain most of it, as a record's own start is not known."""
    motions = np.exp(np.outer(times - times[0], poles))
    span = span_of(np.hstack([motions.real, motions.imag]), len(times) // 4)
    return missed - span @ (span.T @ np.nan_to_num(missed))


def _filtered(signals: Signals, pole: complex | None, inputs: np.ndarray) -> np.ndarray:
    if pole is None:
        return signals.held(inputs)
    return in_parts(signals.lag(pole, inputs), pole)


def by_filters(found: Found, f: np.ndarray, rows: np.ndarray | None = None) -> np.ndarray:
    """For new f (record, time, column); or else for some `rows` of the training f, from the others.

    The bank is given our hold, our slowest rate and our resonances.
    """
    known, inputs, u = found.rows[:3]
    resonant = [complex(pole) for pole in found.poles if abs(pole.imag) > -pole.real]
    slowest = max(known.band[0], min(abs(found.poles), default=0) / 2)
    rates = (np.geomspace(slowest, known.band[1], size) for size in BANKS)
    banks = [[*map(complex, -own), *resonant] for own in rates]
    flat = np.concatenate([*f.real, *f.imag] if isinstance(known, Sweep) else f)
    wanted = known.at(np.arange(len(flat)) if rows is None else rows, len(f))
    fitted = known.rows if rows is None else np.setdiff1d(known.rows, rows)
    fitted = fitted[:: -(-len(fitted) // MOST_BANK_ROWS) | 1]
    # By sample, whichever part of a sweep it is: the bank is checked on the last ones.
    known = known.at(fitted[np.argsort(fitted % (known.count * f.shape[1]), kind="stable")])
    u = u[known.rows] - found.free_motion(known)
    predicted = bank_of_filters(
        banks, (partial(_filtered, known), inputs), u, (partial(_filtered, wanted), flat)
    )
    if isinstance(known, Sweep):
        real, imaginary = predicted.reshape(2, *f.shape[:2], -1)
        return real + 1j * imaginary
    return predicted.reshape(len(f), -1, predicted.shape[1])


def judged_on_the_test_split(found: Found, predicted: np.ndarray, memory: Memory) -> Judged:
    f, u, predicted = (
        memory.unfolded(p).reshape(-1, len(memory.values), p[0].size)
        for p in (*found.data.test, predicted)
    )
    rival = by_filters(found, f)
    if not memory.is_a_sweep and not starts_from_rest(np.nan_to_num(u)):
        rival = u - without_starts(u - rival, memory.values, found.poles)
    return Judged(u, predicted, {FILTERS: rival}, memory.values)


def judged_on_the_last_times(found: Found) -> Judged:
    """By the modes and a plain steady matrix, fitted again without those times."""
    signals = found.rows.signals
    assert isinstance(signals, Records)
    length = len(signals.times)
    first = round((1 - JUDGED_SHARE) * length)
    late = np.flatnonzero(np.arange(signals.count * length) % length >= first)
    early = signals.at(np.setdiff1d(signals.rows, late))
    modes = found.refitted(early).modes
    before, after = (found.on_all_columns(modes, signals.at(rows)) for rows in (early.rows, late))
    predicted = (
        after.motions @ before.shapes
        + after.problem.signals.held(after.problem.inputs) @ before.steady_matrix
    )
    truth = np.where(found.rows.is_dead, np.nan, found.rows.u[late])
    rival = by_filters(found, found.rows.f.reshape(signals.count, length, -1), late)
    rival = rival + found.free_motion(after.problem.signals).reshape(rival.shape)
    return Judged(
        truth.reshape(rival.shape),
        predicted.reshape(rival.shape),
        {FILTERS: rival},
        signals.times[first:],
    )


def judged_tap_by_tap(
    found: Found, b: list[Shape], steady_missed: np.ndarray | None, memory: Memory
) -> Judged:
    """A matrix's responses to each load, from shapes that were interpolated between the others."""
    sites = found.data.geometry.sources
    loads = found.steady_data.train.f.reshape(len(found.steady_data.train.f), -1)
    truth = memory.unfolded(found.data.train.u).reshape(len(loads), len(memory.values), -1)
    steady = found.steady_data.train.u.reshape(len(loads), -1)
    drives = loads @ found.combinations @ found.drives
    omega = 2 * np.pi * memory.values[:, None]

    def swept(steady: np.ndarray, drives: np.ndarray) -> np.ndarray:
        u = steady[:, None] + 0j
        for turn in np.asarray, np.conj:
            gains = (lag_at(turn(found.poles), omega) + found.is_apart) / 2
            u = u + (turn(drives)[:, None] * gains) @ turn(found.output_shapes).T
        return u

    measured = np.flatnonzero(loads.any(0))
    missed = np.reshape([shape.missed for shape in b], (len(b), len(measured))).T
    left = 0 if steady_missed is None else np.nan_to_num(steady_missed).reshape(steady.shape)
    predicted = swept(steady - left, drives - loads[:, measured] @ missed)

    channel, site = np.divmod(loads.argmax(1), sites.size)
    points = sites.points[site][:, np.ptp(sites.points, axis=0) > 0]
    known = np.hstack([np.nan_to_num(steady), drives])
    between = np.full(known.shape, np.nan, complex)
    for k in range(len(loads)):
        others = np.flatnonzero((channel == channel[k]) & (points != points[k]).any(1))
        others = others[np.unique(points[others], axis=0, return_index=True)[1]]
        if len(others) > points.shape[1] + 1:
            between[k] = RBFInterpolator(
                points[others], known[others], kernel="cubic", smoothing=1e-12
            )(points[[k]])
    rivals = {SPLINES: swept(*np.split(between, [steady.shape[1]], axis=1))}
    return Judged(truth, predicted, rivals if np.isfinite(between).all() else {}, memory.values)


def errors_of(judged: Judged, found: Found, offset: np.ndarray) -> dict[str, Any]:
    """Over all those readings at once, and net of the offset.

    A line that is far noisier than most counts less, as an accelerance's lowest ones are.
    """
    weights = (MOST_WEIGHT * found.rows.weights[-len(judged.values) :, None]).clip(max=1)

    def error(guess: np.ndarray) -> float | None:
        return pooled_error(weights * (guess - offset), weights * (judged.truth - offset))

    rivals = {name: error(guess) for name, guess in judged.rivals.items()}
    return {"solution_error": error(judged.predicted), "rivals": rivals}


def doubt_of_the_steady_part(found: Found) -> float:
    """Half the share by which it differs between fits to alternate runs of the rows."""
    signals = found.fit.problem.signals
    inputs = signals.held(found.fit.problem.inputs)
    is_first = signals.rows // RUN % 2 == 0
    first, second = (
        inputs @ found.refitted(signals.at(signals.rows[half])).steady_matrix
        for half in (is_first, ~is_first)
    )
    return float(np.linalg.norm(first - second) / (np.linalg.norm(first + second) or 1))


@torch.no_grad()
def uncertainty_at(model: GreenModel, frequencies: list[float | None]) -> float:
    """Of G, at all those together, among the points that were measured. None is the steady G."""
    rng = np.random.default_rng(0)
    spaces = model.geometry.outputs, model.geometry.sources
    points = np.vstack([space.points[space.inside] for space in spaces])
    ends = rng.choice(points, (2, 2, PAIRS))
    share = rng.random((2, PAIRS, 1)) * model.geometry.is_at_sites
    x, y = ends[0] + share * (ends[1] - ends[0])
    differ = (x != y).any(1)
    x, y = x[differ], y[differ]
    steady = model.term_kernels(torch.tensor(x), torch.tensor(y)).numpy()
    variance = power = 0.0
    for frequency in frequencies[:: -(-len(frequencies) // 100)]:
        power += np.square(abs(steady + model.modes.kernel(x, y, frequency))).sum()
        variance += model.modes.variance(x, y, frequency).sum()
        variance += (model.trust.uncertainty**2 if model.trust else 0) * np.square(steady).sum()
    return float(np.sqrt(variance / (power or 1)))
