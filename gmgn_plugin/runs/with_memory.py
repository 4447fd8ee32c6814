"""Giving a fitted model its modes, and what a run keeps of those."""

import dataclasses
import math
import warnings
from typing import Any

import numpy as np

from gmgn_plugin.familiarity import UnfamiliarSourceWarning
from gmgn_plugin.fitting.conclude import Conclusion
from gmgn_plugin.fitting.memory import assess, diagnostics
from gmgn_plugin.fitting.memory.found import FEW_REFERENCES, Found
from gmgn_plugin.fitting.memory.prepare import MOST_WEIGHT, starts_from_rest
from gmgn_plugin.fitting.memory.sides import shapes_of, tables_of
from gmgn_plugin.fitting.memory.signals import Records, Sweep
from gmgn_plugin.models.base import GreenModel
from gmgn_plugin.uncertainty.diagnostics import UNCERTAIN
from gmgn_plugin.uncertainty.metrics import geometry_for, kernel_error, pooled_error
from gmgn_problems.dataset import Dataset
from gmgn_problems.memory import Memory
from gmgn_problems.spaces import Geometry

MOST_DRAWN = 1500  # times or lines


def predicted(
    model: GreenModel, target: Geometry, f: np.ndarray, memory: Memory, loads: str | None = None
) -> np.ndarray:
    """u, with its times or lines among its samples as f has them."""
    offset = None if memory.is_a_sweep else model.nonzero_offset
    steady = model.freeze_on(target, model.integrand, offset, loads)
    respond = model.modes.swept if memory.is_a_sweep else model.modes.simulated
    return np.concatenate(respond(memory.unfolded(f), memory.values, steady))


def on_the_test_split(model: GreenModel, data: Dataset) -> np.ndarray:
    """Records that do not start from rest are given the starts that suit them best."""
    memory = data.memory
    assert memory is not None
    with warnings.catch_warnings(action="ignore", category=UnfamiliarSourceWarning):
        u = predicted(model, geometry_for(model, data), data.test.f, memory, data.loads)
    truth, guess = (memory.unfolded(part.reshape(len(part), -1)) for part in (data.test.u, u))
    if memory.is_a_sweep or starts_from_rest(np.nan_to_num(truth)):
        return u
    missed = assess.without_starts(truth - guess, memory.values, model.modes.tables.poles)
    return np.where(np.isnan(truth), guess, truth - missed).reshape(u.shape)


def evaluate_with_memory(model: GreenModel, data: Dataset) -> dict[str, float | None]:
    assert data.memory is not None
    has_offset = model.geometry.has_points_of(data.geometry) and not data.memory.is_a_sweep
    offset = model.offset.cpu().numpy() if has_offset else 0
    error = None
    if len(data.test.f):
        error = pooled_error(on_the_test_split(model, data) - offset, data.test.u - offset)
    return {"solution_error": error, "kernel_error": kernel_error(model, data)}


def add_modes(
    model: GreenModel, found: Found, conclusion: Conclusion
) -> tuple[dict[str, Any], dict[str, Any]]:
    """Gives the metrics that replace the steady ones, and what the report draws."""
    data = found.data
    memory = data.memory
    assert memory is not None
    a, b = shapes_of(found, conclusion.summed.source_weights)
    model.modes.fill(tables_of(found, a, b))
    model.modes.to(model.device, model.dtype)
    said = diagnostics.check_memory(found)
    noise, misfit = diagnostics.noise_and_misfit(found.fit)
    metrics: dict[str, Any] = {
        "resonances": diagnostics.resonances(found),
        "modes": len(found.poles),
        "noise_level": noise,
        "kernel_error": kernel_error(model, data),
        "cross_validated": not len(data.test.f),
        "least_squares_error": None,
        "response_error": None,
    }
    if model.trust:
        steady, over_the_band = _uncertainties(model, found, misfit)
        metrics |= {"kernel_uncertainty": steady, "band_uncertainty": over_the_band}
        if max(steady, over_the_band) > UNCERTAIN and not said:
            said.append(
                f"G may be {max(steady, over_the_band):.0%} off within the band: the modes, or "
                "their shapes between the points, are not settled. Add loads, sensors or time."
            )

    if len(data.test.f):
        judged = assess.judged_on_the_test_split(found, on_the_test_split(model, data), memory)
    elif isinstance(found.rows.signals, Records):
        judged = assess.judged_on_the_last_times(found)
    elif data.geometry.is_at_sites and len(found.steady_data.train.f) > FEW_REFERENCES:
        judged = assess.judged_tap_by_tap(found, b, conclusion.missed, memory)
    else:
        return metrics | {"solution_error": None, "rivals": {}, "warnings": said}, {}
    metrics |= assess.errors_of(judged, found, model.offset.cpu().numpy().ravel())
    return metrics | {"warnings": said}, {"curves": _curves(judged, memory)}


def _uncertainties(model: GreenModel, found: Found, misfit: float) -> tuple[float, float]:
    """Of the steady G, and over the band. The model's own error bar widens to match."""
    trust = model.trust
    assert trust is not None
    doubt = assess.doubt_of_the_steady_part(found)
    steady = math.hypot(assess.uncertainty_at(model, [None]), doubt)
    if not found.is_apart.any():  # else the doubt is not a share of the network's kernel
        share = math.hypot(trust.share, doubt)
        model.trust = dataclasses.replace(trust, uncertainty=steady, share=share)
    signals = found.rows.signals
    if isinstance(signals, Sweep):
        omega = signals.omega[MOST_WEIGHT * found.rows.weights >= 1]  # the rest show little
    else:
        omega = np.geomspace(*signals.band, 30)
    over_the_band = assess.uncertainty_at(model, (omega / (2 * np.pi)).tolist())
    return steady, math.hypot(over_the_band, misfit)


def _curves(judged: assess.Judged, memory: Memory) -> dict[str, Any]:
    """Of the median sample, at the point where it is strongest. A sweep's are sizes."""
    truth = np.nan_to_num(judged.truth)
    missed = np.nan_to_num(judged.predicted - judged.truth)
    sizes = np.linalg.norm(truth, axis=(1, 2)).clip(min=1e-300)
    errors = np.linalg.norm(missed, axis=(1, 2)) / sizes
    sample = np.argsort(errors)[len(errors) // 2]
    point = truth[sample].std(0).argmax()
    some = slice(None, None, -(-len(judged.values) // MOST_DRAWN))
    lines = {"true": judged.truth, "predicted": judged.predicted} | judged.rivals
    shown = np.abs if memory.is_a_sweep else np.real
    drawn = {
        name: np.nan_to_num(shown(u[sample, some, point])).tolist() for name, u in lines.items()
    }
    misses = {
        name: np.linalg.norm(np.nan_to_num(u - judged.truth)[:, some], axis=(0, 2)).tolist()
        for name, u in lines.items()
        if name != "true"
    }
    return {
        "dimension": memory.dimension,
        "values": judged.values[some].tolist(),
        "lines": drawn,
        "errors": misses,
        "size": np.linalg.norm(truth[:, some], axis=(0, 2)).tolist(),
    }
