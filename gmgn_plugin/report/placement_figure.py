"""Where G is least known, and so where one more load or sensor would help most."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from gmgn_plugin.familiarity import lattice
from gmgn_plugin.report.drawing import Note, Panel, Plane, colours, curves, figure
from gmgn_plugin.report.runs import Run, Runs
from gmgn_plugin.uncertainty.verdict import least_known, variances_by_place
from gmgn_problems.spaces import Points, Sites


def has_few_places(run: Run) -> bool:
    return run.model.loads == "points" or run.geometry.sensors is not None


def plot_placement(runs: Runs) -> Figure:
    """The RMS of kernel_std, by the place of the load and by that of the sensor."""
    return figure(runs, _panels)


def _panels(run: Run) -> list[list[Panel]]:
    trust = run.model.trust
    if trust is None:
        return [[Note("This run has no estimate of G's error.")]]
    size = float(run.model.integrand.gain.max())
    by_sensor, by_load = (size * np.sqrt(v) for v in variances_by_place(trust, run.geometry))
    x, y = least_known(trust, run.geometry)
    return [[_panel(run, by_load, y, source=True), _panel(run, by_sensor, x, source=False)]]


def _panel(run: Run, deviations: np.ndarray, best: np.ndarray, source: bool) -> Panel:
    """In 3D, the plane through the best place."""
    axes = lattice(run.geometry.bounds)
    space = run.geometry.sources if source else run.geometry.outputs
    title = "by the load's place" if source else "by the sensor's place"
    label = f"error of {run.kernel_label}"
    values = deviations.reshape([len(axis) for axis in axes])
    taken = space.points if isinstance(space, Points | Sites) else space.points[:0]
    if len(axes) == 1:
        base = curves(axes[0], {title: values}, title, (run.axis_label(0, source), label))
        taken = np.column_stack([taken, np.zeros(len(taken))])
        best = np.array([best[0], np.nanmax(values)])
    else:
        values = values if len(axes) == 2 else values[..., np.abs(axes[2] - best[2]).argmin()]
        plane = Plane(axes[0], axes[1], (run.axis_label(0, source), run.axis_label(1, source)))
        base = plane.heat_map(values, title, label, colours(values, signed=False))

    def draw(ax: Axes) -> None:
        base(ax)
        ax.plot(taken[:, 0], taken[:, 1], "o", color="w", mec="k", ms=3, mew=0.5)
        ax.plot(*best[:2], "rx", ms=9, mew=2, clip_on=False)

    return draw
