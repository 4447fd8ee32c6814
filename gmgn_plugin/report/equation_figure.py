"""The coefficients of the equation that the pairs obey, at the points where they show it."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from gmgn_plugin.report.drawing import Note, Panel, figure, finish_map
from gmgn_plugin.report.runs import Run, Runs


def plot_equation(runs: Runs) -> Figure:
    """In 3D, the points of the middle third along the last axis."""
    return figure(runs, _panels)


def _panels(run: Run) -> list[list[Panel]]:
    if not run.equation:
        return [[Note("The pairs show no equation of second order.")]]
    found = {name: np.array(values) for name, values in run.equation.items()}
    points = found["points"]
    dim = points.shape[1]
    if dim == 1:
        return [_on_a_line(run, found)]
    is_shown = np.ones(len(points), bool)
    if dim == 3:
        is_shown = np.abs(points[:, 2] - points[:, 2].mean()) <= np.ptp(points[:, 2]) / 6
    mean = np.trace(found["diffusion"], axis1=1, axis2=2) / dim
    eigenvalues = np.abs(np.linalg.eigvalsh(found["diffusion"]))
    # What changes u across the domain by less than a tenth is drawn pale, and not as noise.
    side = np.ptp(run.geometry.bounds, axis=1).max()
    faint = 0.1 * np.abs(mean).mean()

    def dots(values: np.ndarray, title: str, label: str, **scale: float | str) -> Panel:
        def draw(ax: Axes) -> None:
            artist = ax.scatter(*points[is_shown, :2].T, c=values[is_shown], s=22, **scale)  # type: ignore[arg-type, misc]
            finish_map(ax, artist, title, label, (run.axis_label(0), run.axis_label(1)))

        return draw

    def signed(values: np.ndarray, title: str, label: str, least: float) -> Panel:
        limit = max(least, float(np.quantile(np.abs(values), 0.98)))
        return dots(values, title, label, cmap="RdBu_r", vmin=-limit, vmax=limit)

    ratio = eigenvalues.max(1) / eigenvalues.min(1)
    first_row = [
        dots(
            mean, "diffusion", "mean of A's axes", vmin=min(0, mean.min()), vmax=max(0, mean.max())
        ),
        dots(ratio, "anisotropy", "longest axis over shortest", vmin=1, vmax=max(1.1, ratio.max())),
        signed(found["loss"], "loss", "q", 10 * faint / side**2),
    ]
    drifts = enumerate(found["drift"].T, 1)
    return [
        first_row,
        [signed(b, f"drift along axis {k}", f"b{k}", faint / side) for k, b in drifts],
    ]


def _on_a_line(run: Run, found: dict[str, np.ndarray]) -> list[Panel]:
    x = found["points"].ravel()
    side = np.ptp(run.geometry.bounds)
    diffusion = np.abs(found["diffusion"]).mean()

    def dots(name: str, label: str, least: float) -> Panel:
        def draw(ax: Axes) -> None:
            ax.plot(x, found[name].ravel(), ".", markersize=3)
            ax.set(title=name, xlabel=run.axis_label(0), ylabel=label)
            # What hardly changes u is drawn flat, and not as noise.
            ax.update_datalim([(x[0], -least), (x[0], least)])
            ax.autoscale_view()

        return draw

    return [
        dots("diffusion", "A", 0),
        dots("drift", "b", 0.1 * diffusion / side),
        dots("loss", "q", diffusion / side**2),
    ]
