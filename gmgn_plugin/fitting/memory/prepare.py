"""From a dataset with memory to the few signals that its modes are fitted to."""

from typing import NamedTuple

import numpy as np
from scipy.ndimage import median_filter

from gmgn_plugin.fitting.memory.gaps import filled, filled_sweep
from gmgn_plugin.fitting.memory.modal_fit import Problem, span_of
from gmgn_plugin.fitting.memory.shapes import SHORTEST, bumps
from gmgn_plugin.fitting.memory.signals import Records, Signals, Sweep
from gmgn_problems.dataset import Dataset
from gmgn_problems.errors import InputError

MOST_INPUTS = 400
MOST_DRIVES = 64
MOST_READINGS = 48
MOST_ROWS = 12_000  # that the modes are fitted to
MOST_STARTS = 60  # records that do not start from rest
LEAST_TAPS = 16
FIRST_ROW = 2  # by then, what is faster than a step has forgotten how the record began
SMOOTHNESS = 0.25  # the length of the shapes that drives are chosen for, in sides
LEAST_TURN = 1e-3  # radians a line, which noise does not give
NEIGHBOURS = 6  # lines
CLEAN = 1e-3  # of a median line: less noise than this gives no line more weight
MOST_WEIGHT = 30  # of a sweep's quietest line, over its median one


class Rows(NamedTuple):
    """All of them, as the signals order them, and with their weights."""

    signals: Signals
    f: np.ndarray  # (row, channel and point)
    u: np.ndarray  # with its gaps filled
    is_dead: np.ndarray  # (channel and point,): whether it was never read
    weights: np.ndarray  # of each time or line


def rows_of(data: Dataset) -> Rows:
    assert data.memory is not None
    length = len(data.memory.values)
    f, u = (part.reshape(-1, length, part[0].size) for part in data.train)
    is_dead = np.isnan(u).all((0, 1))
    u = np.where(is_dead, 0, u)
    if data.memory.is_a_sweep:
        return _of_a_sweep(2 * np.pi * data.memory.values, f, u, is_dead)
    if length < 4 * FIRST_ROW:
        raise InputError(
            f"Records of {length} times are too short to show a mode. Give longer ones."
        )
    is_whole = ~np.isnan(u).any(2)
    is_whole |= is_whole.mean() < 0.5
    u = filled(u.reshape(len(u) * length, -1)).reshape(u.shape)
    is_at_rest = starts_from_rest(u)
    if not is_at_rest:
        f, u, is_whole = (part[:: -(-len(f) // MOST_STARTS)] for part in (f, u, is_whole))
    rows = np.flatnonzero(is_whole & (np.arange(length) >= FIRST_ROW))
    signals = Records(len(f), rows, data.memory.values, "linear", is_at_rest)
    return Rows(signals, np.concatenate(f), np.concatenate(u), is_dead, np.ones(length))


def _some(rows: np.ndarray) -> np.ndarray:
    """In runs, so that a row's neighbour still shows whether its error is noise."""
    runs = np.random.default_rng(0).random(len(rows) // 8 + 1) < MOST_ROWS / len(rows)
    return rows[runs.repeat(8)[: len(rows)]]


def starts_from_rest(u: np.ndarray) -> bool:
    """Whether all records (record, time, column) begin alike, to within their noise; or at zero."""
    first = u[:, 0] - u[:, 0].mean(0) if len(u) > 2 else u[:, 0]
    noise = np.median(np.square(np.diff(u, 4, axis=1)).mean(2)) / 70
    return bool(np.mean(first**2) <= 2 * noise + 1e-12 * u.var(1).mean())


def _of_a_sweep(omega: np.ndarray, f: np.ndarray, u: np.ndarray, is_dead: np.ndarray) -> Rows:
    """Each line is divided by its noise."""
    if len(omega) < 8:
        raise InputError(
            f"{len(omega)} lines are too few to show a mode. Give more, or call them mu."
        )
    noise = _noise_by_line(filled(u))
    weights = (np.median(noise) / noise).clip(max=MOST_WEIGHT)
    f, u = f * weights[:, None], filled_sweep(u * weights[:, None], weights)
    _require_falling_phase(f, u)
    real_f, real_u = (np.concatenate([*part.real, *part.imag]) for part in (f, u))
    return Rows(Sweep(len(f), np.arange(len(real_f)), omega), real_f, real_u, is_dead, weights)


def _require_falling_phase(f: np.ndarray, u: np.ndarray) -> None:
    """A response comes after its cause, so on the whole its phase falls from line to line."""
    of_f, of_u = (np.sum(part[:, :-1].conj() * part[:, 1:], axis=2) for part in (f, u))
    turns = (of_u * of_f.conj()).sum(0)
    if turns.imag.sum() > abs(turns.imag).sum() / 2 + LEAST_TURN * abs(turns).sum():
        raise InputError(
            "The phase rises with frequency, as if u came before f. If the sweep is for "
            "exp(-i omega t), give its complex conjugate."
        )


def _noise_by_line(u: np.ndarray) -> np.ndarray:
    """What no mixture of the nearest lines explains. A resonance, however sharp, is in those."""
    lines = u.swapaxes(0, 1).reshape(u.shape[1], -1)
    count = min(NEIGHBOURS, lines.shape[1] // 3)
    left = []
    for k, line in enumerate(lines):
        others = lines[np.argsort(abs(np.arange(len(lines)) - k))[1 : 1 + count]].T
        left.append(np.linalg.norm(line - others @ np.linalg.lstsq(others, line)[0]))
    least = CLEAN * np.median(np.linalg.norm(lines, axis=1)) + 1e-300
    return median_filter(left, 7, mode="nearest") + least


def problem_of(rows: Rows, data: Dataset) -> tuple[Problem, np.ndarray]:
    """And the combinations of f that its drives are: (channel and point, drive)."""
    signals, f, u = rows[:3]
    geometry = data.geometry
    f_sizes, u_sizes = (
        np.sqrt(np.square(values).reshape(len(values), len(part[0]), -1).mean((0, 2)))
        .clip(min=1e-300)
        .repeat(part[0, 0].size)
        for values, part in zip((f, u), data.train, strict=True)
    )
    f, u = f / f_sizes, u / u_sizes
    if isinstance(signals, Sweep) and geometry.is_at_sites:
        signals, f, u = _with_fewer_taps(signals, f, u)
    signals = signals.at(_some(signals.rows))
    inputs = f @ span_of(f.T, min(MOST_INPUTS, len(signals.rows) // 3))
    if isinstance(signals, Records):
        inputs = np.column_stack([inputs, np.ones(len(f))])
        u = u - u.mean(0)
    outputs = span_of(u.T, MOST_READINGS)

    likely = (
        np.eye(f.shape[1])
        if f.shape[1] <= MOST_DRIVES or geometry.is_at_sites
        else _likely_drives(data, outputs)
    )
    felt = f @ likely
    _, sizes, directions = np.linalg.svd(felt, full_matrices=False)
    kept = np.flatnonzero(sizes > 1e-7 * sizes[0])[: min(MOST_DRIVES, len(signals.rows) // 12)]
    combinations = likely @ directions[kept].T / sizes[kept]
    return Problem(signals, inputs, f @ combinations, u @ outputs), combinations / f_sizes[:, None]


def _likely_drives(data: Dataset, outputs: np.ndarray) -> np.ndarray:
    """Smooth shapes; and the responses' own, which drive the modes of a reciprocal system."""
    sources = data.geometry.sources
    lengths = {SMOOTHNESS: 1.0, 2 * SHORTEST[sources.dim]: 0.01}
    smooth = np.hstack(
        [size * bumps(sources.points, sources.bounds, length) for length, size in lengths.items()]
    )
    channels = data.train.f.shape[1]
    shapes = np.kron(np.eye(channels), smooth / np.linalg.norm(smooth, 2))
    if data.geometry.shares_grid and channels == data.train.u.shape[1]:
        shapes = np.hstack([shapes, outputs / np.arange(1, outputs.shape[1] + 1) ** 0.5])
    weights = sources.inside if data.loads == "points" else sources.volumes
    return shapes * np.tile(weights, channels)[:, None]


def _with_fewer_taps(
    sweep: Sweep, f: np.ndarray, u: np.ndarray
) -> tuple[Sweep, np.ndarray, np.ndarray]:
    """The combinations of a matrix's taps that change most from line to line, as modes do."""
    count = max(LEAST_TAPS, MOST_ROWS // (2 * len(sweep.omega)))
    if sweep.count <= count:
        return sweep, f, u
    f, u = (part.reshape(2, sweep.count, len(sweep.omega), -1) for part in (f, u))
    changes = np.gradient(u, axis=2).swapaxes(0, 1).reshape(sweep.count, -1)
    mixing = span_of(changes, count)
    f, u = (
        np.einsum("sm,pslc->pmlc", mixing, part, optimize=True).reshape(-1, part.shape[3])
        for part in (f, u)
    )
    return sweep.at(np.arange(len(f)), mixing.shape[1]), f, u
