"""How far G can be trusted, and which experiment would help most, in plain words."""

from typing import Any

import numpy as np
from scipy import ndimage

from gmgn_plugin.familiarity import Coverage, lattice
from gmgn_plugin.models.trust import Trust
from gmgn_plugin.survey.survey import Survey
from gmgn_plugin.uncertainty.doubts.base import Cause
from gmgn_problems.axes import points_of
from gmgn_problems.errors import listing
from gmgn_problems.spaces import Geometry
from gmgn_problems.store import axis_names

WORTH_SAYING = 1e-4  # noise below this share of u


def _point_in_words(point: np.ndarray, letter: str = "y") -> str:
    numbers = ", ".join(f"{value:.3g}" for value in point)
    if len(point) == 1:
        return f"{letter} = {numbers}"
    return f"{letter} = ({numbers})"


def gap_in_words(coverage: Coverage) -> tuple[str, str]:
    """The largest region with no source, and a point well inside it."""
    axes = lattice(coverage.bounds)
    channel = coverage.distance.max(0).argmax()
    distance = coverage.distance[:, channel]
    labels = ndimage.label((distance > 0.01).reshape([len(axis) for axis in axes]))[0].ravel()
    gap = labels == labels[distance.argmax()]
    nodes = points_of(axes)[gap]
    limits = []
    for name, axis, along in zip(axis_names("y", len(axes)), axes, nodes.T, strict=True):
        step = axis[1] - axis[0]
        low, high = (
            f"{_rounded(end, np.ptp(axis)):g}" for end in (along.min() - step, along.max() + step)
        )
        if along.min() > axis[0]:
            limits.append(
                f"{low} < {name} < {high}" if along.max() < axis[-1] else f"{name} > {low}"
            )
        elif along.max() < axis[-1]:
            limits.append(f"{name} < {high}")
    deep = nodes[distance[gap] > 0.3 * distance.max()]
    centre = deep[np.linalg.norm(deep - deep.mean(0), axis=1).argmin()]
    region = " and ".join(limits) or "much of the domain"
    in_channel = f" in channel {channel + 1}" if coverage.distance.shape[1] > 1 else ""
    return region + in_channel, _point_in_words(_rounded(centre, np.ptp(coverage.bounds, axis=1)))


def _rounded(value: Any, side: Any) -> Any:
    """To about a tenth of the side."""
    unit = 10 ** np.floor(np.log10(side / 3))
    return np.round(value / unit) * unit


def open_shape_in_words(coverage: Coverage) -> str:
    by_mode = np.square(coverage.open_directions).sum((0, 2))
    if len(coverage.scales) > 1 and by_mode.min() > 0.4:
        return "a source in one channel alone"
    if by_mode[0] > 0.5:
        return "a constant source"
    if by_mode[1 : 1 + len(coverage.bounds)].max() > 0.5:
        return "a lopsided source, stronger on one side,"
    return "some smooth shapes of source"


def variances_by_place(trust: Trust, geometry: Geometry) -> list[np.ndarray]:
    """On the lattice, and NaN outside the domain: G's mean variance at each x, and at each y.

    Separate sites do not show where the walls are, so there the domain is their hull.
    """
    nodes = points_of(lattice(trust.coverage.bounds))
    is_inside = geometry.sources.is_near(nodes)
    if geometry.is_at_sites or not is_inside.any():
        is_inside = _are_among(nodes, np.vstack([geometry.sources.points, geometry.outputs.points]))
    sides = (trust.left, trust.right), (trust.right, trust.left)
    variances = ((own * other[is_inside].mean(0)).sum((1, 2, 3)) for own, other in sides)
    return [np.where(is_inside, variance, np.nan) for variance in variances]


def least_known(trust: Trust, geometry: Geometry) -> tuple[np.ndarray, np.ndarray]:
    """Where a sensor, and where a load, would meet the largest variance."""
    nodes = points_of(lattice(trust.coverage.bounds))
    x, y = (nodes[np.nanargmax(variance)] for variance in variances_by_place(trust, geometry))
    return x, y


def _are_among(nodes: np.ndarray, points: np.ndarray) -> np.ndarray:
    """Within their hull, as seen along each of many directions; or else the nearest to them."""
    directions = np.random.default_rng(0).standard_normal((nodes.shape[1], 200))
    beyond = (nodes @ directions - (points @ directions).max(0)).max(1)
    return beyond <= max(0, np.quantile(beyond, 0.1))


def advice(trust: Trust, cause: Cause, survey: Survey) -> str:
    """`cause` is that of the largest doubt."""
    coverage = trust.coverage
    if coverage.has_gap:
        return f"put a source near {gap_in_words(coverage)[1]}"
    x, y = least_known(trust, survey.geometry)
    if survey.has_separate_loads:
        places = _point_in_words(y), _point_in_words(x, "x")
        return "put the next load near {}, or the next sensor near {}".format(*places)
    if coverage.open_directions.size:
        return f"add {open_shape_in_words(coverage).rstrip(',')}"
    if cause.remedy:
        return cause.remedy
    by_source = (trust.left.mean(0) * trust.right).sum((1, 2, 3))
    if by_source.max() > 2 * np.median(by_source):
        return f"put a narrow source near {_point_in_words(y)}"
    return "add sharper sources anywhere, or train for longer; no region stands out"


def percent(share: float) -> str:
    """To two digits, with an exponent only where the zeros would be too many to count."""
    rounded = float(f"{100 * share:.2g}")
    return f"{rounded:g}%"


def _rivals_in_words(metrics: dict[str, Any]) -> tuple[list[str], list[str]]:
    """What to say first, if one wins; and what to say after the model's own error, if none does."""
    error = metrics["solution_error"]
    rivals = metrics.get("rivals", {"ridge regression": metrics.get("least_squares_error")})
    known = {name: value for name, value in rivals.items() if value is not None}
    if error is None or not known:
        return [], []
    best = min(known, key=known.__getitem__)
    if known[best] >= error:
        return [], [f"The best simple method, {best}, is off by {percent(known[best])}."]
    return [
        f"A simple method predicts the held-out readings better: {best} is off by "
        f"{percent(known[best])}, and this model by {percent(error)}."
    ], []


def verdict(metrics: dict[str, Any]) -> str:
    """From metrics.json, of any version."""
    uncertainty = metrics.get("kernel_uncertainty")
    noise = metrics.get("noise_level") or 0
    if metrics["chosen"].get("kernel", "") is None:
        sentences = ["f never varies, so only the response to boundary data was learned, not G."]
    elif uncertainty is None:
        sentences = ["This run has no estimate of G's error; the default recipe gives one."]
    else:
        sentences = [f"G is estimated to be off by about {percent(uncertainty)}."]
        if (of_band := metrics.get("band_uncertainty")) is not None:
            sentences = [
                f"The steady G is estimated to be off by about {percent(uncertainty)}, and G over "
                f"the measured band by {percent(of_band)}."
            ]
        if np.size(blocks := metrics.get("block_uncertainty") or []) > 1:
            rows = (
                ", ".join("may be zero" if e >= 1 else percent(e) for e in row) for row in blocks
            )
            sentences.append(f"By block, with a row for each channel of u: {'; '.join(rows)}.")
        if metrics["warnings"]:
            sentences.append("The warnings say why it may be worse.")
    if singularity := metrics["chosen"].get("singularity"):
        sentences.append(f"At a small distance r from its source, G goes like {singularity}.")
    if "modes" in metrics:
        found = listing(f"{peak['frequency']:.4g}" for peak in metrics["resonances"])
        sentences.append(
            f"It has {metrics['modes']} modes" + f", and resonates at {found}" * bool(found) + "."
        )
    is_net = metrics.get("response_error") is not None
    error = metrics["response_error" if is_net else "solution_error"]
    if error is None:
        sentences.append("There are no test samples, so the error on new sources is unknown.")
    else:
        is_net = is_net or bool(metrics.get("cross_validated"))
        net = ", net of the offset" if is_net and metrics["chosen"]["offset"] else ""
        how = "By cross-validation, on" if metrics.get("cross_validated") else "On"
        sentences.append(
            f"{how} sources it has not seen, u is off by {percent(error)} on average{net}."
        )
    first, after = _rivals_in_words(metrics)
    sentences = first + sentences + after
    if noise > WORTH_SAYING:  # it is read from the residuals, so clean data can show some
        sentences.append(f"{percent(noise)} of the response is noise, or detail too fine to fit.")
    if metrics.get("advice"):
        sentences.append(f"To improve G, {metrics['advice']}.")
    return " ".join(sentences)
