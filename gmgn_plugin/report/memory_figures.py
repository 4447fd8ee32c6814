"""What a system with memory has: its response along time or frequency, and its modes' shapes."""

import textwrap
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from gmgn_plugin.models.terms.modes import carrier_of
from gmgn_plugin.report.drawing import (
    Note,
    Panel,
    colours,
    curves,
    figure,
    finish_map,
    legend_above,
    log_scale,
)
from gmgn_plugin.report.field_panels import field
from gmgn_plugin.report.runs import Run, Runs

SHAPES = 8  # that are drawn
COLUMNS = 4
STYLES: dict[str, dict[str, Any]] = {
    "true": {"color": "k", "ls": "--", "lw": 0.8, "zorder": 4},
    "predicted": {"color": "C0", "lw": 1.3, "zorder": 3},
}
RIVAL: dict[str, Any] = {"color": "C1", "lw": 0.9}


def has_modes(run: Run) -> bool:
    return run.model.modes.are_known and len(run.model.modes.tables.poles) > 0


def plot_response(runs: Runs) -> Figure:
    """One held-out record or sweep, and the errors over all of them."""
    return figure(runs, _response_panels)


def _response_panels(run: Run) -> list[list[Panel]]:
    if not run.curves:
        return [[Note("There is no held-out record or sweep.")]]
    dimension = run.curves["dimension"]
    is_a_sweep = dimension == "frequency"
    values = np.array(run.curves["values"])

    def panel(lines: dict[str, list[float]], title: str, label: str, is_log: bool) -> Panel:
        arrays = {name: np.array(line) for name, line in lines.items()}
        if is_log:
            floor = 1e-12 * arrays["true"].max()
            arrays = {name: np.where(line > floor, line, np.nan) for name, line in arrays.items()}

        def draw(ax: Axes) -> None:
            for name, line in arrays.items():
                ax.plot(values, line, label=name, **STYLES.get(name, RIVAL))
            if is_log:
                log_scale(ax)
            ax.set(title=title, xlabel=run.label(dimension), ylabel=textwrap.fill(label, 30))
            legend_above(ax)

        return draw

    shown = f"|{run.label('u')}|" if is_a_sweep else run.label("u")
    errors = {"true": run.curves["size"]} | run.curves["errors"]
    return [
        [
            panel(run.curves["lines"], "at one point, for a median load", shown, is_a_sweep),
            panel(errors, "errors, beside the true response", "norm over loads and points", True),
        ]
    ]


def plot_mode_shapes(runs: Runs) -> Figure:
    """The slowest modes' shapes, each in the channel of u that it moves most."""
    return figure(runs, _shape_panels)


def _shape_panels(run: Run) -> list[list[Panel]]:
    if not has_modes(run):
        return [[Note("There are no modes.")]]
    count = min(SHAPES, len(run.metrics["resonances"]) or COLUMNS)
    poles = run.model.modes.tables.poles
    wanted = [peak["frequency"] for peak in run.metrics["resonances"]]
    chosen = [int(abs(abs(poles) / (2 * np.pi) - peak).argmin()) for peak in wanted]
    panels = [_shape(run, k) for k in (chosen or range(len(poles)))[:count]]
    return [panels[k : k + COLUMNS] for k in range(0, len(panels), COLUMNS)]


def _shape(run: Run, mode: int) -> Panel:
    """At a matrix's few sensors there is little to see, so it is drawn between them too."""
    tables = run.model.modes.tables
    pole = tables.poles[mode]
    title = f"decays in {-1 / pole.real:.3g}"
    if pole.imag:
        title = f"frequency {abs(pole) / (2 * np.pi):.4g}, damping {-pole.real / abs(pole):.2%}"
    is_between = run.geometry.is_at_sites and run.geometry.dim < 3
    channel = abs(tables.at_outputs[..., mode]).sum(0).argmax()
    label = f"shape, channel {channel + 1}" if run.model.out_channels > 1 else "shape"
    values = (tables.carried_outputs if is_between else tables.at_outputs)[:, channel, mode]
    values = (values / (values[abs(values).argmax()] or 1)).real
    if not is_between:
        return field(run, values, title, label)
    points = carrier_of(run.geometry).points
    if run.geometry.dim == 1:
        return curves(points[:, 0], {title: values}, title, (run.axis_label(0), label))

    def draw(ax: Axes) -> None:
        artist = ax.tripcolor(
            points[:, 0], points[:, 1], values, shading="gouraud", **colours(values)
        )
        ax.plot(*run.geometry.sources.points.T, "k.", ms=2)
        ax.margins(0)
        finish_map(ax, artist, title, label, (run.axis_label(0), run.axis_label(1)))

    return draw
