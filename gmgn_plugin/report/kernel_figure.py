"""The learned kernel and its deviation, beside the exact one and E_G where that is known."""

from itertools import product
from typing import NamedTuple

import numpy as np
import torch
from matplotlib.figure import Figure
from scipy.spatial import KDTree

from gmgn_plugin.operators.integrand import dense_values
from gmgn_plugin.report.drawing import Panel, Plane, colours, curves, figure
from gmgn_plugin.report.runs import Run, Runs

MAX_POINTS = 600  # per axis of a heat map


class Slice(NamedTuple):
    """Each is (across, up, out, in), and NaN outside the domain."""

    learned: np.ndarray
    deviation: np.ndarray | None
    exact: np.ndarray | None


def plot_kernel(runs: Runs) -> Figure:
    """G as a heat map with slices, a row per pair of channels.

    In 2D and 3D there are two rows: G around one central x, and G along the first axis.
    """
    return figure(runs, _panels)


def _thinned(values: np.ndarray) -> np.ndarray:
    return values[:: -(-len(values) // MAX_POINTS)]


@torch.no_grad()
def _slice(run: Run, x: np.ndarray, columns: np.ndarray) -> Slice:
    """At points x and flat source indices."""
    geometry, kernel, model = run.geometry, run.data.kernel, run.model
    y, inside = geometry.sources.points, geometry.sources.inside
    hidden = ~np.outer(inside[KDTree(y).query(x)[1]], inside[columns])
    if geometry.dim > 1 or (kernel is not None and kernel.singular):
        hidden |= (x[:, None] == y[columns]).all(2)  # where G is infinite

    def shown(values: np.ndarray) -> np.ndarray:
        return np.where(hidden[:, :, None, None], np.nan, values)

    pairs = torch.tensor(x), torch.tensor(y[columns])
    deviation = shown(dense_values(model.kernel_std, *pairs).numpy()) if model.trust else None
    exact = None
    if kernel is not None:
        distance, rows = KDTree(geometry.outputs.points[kernel.rows]).query(x)
        if not distance.any():  # the dataset may keep the exact kernel at some rows only
            values = kernel.values.reshape(*kernel.values.shape[:3], -1)[rows][..., columns]
            exact = shown(np.moveaxis(values, -1, 1))
    return Slice(shown(dense_values(model.kernel, *pairs).numpy()), deviation, exact)


def _panels(run: Run) -> list[list[Panel]]:
    geometry, kernel = run.geometry, run.data.kernel
    sources, y = geometry.sources.axes, geometry.sources.points
    flat = np.arange(len(y)).reshape(geometry.sources.shape)
    # Slices pass through the point nearest the middle of the domain at which most is known.
    known = y[geometry.sources.inside] if kernel is None else geometry.outputs.points[kernel.rows]
    is_functional = geometry.outputs.size == 1 and geometry.dim > 1
    known = geometry.outputs.points if is_functional else known
    centre = known[np.linalg.norm(known - known.mean(0), axis=1).argmin()]
    through = [np.abs(axis - c).argmin() for axis, c in zip(sources, centre, strict=True)]

    views = []
    if geometry.dim > 1:
        sheet = flat[(slice(None), slice(None), *through[2:])]
        plane = Plane(sources[0], sources[1], (run.axis_label(0, True), run.axis_label(1, True)))
        around = _slice(run, centre[None], sheet.ravel())
        parts = (v if v is None else v.reshape(*sheet.shape, *v.shape[2:]) for v in around)
        views.append(
            (plane, f" at x = ({', '.join(f'{c:.3g}' for c in centre)})", Slice._make(parts))
        )
    if not is_functional:
        line = _thinned(flat[(slice(None), *through[1:])])
        x = _thinned(known) if geometry.dim == 1 else y[line]
        plane = Plane(x[:, 0], y[line, 0], (run.axis_label(0), run.axis_label(0, True)))
        fixed = ", ".join(f"x{k + 1} = y{k + 1} = {centre[k]:.3g}" for k in range(1, geometry.dim))
        views.append((plane, fixed and f" at {fixed}", _slice(run, x, line)))

    rows, (outs, ins) = [], run.model.network.channels
    for (o, i), (plane, where, values) in product(np.ndindex(outs, ins), views):
        name = "G" if outs * ins == 1 else f"G[u{o + 1} from f{i + 1}]"
        channel = Slice._make(v if v is None else v[..., o, i] for v in values)
        rows.append(_row(plane, name + where, run.kernel_label, channel))
    return rows


def _row(plane: Plane, title: str, label: str, values: Slice) -> list[Panel]:
    learned, deviation, exact = values
    scale = colours(learned if exact is None else exact)
    picks = [len(plane.across) * quarter // 4 for quarter in (1, 2, 3)]
    lines = {f"{plane.labels[0].split(' [')[0]} = {plane.across[k]:.4g}": learned[k] for k in picks}
    lines |= {} if exact is None else {f"exact {k}": exact[k] for k in picks}

    def sizes(values: np.ndarray, title: str) -> Panel:
        return plane.heat_map(values, title, f"error of {label}", colours(values, signed=False))

    row = [plane.heat_map(learned, title, label, scale)]
    if deviation is not None:
        row.append(sizes(deviation, "its estimated deviation, kernel_std"))
    row.append(curves(plane.up, lines, "slices", (plane.labels[1], label)))
    if exact is not None:
        row += [plane.heat_map(exact, "exact G", label, scale), sizes(abs(learned - exact), "E_G")]
    return row
