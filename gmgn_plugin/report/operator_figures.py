"""The operator's structure: its singular modes, and the pairs at which MLMI asks for G."""

import math

import numpy as np
import torch
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from gmgn_plugin.operators.sums.base import Sum
from gmgn_plugin.operators.sums.grid.multilevel import GridMLMI
from gmgn_plugin.operators.sums.tree.multilevel import TreeMLMI
from gmgn_plugin.report.drawing import Note, Panel, Plane, colours, figure, log_scale
from gmgn_plugin.report.field_panels import field
from gmgn_plugin.report.runs import Run, Runs

VALUES = 10  # singular values that are drawn
MODES = 3
DENSITY_BINS = 32  # along an axis
MAX_DOTS = 60_000
MOST_STRETCHED = 4  # a longer domain is not drawn to scale


def plot_modes(runs: Runs) -> Figure:
    """The leading singular values, with the sources amplified most and their responses.

    Examples
    --------
    >>> from gmgn_plugin import report, train
    >>> _ = train("poisson1d", out="run")
    >>> report.plot_modes("run").savefig("modes.png")
    """
    return figure(runs, _modes)


def _modes(run: Run) -> list[list[Panel]]:
    if not run.model.has_kernel:
        return [[Note("There is no G.")]]
    count = min(VALUES, min(run.operator.to_scipy().shape) - 2)
    if count < 1:
        return [[Note("Too few points for singular modes.")]]
    values, outputs, sources = run.operator.singular_modes(count)

    def spectrum(ax: Axes) -> None:
        ax.plot(range(1, count + 1), values, "o")
        ax.set(title=f"singular values{run.member}", xlabel="mode")
        log_scale(ax)

    rows: list[list[Panel]] = []
    for name, modes in ("response", outputs), ("source", sources):
        for channel in range(modes.shape[1]):
            label = f"amplitude, channel {channel + 1}" if modes.shape[1] > 1 else "amplitude"
            rows.append([Note("") if rows else spectrum])
            rows[-1] += [
                field(run, mode[channel], f"{name} mode {k + 1}", label, source=name == "source")
                for k, mode in enumerate(modes[:MODES])
            ]
    return rows


def plot_mlmi_points(runs: Runs) -> Figure:
    """The pairs that MLMI evaluates, by level, and their density. In 2D and 3D, on one axis.

    Examples
    --------
    >>> from gmgn_plugin import report, train
    >>> _ = train("poisson1d", out="run")
    >>> report.plot_mlmi_points("run").savefig("mlmi_points.png")
    """
    return figure(runs, _points)


def _one_row(run: Run, summation: Sum) -> Panel:
    """Seen along any third axis."""
    nodes, outputs = run.geometry.sources.points, run.geometry.outputs.points
    row = np.linalg.norm(outputs - np.quantile(outputs, 0.25, axis=0), axis=1).argmin()
    used = summation.row_points(torch.tensor([row]))[:, 0].T.numpy()
    labels = [run.axis_label(axis, True) for axis in range(run.geometry.dim)] + [""]

    def in_the_plane(points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        padded = np.pad(points, [(0, 0), (0, 1)])
        return padded[:, 0], padded[:, 1]

    def draw(ax: Axes) -> None:
        ax.scatter(*in_the_plane(nodes), s=2, c="0.8", lw=0, rasterized=True)
        ax.scatter(*in_the_plane(used), s=5, lw=0)
        ax.plot(*in_the_plane(outputs[[row]]), "r+")
        title = f"the row at +: {len(used)} of {len(nodes)} points"
        ax.set(title=title, xlabel=labels[0], ylabel=labels[1])
        sides = np.ptp(run.geometry.bounds, axis=1)[:2]
        if len(sides) == 2 and sides.max() < MOST_STRETCHED * sides.min():
            ax.set_aspect("equal")

    return draw


def _points(run: Run) -> list[list[Panel]]:
    if not run.model.has_kernel:
        return [[Note("There is no G.")]]
    summation = run.model.integral.sum
    geometry = run.geometry
    if not summation.settings.levels:
        return [[Note("Every pair of points is used.")]]
    if isinstance(summation, TreeMLMI):
        return [[_one_row(run, summation)]]
    if not isinstance(summation, GridMLMI):
        return [[Note("u is at sensors: MLMI acts in y alone.")]]
    sources, outputs = (transfer.coarse for transfer in summation.steps[-1][:2])
    groups = {"coarsest": [side.ravel() for side in np.meshgrid(outputs[0], sources[0])]}
    for level in reversed(range(summation.settings.levels)):
        band = summation.bands[level].axes[0]
        groups[f"level {level}"] = band.new_points()
    labels = run.axis_label(0), run.axis_label(0, True)

    def dots(ax: Axes) -> None:
        size = float(np.clip(2e4 / geometry.sources.shape[0] ** 2, 0.1, 6))
        for name, (x, y) in groups.items():
            stride = math.ceil(len(x) / MAX_DOTS) or 1
            ax.scatter(x[::stride], y[::stride], s=size, lw=0, label=name, rasterized=True)
        ax.set(title=f"{summation.p:.1%} of all pairs", xlabel=labels[0], ylabel=labels[1])
        ax.legend(markerscale=5 / size**0.5, loc="upper left", frameon=True)

    x, y = (np.concatenate(side) for side in zip(*groups.values(), strict=True))
    # Bins are whole coarse cells, so that they do not beat against the grid.
    bins = [
        np.append(a[: -1 : math.ceil(len(a) / DENSITY_BINS)], a[-1])
        for a in (outputs[0], sources[0])
    ]
    used = np.histogram2d(x, y, bins)[0]
    finest = summation.steps[0].outputs.fine, summation.steps[0].sources.fine
    every = np.outer(*(np.histogram(g[0], b)[0] for g, b in zip(finest, bins, strict=True)))
    across, up = ((edges[1:] + edges[:-1]) / 2 for edges in bins)
    plane = Plane(across, up, labels)
    density = used / every
    return [
        [dots, plane.heat_map(density, "density", "share of pairs used", colours(density, False))]
    ]
