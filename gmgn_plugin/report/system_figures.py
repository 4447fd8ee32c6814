"""What only some systems have: the response to boundary data, and G along a parameter."""

import numpy as np
import torch
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from gmgn_plugin.models.base import GreenModel
from gmgn_plugin.models.terms.parameters import in_words
from gmgn_plugin.report.drawing import Note, Panel, Plane, colours, figure
from gmgn_plugin.report.field_panels import field
from gmgn_plugin.report.runs import Run, Runs

COLUMNS = 4  # of H that are drawn
VALUES = 121  # of mu, along a curve
LINE_POINTS = 200


def has_boundary_data(run: Run) -> bool:
    return len(run.model.boundary_points) > 0


def is_family(run: Run) -> bool:
    return bool(run.at_mu) and run.model.has_kernel


def plot_boundary_response(runs: Runs) -> Figure:
    """H: the response to g = 1 at one boundary point, for a few that are far apart."""
    return figure(runs, _boundary_panels)


def _boundary_panels(run: Run) -> list[list[Panel]]:
    if not has_boundary_data(run):
        return [[Note("There are no boundary data.")]]
    points = run.model.boundary_points
    chosen = [int(np.abs(points[:, 0] - np.quantile(points[:, 0], 0.3)).argmin())]
    while len(chosen) < min(COLUMNS, len(points)):
        gaps = np.linalg.norm(points[:, None] - points[chosen], axis=2).min(1)
        # Not the very farthest, which are corners.
        chosen.append(int(np.argsort(gaps)[int(0.85 * len(gaps))]))
    count = run.model.boundary_channels
    channels = np.arange(len(chosen)) % count  # they take turns
    g = np.zeros((1 + len(chosen), count, len(points)))
    g[1 + np.arange(len(chosen)), channels, chosen] = 1
    offset, *responses = run.model.affine_response(g, **run.at_mu)
    rows: list[list[Panel]] = [[] for _ in offset]
    for point, channel, response in zip(points[chosen], channels, responses, strict=True):
        name = f"g[{channel}]" if count > 1 else "g"
        title = f"H for {name} at {in_words(point.round(3))}{run.member}"
        for row, values in zip(rows, response - offset, strict=True):
            # The peak at the point itself would leave the rest without colour.
            limit = np.quantile(np.abs(values), 0.99, keepdims=True)
            row.append(field(run, values, title, "H", scale=colours(limit), height=point[-1]))
    return rows


def plot_family(runs: Runs) -> Figure:
    """G along each parameter, with any others held: at one pair of points, and along a line."""
    return figure(runs, _family_panels)


def _family_panels(run: Run) -> list[list[Panel]]:
    if not is_family(run):
        return [[Note("There is no parameter.")]]
    varied = np.flatnonzero(np.ptp(run.model.basis.bounds, axis=1))
    return [_along(run, run.model, int(k)) for k in varied] or [[Note("mu has one value.")]]


@torch.no_grad()
def _along(run: Run, model: GreenModel, parameter: int) -> list[Panel]:
    sources = run.geometry.sources
    low, high = model.basis.bounds[parameter]
    values = np.linspace(low, high, VALUES)
    inside = sources.points[sources.inside]
    y = inside[np.linalg.norm(inside - np.quantile(inside, 0.3, axis=0), axis=1).argmin()]
    x = np.tile(y, (LINE_POINTS, 1))
    x[:, 0] = np.linspace(sources.bounds[0, 0], sources.bounds[0, 1], 2 * LINE_POINTS + 1)[1::2]
    is_inside = sources.is_near(x)
    pair = np.flatnonzero(is_inside)[int(0.7 * is_inside.sum())]
    mu = np.tile(run.at_mu["mu"], (VALUES, 1))
    mu[:, parameter] = values
    xs = torch.tensor(x)
    ys = torch.tensor(y).expand(LINE_POINTS, -1)
    kernel = np.stack([model.kernel(xs, ys, row)[:, 0, 0].numpy() for row in mu])
    kernel, name = (abs(kernel), "|G|") if model.is_complex else (kernel, "G")
    axis = "mu" if mu.shape[1] == 1 else f"mu[{parameter}]"

    def curve(ax: Axes) -> None:
        ax.plot(values, kernel[:, pair], label=name)
        if model.trust:
            at_pair = xs[pair].expand(VALUES, -1), ys[:1].expand(VALUES, -1)
            spread = 2 * model.kernel_std(*at_pair, mu)[:, 0, 0].numpy()
            band = kernel[:, pair] - spread, kernel[:, pair] + spread
            ax.fill_between(values, *band, alpha=0.3, lw=0, label="± 2 kernel_std")
        for k, value in enumerate(np.unique(model.basis.nodes[:, parameter])):
            ax.axvline(value, color="0.6", lw=0.6, ls=":", label=None if k else "trained")
        title = f"x = {in_words(x[pair].round(3))}, y = {in_words(y.round(3))}"
        ax.set(title=title, xlabel=axis, ylabel=run.kernel_label)
        ax.legend()

    shown = np.where(is_inside, kernel, np.nan)
    plane = Plane(values, x[:, 0], (axis, run.axis_label(0)))
    scale = colours(shown, name == "G")
    title = f"{name} for a source at y = {in_words(y.round(3))}"
    return [curve, plane.heat_map(shown, title, run.kernel_label, scale)]
