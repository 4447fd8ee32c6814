"""What the modes say of the experiment: its resonances, and what it was too short or coarse for."""

import numpy as np

from gmgn_plugin.fitting.memory.found import Found
from gmgn_plugin.fitting.memory.modal_fit import Fit
from gmgn_plugin.fitting.memory.signals import Records
from gmgn_plugin.uncertainty.diagnostics import POOR_FIT

MATTERS = 0.02  # of u: a mode that moves it less is not warned of
RESONATES = 0.5  # the largest damping ratio of a resonance
TOO_COARSE = 1.5  # radians a step, for the mode that matters most
DRIFTS = 0.3  # of the misfit's power, if a change with time explains so much of it


def _variation(fit: Fit) -> float:
    readings = fit.problem.readings[fit.problem.signals.rows]
    return float(np.linalg.norm(readings - readings.mean(0))) or 1.0


def shares_of(fit: Fit) -> np.ndarray:
    """(mode,): of u, the part that each one's lag moves and no steady kernel could."""
    moved = (
        fit.design[:, fit.owners == k] @ fit.shapes[fit.owners == k] for k in range(len(fit.modes))
    )
    return np.array([np.linalg.norm(part) for part in moved]) / _variation(fit)


def noise_and_misfit(fit: Fit) -> tuple[float, float]:
    """As shares of u."""
    return max(fit.cost - fit.misfit, 0) ** 0.5 / _variation(fit), fit.misfit**0.5 / _variation(fit)


def resonances(found: Found) -> list[dict[str, float]]:
    """Those within the band, which rise clear of what the fit misses. Others only mend the rest."""
    low, high = found.rows.signals.band
    is_clear = shares_of(found.fit) > noise_and_misfit(found.fit)[1]
    return [
        {"frequency": abs(pole) / (2 * np.pi), "damping": -pole.real / abs(pole)}
        for pole in found.poles[is_clear].tolist()
        if low <= abs(pole) <= high and -pole.real < RESONATES * abs(pole)
    ]


def check_memory(found: Found) -> list[str]:
    signals = found.rows.signals
    misfit = noise_and_misfit(found.fit)[1]
    warnings = _check_records(found, signals, misfit) if isinstance(signals, Records) else []
    if misfit > POOR_FIT and not warnings:
        warnings.append(
            f"Stable modes miss {misfit:.0%} of the response. Check that f and u are paired and "
            "in step, and that the system is linear. A pure delay is not followed."
        )
    if found.is_below_the_band.any():
        warnings.append(
            "A mode is slower than the lowest line, as those of a free body are. The steady G, and "
            "any slow response in time, are then only extrapolated. Measure lower to settle them."
        )
    return warnings


def _check_records(found: Found, records: Records, misfit: float) -> list[str]:
    shares = shares_of(found.fit)
    poles = found.poles[shares > MATTERS]
    duration = np.ptp(records.times)
    step = np.median(np.diff(records.times))
    if (-poles.real < 2 * records.least_decay).any() or _drifts(found.fit, records, misfit):
        return [
            "The system drifts or grows: a part of u neither decays nor keeps to one response over "
            "time. Stable modes cannot follow that, so the steady G and longer predictions are "
            "wrong. Remove the drift, or give records from a shorter time."
        ]
    if len(poles) and (slowest := 1 / abs(poles).min()) > duration:
        return [
            f"The records are too short: they last {duration:.3g}, and the slowest mode takes "
            f"{slowest:.3g} to respond. The steady G is then extrapolated. Record for "
            f"{3 * slowest:.2g} or more."
        ]
    if not len(poles) or abs(found.poles[shares.argmax()]) * step > TOO_COARSE:
        return [
            f"The step of {step:.3g} is too coarse for this system, or f changes too slowly: the "
            "response all but settles within one step, so its course in time is not known. "
            "Record at a finer step, with quicker sources."
        ]
    return []


def _drifts(fit: Fit, records: Records, misfit: float) -> bool:
    """Whether u's level or its gain changes over the records, or within them."""
    residual = fit.residual
    response = fit.problem.readings[records.rows] - residual
    explained = 0.0
    for clock in records.rows, records.rows % len(records.times):
        ramp = (clock - clock.mean())[:, None]
        for change in fit.problem.unsteady(ramp * 1.0), fit.problem.unsteady(ramp * response):
            along = (change * residual).sum(0) / np.linalg.norm(change, axis=0).clip(min=1e-300)
            explained = max(explained, float(np.square(along).sum()))
    return misfit > MATTERS / 4 and explained > DRIFTS * fit.misfit
