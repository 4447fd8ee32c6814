"""What the figures share: their layout, their colours, heat maps and curves."""

import warnings
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import matplotlib
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator, MaxNLocator

from gmgn_plugin.devices import from_the_host
from gmgn_plugin.familiarity import UnfamiliarSourceWarning
from gmgn_plugin.report.runs import Run, Runs, load_runs

# In inches.
PANEL_WIDTH = 3.6
PANEL_HEIGHT = 2.8
NOTE_HEIGHT = 0.4
TITLE_HEIGHT = 0.3
LEFT = 0.75
RIGHT = 0.12
BELOW = 0.52
ABOVE = 0.4
COLOUR_BAR = 0.8  # with its numbers and its label
STYLE: Any = {
    "text.parse_math": False,  # names from users' files stay text, dollar signs included
    "font.size": 9,
    "axes.titlesize": 9,
    "axes.formatter.limits": (-3, 4),
    "legend.fontsize": 8,
    "legend.frameon": False,
}
Panel = Callable[[Axes], object]


@from_the_host
def figure(runs: Runs, panels: Callable[[Run], Sequence[Sequence[Panel]]]) -> Figure:
    """Each run's rows of panels, one run under another so that like panels line up."""
    loaded = load_runs(runs)
    with warnings.catch_warnings(action="ignore", category=UnfamiliarSourceWarning):
        grids = [panels(run) for run in loaded]
    columns = max(len(row) for grid in grids for row in grid)
    title = TITLE_HEIGHT * (len(loaded) > 1)
    heights = [
        [NOTE_HEIGHT if all(isinstance(p, Note) for p in row) else PANEL_HEIGHT for row in grid]
        for grid in grids
    ]
    top = sum(title + sum(of_rows) for of_rows in heights)
    with matplotlib.rc_context(STYLE):
        whole = Figure(figsize=(PANEL_WIDTH * columns, top))
        for run, grid, of_rows in zip(loaded, grids, heights, strict=True):
            if title:
                middle = (top - title / 2) / whole.get_figheight()
                text = f"{run.name}: {run.method}"
                whole.text(0.5, middle, text, ha="center", va="center", size=11, weight="bold")
            top -= title
            for row, height in zip(grid, of_rows, strict=True):
                top -= height
                for column, panel in enumerate(row):
                    panel(_axes_in(whole, column * PANEL_WIDTH, top, height))
    return whole


def _axes_in(whole: Figure, left: float, bottom: float, height: float) -> Axes:
    """Within fixed margins: a layout engine would take longer than the drawing."""
    below, above = (BELOW, ABOVE) if height == PANEL_HEIGHT else (0, 0)
    inches = [[left + LEFT, bottom + below], [PANEL_WIDTH - LEFT - RIGHT, height - below - above]]
    return whole.add_axes(tuple((inches / whole.get_size_inches()).ravel()))


@dataclass
class Note:
    """A line of text in place of a panel."""

    text: str

    def __call__(self, ax: Axes) -> None:
        ax.text(0, 0.5, self.text, va="center", fontsize=10)
        ax.set_axis_off()


def log_scale(ax: Axes) -> None:
    """Plain tick labels, since the default ones are mathematical text."""
    ax.set_yscale("log")
    low, high = ax.get_ylim()
    if high < 100 * low:
        ax.yaxis.set_major_locator(LogLocator(subs=(1, 2, 5)))
    ax.yaxis.set_major_formatter("{x:.2g}")
    ax.yaxis.set_minor_formatter("")


PHASES = {"cmap": "twilight", "vmin": -np.pi, "vmax": np.pi}


def colours(values: np.ndarray, signed: bool = True) -> dict[str, Any]:
    """A diverging map centred on zero, or a sequential one for magnitudes."""
    limit = float(np.abs(values[np.isfinite(values)]).max(initial=0)) or 1.0
    return {"cmap": "RdBu_r" if signed else "viridis", "vmin": -limit * signed, "vmax": limit}


class Plane(NamedTuple):
    """The coordinates and labels of a heat map's horizontal and vertical axes."""

    across: np.ndarray
    up: np.ndarray
    labels: tuple[str, str]

    def heat_map(self, values: np.ndarray, title: str, bar: str, scale: dict[str, Any]) -> Panel:
        def draw(ax: Axes) -> None:
            mesh = ax.pcolormesh(self.across, self.up, values.T, shading="nearest", **scale)
            finish_map(ax, mesh, title, bar, self.labels)

        return draw


def finish_map(ax: Axes, artist: Any, title: str, bar: str, labels: tuple[str, str]) -> None:
    ax.set(xlabel=labels[0], ylabel=labels[1], facecolor="0.8")
    ax.set_title(title, pad=13)  # above any factor of the colour bar
    ax.xaxis.set_major_locator(MaxNLocator(4, steps=[1, 2, 2.5, 5, 10]))
    share = COLOUR_BAR / (PANEL_WIDTH - LEFT - RIGHT)
    colour_bar = ax.figure.colorbar(artist, ax=ax, label=bar, fraction=share, pad=0.03)
    colour_bar.ax.yaxis.set_offset_position("left")


def legend_above(ax: Axes) -> None:
    """In room that it makes above the lines."""
    scale = ax.yaxis.get_transform()
    low, high = scale.transform(ax.get_ylim())
    ax.set_ylim(*scale.inverted().transform([low, high + 0.3 * (high - low)]))
    ax.legend(loc="upper center", ncols=2, columnspacing=1)


def curves(
    x: np.ndarray, lines: dict[str, np.ndarray], title: str, labels: tuple[str, str]
) -> Panel:
    """A line whose name starts with "true" or "exact" is dashed and black."""

    def draw(ax: Axes) -> None:
        order = np.argsort(x)
        named = set()
        for name, values in lines.items():
            if (kind := name.split()[0]) in ("true", "exact"):
                gaps = np.isnan(values).sum() > 1
                label = None if kind in named else kind
                ax.plot(x[order], values[order], "k." if gaps else "k--", lw=0.9, ms=2, label=label)
                named.add(kind)
            else:
                ax.plot(x[order], values[order], label=name)
        ax.set(title=title, xlabel=labels[0], ylabel=labels[1])
        ax.xaxis.set_major_locator(MaxNLocator(4, steps=[1, 2, 2.5, 5, 10]))
        if len(lines) > 2:
            legend_above(ax)
        elif len(lines) > 1:
            ax.legend()

    return draw
