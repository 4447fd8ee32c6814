"""Warnings that G cannot be trusted, each with its true cause and its remedy."""

import numpy as np

from gmgn_plugin.kernels.regressed.pairs import OnPairs
from gmgn_plugin.kernels.singularities.naming import power_in_words
from gmgn_plugin.models.base import GreenModel
from gmgn_plugin.models.calibration import channel_scales
from gmgn_plugin.models.terms.parameters import in_words
from gmgn_plugin.operators.frozen import FrozenOperator
from gmgn_plugin.survey import outliers
from gmgn_plugin.survey.coverage import independent_directions, scaled_sources
from gmgn_plugin.survey.spread import LEAST_SAMPLES, spread_indices
from gmgn_plugin.survey.survey import Survey
from gmgn_plugin.uncertainty import sum_error
from gmgn_plugin.uncertainty.estimate import Estimate
from gmgn_plugin.uncertainty.metrics import predict
from gmgn_plugin.uncertainty.nonlinearity import nonlinear_share
from gmgn_plugin.uncertainty.residuals import Residuals
from gmgn_plugin.uncertainty.verdict import gap_in_words, open_shape_in_words
from gmgn_problems.dataset import Dataset, Pairs
from gmgn_problems.spaces import Geometry
from gmgn_problems.spaces.sites import box_around

NONLINEAR_VALUES = 2**20  # the most of f that the test of linearity takes
# By dimension: sources that span fewer directions leave much of G open.
ENOUGH_DIRECTIONS = {1: 12, 2: 15, 3: 15}
# By dimension: three for each number that places a source among its walls.
ENOUGH_READINGS = {1: 27, 2: 42, 3: 57}
REACH = 0.6  # of each side of the domain
NONLINEAR = 3e-3  # of u: a smaller misfit is not examined
MOSTLY_LINEAR = 0.7  # a misfit is, if a linear map of f predicts this share of it
POOR_FIT = 3e-2  # of u
MUCH_NOISE = 0.1  # of u
UNCERTAIN = 4e-2  # of G
# By dimension: below this, MLMI's error is no reason to distrust a result.
NEGLIGIBLE_ERROR = {1: 2e-4, 2: 1e-3, 3: 2e-3}

NO_OFFSET = (
    "The pairs cannot tell an offset u0 from G, as when every source has the same total, so u0 was "
    "taken as zero. If it is not, G is wrong. Add one run with no source; or, if you know that u "
    "is zero without one, give training.offset=false."
)
FLOATING = (
    "Each sample's loads add up to zero, and so do its readings. So only differences of G count, "
    "between two sensors and two loads. The estimate is for those, and so is the model."
)
# By the names and units that show it: the warning of an axis that is no length.
NO_LENGTHS = {
    ("lat", "latitude", "colatitude", "degrees_north", "degree_north", "degrees_n"): (
        "An axis is latitude, but the domain is taken for a plane, whose cells are as wide near a "
        "pole as at the equator. G is then wrong at short range. Project a region onto a plane "
        "first, in units of length; a whole sphere is not supported."
    ),
    ("t", "time"): (
        "An axis is time, but it is taken for one of space. G is then not causal, and holds for "
        "records of this length only. Pass --time with its name; or, if it is a length, rename it."
    ),
}


def check_axes(data: Dataset) -> list[str]:
    """Beside another axis, one that is no length. Alone, it needs no distance to be right."""
    axes = (data.labels.get(f"x{k + 1}", {}) for k in range(data.geometry.dim))
    words = {str(word).lower() for label in axes for word in label.values()}
    return [
        text for names, text in NO_LENGTHS.items() if data.geometry.dim > 1 and words & {*names}
    ]


def check_sources(
    survey: Survey, has_posterior: bool = False, carries_over: bool = False
) -> list[str]:
    """What the experiment leaves open. A posterior counts in what few sources leave.

    So does a fit that `carries_over` to held-out samples, unless those only combine the others.
    """
    f = survey.reduction.real_sources
    grid = survey.geometry.sources
    coverage = survey.coverage
    rank = len(independent_directions(scaled_sources(f, grid, centred=False)[0], grid))
    warnings = []
    is_checked = has_posterior or (carries_over and rank == len(f))
    if not is_checked and rank < min(ENOUGH_DIRECTIONS[grid.dim], f[0].size // 2):
        repeats = (
            ": the samples repeat or combine that many experiments" if rank < len(f) / 2 else ""
        )
        warnings.append(
            f"The forcings span only {rank} independent directions, too few to determine the "
            f"kernel{repeats}. Predictions for similar forcings may be good while G itself is "
            "wrong. Add sources of other shapes."
        )
    readings = np.isfinite(survey.pairs.u).sum()
    if (has_posterior or survey.has_separate_loads) and readings < ENOUGH_READINGS[grid.dim]:
        warnings.append(
            f"{readings} readings are too few to check a kernel, or its error bar. Take at least "
            f"{ENOUGH_READINGS[grid.dim]}."
        )
    if survey.geometry.is_at_sites:
        warnings += _check_reach(survey.geometry)
    if coverage.has_gap:
        region, centre = gap_in_words(coverage)
        warnings.append(
            f"No source acts at {region}, so G there is only extrapolated. Put a source near "
            f"{centre}."
        )
    elif coverage.open_directions.size and not (warnings or survey.floats):
        shape = open_shape_in_words(coverage)
        warnings.append(
            f"The response to {shape} is not known, because no training source has any part of "
            "one. G is only extrapolated in that direction. Add such a source."
        )
    return warnings


def _check_reach(geometry: Geometry) -> list[str]:
    """The estimate holds among the sites, which may be a small part of the domain."""
    reached = box_around(np.vstack([geometry.sources.points, geometry.outputs.points]))
    if (np.ptp(reached, axis=1) > REACH * np.ptp(geometry.bounds, axis=1)).all():
        return []
    return [
        f"All sensors and loads are within {reached.round(6).tolist()}. In the rest of the domain "
        "G is only extrapolated, and the estimate does not hold. Measure there too, or give a "
        "smaller --domain."
    ]


def check_smoothness(survey: Survey) -> list[str]:
    if survey.echo is None:
        return []
    sides = np.ptp(survey.geometry.bounds, axis=1)
    x, y = (in_words(np.round(point / sides, 2) * sides) for point in survey.echo)
    return [
        f"G is not smooth away from its diagonal: u at x = {x} follows the fine detail of f at "
        f"y = {y}, as with an echo or a delay. The model rounds that off, so G may be further off "
        "than estimated. If the system has no such echo, check that u's points are not mirrored, "
        "transposed or shifted against f's."
    ]


def describe_open_strength(survey: Survey) -> list[str]:
    if survey.geometry.dim == 1 or survey.wavenumber:
        return []
    usual = power_in_words(2 - survey.geometry.dim)
    remedy = "If you know, give model.network.singularity."
    if survey.strength is None and survey.medium is None:
        return [
            f"That G goes like {usual} near y = x is assumed, and the estimate relies on it: the "
            f"pairs show no equation of second order, nor another power. {remedy}"
        ]
    if survey.strength is None or survey.strength.rules_out_laplace:
        return []
    other = power_in_words(survey.strength.power)
    return [
        f"The pairs do not settle whether G goes like {usual} or like {other} near y = x. {remedy}"
    ]


def describe_bad_readings(readings: np.ndarray, pairs: Pairs, left_out: bool) -> list[str]:
    if not len(readings):
        return []
    u = pairs.u.reshape(*pairs.u.shape[:2], -1)
    places = [f"sample {s}, point {p} ({u[s, c, p]:g})" for s, c, p in readings[:5]]
    more = f"; and {len(readings) - 5} more" if len(readings) > 5 else ""
    return [
        "Bad readings stand far out from their "
        f"neighbours{' and were left out' if left_out else ''}"
        f": {'; '.join(places)}{more}. Correct them, or mark them as missing with NaN."
    ]


def check_fit(
    model: GreenModel,
    summed: FrozenOperator,
    survey: Survey,
    residuals: Residuals,
    estimate: Estimate | None,
) -> list[str]:
    """`summed` is the model's integral frozen."""
    warnings = []
    if residuals.smooth > NONLINEAR:
        warnings = _misfit(model, summed, survey.pairs, residuals, survey.reduction.origins)
    if estimate and estimate.trust.uncertainty > UNCERTAIN:
        warnings += _why_uncertain(estimate, is_explained=bool(warnings))
    elif estimate:
        warnings += _weak_blocks(estimate.by_block(model))
    if residuals.noise > MUCH_NOISE and isinstance(model.network, OnPairs) and not warnings:
        warnings.append(
            f"{residuals.noise:.0%} of the response differs from each reading to the next. If that "
            "is detail of G and not noise, G is as far off. Repeat a load to tell, or add sensors."
        )
    if model.levels:
        measured = sum_error.measure(model, survey.pairs, summed)
        if measured.limiting and measured.mlmi > NEGLIGIBLE_ERROR[model.geometry.dim]:
            warnings.append(
                f"MLMI's own error, {measured.mlmi:.1e} against the dense sum, limits the fit "
                f"({measured.fit:.1e}). Widen model.correction_range from "
                f"{model.correction_range}, or lower model.levels from {model.levels}."
            )
    return warnings


def _why_uncertain(estimate: Estimate, is_explained: bool) -> list[str]:
    """Each cause that is half the largest, or too large by itself, unless the misfit's says it."""
    least = min(max(estimate.sizes.values()) / 2, UNCERTAIN)
    return [
        f"G may be {estimate.trust.uncertainty:.0%} off: {cause.warning}"
        for cause, size in estimate.sizes.items()
        if size >= least and not (is_explained and cause.shows_as_misfit)
    ]


def _weak_blocks(errors: np.ndarray) -> list[str]:
    """A block whose error is as large as itself may well be zero, and is not warned of."""
    weak = np.argwhere((errors > UNCERTAIN) & (errors < 1))
    named = [f"u{o + 1} from f{i + 1} by {errors[o, i]:.0%}" for o, i in weak]
    if not named:
        return []
    return [
        f"Weak blocks of G may be far off: {', '.join(named)}. Load each channel alone, or the "
        "weak ones more strongly."
    ]


def _misfit(
    model: GreenModel,
    summed: FrozenOperator,
    pairs: Pairs,
    residuals: Residuals,
    origins: np.ndarray,
) -> list[str]:
    """At most one cause is named. `origins` are the user's numbers for the pairs."""
    geometry = model.geometry
    offset = model.offset.cpu().double().flatten(1).numpy()
    sources, u = model.checked_pairs(*pairs)
    scales = channel_scales(u).numpy()
    f = sources.numpy()

    def linear(f: np.ndarray) -> np.ndarray:
        responses = predict(summed, f.reshape(*f.shape[:2], *geometry.sources.shape))
        return responses.reshape(len(f), *offset.shape) / scales

    predicted = linear(f)
    response = (u.numpy() - offset) / scales
    residual = response - predicted
    bad = outliers.bad_samples(residual, response)
    some = spread_indices(len(f), min(400, max(24, NONLINEAR_VALUES // f[0].size)))
    explained = 0.0
    if len(some) >= LEAST_SAMPLES:
        explained = nonlinear_share(linear, f[some], predicted[some], residual[some], geometry)
    smooth_part = residuals.smooth**2 / (residuals.smooth**2 + residuals.noise**2)
    if explained > 0.4 * smooth_part + 0.02 and residuals.linear_share < MOSTLY_LINEAR:
        return [
            f"The data do not look linear: {residuals.smooth:.1%} of the response follows "
            "powers of u or f. No Green's function fits a nonlinear system. Use smaller forcings."
        ]
    # Only samples that combine others can show that no kernel at all would do better.
    loads = scaled_sources(pairs.f, geometry.sources, centred=False)[0]
    is_redundant = len(independent_directions(loads, geometry.sources)) < 0.8 * len(loads)
    if len(bad):
        named = ", ".join(f"sample {sample}" for sample in np.unique(origins[bad])[:10])
        if is_redundant:
            return [
                f"The other samples contradict {named}, which spoils G. Check its sign, units and "
                "pairing with f, or drop it."
            ]
        return [
            f"The model misses {named} far more than the others. Check its sign, units and pairing "
            "with f. If those are right, G is poor for such loads: add more like it."
        ]
    if residuals.smooth < max(POOR_FIT, residuals.noise / 2):
        return []
    if residuals.linear_share > 0.3:
        return [
            f"The fit is poor: it misses {residuals.smooth:.1%} of the response, and a better "
            "kernel would not. Train for longer (training.steps)."
        ]
    if not is_redundant:
        return [
            f"The fit is poor: it misses {residuals.smooth:.1%} of the response. These samples "
            "cannot tell whether that is noise, or a G that the model cannot follow. Check that f "
            "and u are paired correctly, and repeat a few samples to tell."
        ]
    if residuals.smooth > 0.5:
        return [
            f"The fit is poor: {residuals.smooth:.0%} of the response does not follow from f. "
            "Check that f and u are paired correctly, and that only f varies between samples."
        ]
    if model.trust and model.trust.uncertainty < UNCERTAIN:
        return []
    return [
        f"{residuals.smooth:.1%} of the response is smooth noise, or comes from something "
        "other than f that varies between samples. Add more samples, to average it out."
    ]
