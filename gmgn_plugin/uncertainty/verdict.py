"""How far G can be trusted, and which experiment would help most, in plain words."""

from typing import Any

import numpy as np
from scipy import ndimage

from gmgn_plugin.familiarity import Coverage, lattice
from gmgn_plugin.models.trust import Trust
from gmgn_plugin.uncertainty.doubts.base import Cause
from gmgn_problems.axes import points_of
from gmgn_problems.store import axis_names

WORTH_SAYING = 1e-4  # noise below this share of u


def _point_in_words(point: np.ndarray) -> str:
    numbers = ", ".join(f"{value:.3g}" for value in point)
    if len(point) == 1:
        return f"y = {numbers}"
    return f"y = ({numbers})"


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


def advice(trust: Trust, cause: Cause) -> str:
    """`cause` is that of the largest doubt."""
    coverage = trust.coverage
    if coverage.has_gap:
        return f"put a source near {gap_in_words(coverage)[1]}"
    if coverage.open_directions.size:
        return f"add {open_shape_in_words(coverage).rstrip(',')}"
    if cause.remedy:
        return cause.remedy
    nodes = points_of(lattice(coverage.bounds))
    by_source = (trust.left.mean(0) * trust.right).sum((1, 2, 3))
    if by_source.max() > 2 * np.median(by_source):
        return f"put a narrow source near {_point_in_words(nodes[by_source.argmax()])}"
    return "add sharper sources anywhere, or train for longer; no region stands out"


def percent(share: float) -> str:
    return f"{np.format_float_positional(100 * share, 2, fractional=False, trim='-')}%"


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
        if metrics["warnings"]:
            sentences.append("The warnings say why it may be worse.")
    if singularity := metrics["chosen"].get("singularity"):
        sentences.append(f"At a small distance r from its source, G goes like {singularity}.")
    is_net = metrics.get("response_error") is not None
    error = metrics["response_error" if is_net else "solution_error"]
    if error is None:
        sentences.append("There are no test samples, so the error on new sources is unknown.")
    else:
        net = ", net of the offset" if is_net and metrics["chosen"]["offset"] else ""
        sentences.append(
            f"On sources it has not seen, u is off by {percent(error)} on average{net}."
        )
    if noise > WORTH_SAYING:
        sentences.append(f"The training responses have {percent(noise)} noise.")
    if metrics.get("advice"):
        sentences.append(f"To improve G, {metrics['advice']}.")
    return " ".join(sentences)
