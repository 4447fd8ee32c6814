"""The learned kernel, beside the exact one and E_G = |G - G_exact| where that is known."""

from itertools import product

import numpy as np
import torch
from matplotlib.figure import Figure
from scipy.spatial import KDTree

from gmgn_plugin.operators.integrand import dense_values
from gmgn_plugin.report.drawing import Panel, Plane, colours, curves, figure
from gmgn_plugin.report.runs import Run, Runs

MAX_POINTS = 600  # per axis of a heat map


def plot_kernel(runs: Runs) -> Figure:
    """G as a heat map with slices, a row per pair of channels.

    In 2D and 3D there are two rows: G around one central x, and G along the first axis.
    """
    return figure(runs, _panels)


def _thinned(values: np.ndarray) -> np.ndarray:
    return values[:: -(-len(values) // MAX_POINTS)]


@torch.no_grad()
def _values(run: Run, x: np.ndarray, columns: np.ndarray) -> tuple[np.ndarray, np.ndarray | None]:
    """Learned and exact G at points x and flat source indices; NaN outside the domain."""
    geometry, kernel = run.geometry, run.data.kernel
    y = geometry.sources.points
    learned = dense_values(run.model.kernel, torch.tensor(x), torch.tensor(y[columns])).numpy()
    inside = geometry.sources.inside
    learned[:, ~inside[columns]] = learned[~inside[KDTree(y).query(x)[1]]] = np.nan
    if kernel is None:
        return learned, None
    distance, rows = KDTree(geometry.outputs.points[kernel.rows]).query(x)
    if distance.any():  # the dataset keeps the exact kernel at some rows only
        return learned, None
    exact = np.moveaxis(
        kernel.values.reshape(*kernel.values.shape[:3], -1)[rows][..., columns], -1, 1
    )
    return learned, np.where(np.isnan(learned), np.nan, exact)


def _panels(run: Run) -> list[list[Panel]]:
    geometry, kernel = run.geometry, run.data.kernel
    sources, shape = geometry.sources.axes, geometry.sources.shape
    flat = np.arange(np.prod(shape)).reshape(shape)
    # Slices pass through the point nearest the middle of the domain at which most is known.
    y = geometry.sources.points
    known = y[geometry.sources.inside] if kernel is None else geometry.outputs.points[kernel.rows]
    centre = known[np.linalg.norm(known - known.mean(0), axis=1).argmin()]
    through = [np.abs(axis - c).argmin() for axis, c in zip(sources, centre, strict=True)]

    line = _thinned(flat[(slice(None), *through[1:])])
    x = _thinned(known) if geometry.dim == 1 else y[line]
    plane = Plane(x[:, 0], y[line, 0], (run.axis_label(0), run.axis_label(0, True)))
    fixed = ", ".join(f"x{k + 1} = y{k + 1} = {centre[k]:.3g}" for k in range(1, geometry.dim))
    views = [(plane, fixed and f" at {fixed}", *_values(run, x, line))]
    if geometry.dim > 1:
        sheet = flat[(slice(None), slice(None), *through[2:])]
        plane = Plane(sources[0], sources[1], (run.axis_label(0, True), run.axis_label(1, True)))
        around = _values(run, centre[None], sheet.ravel())
        learned, exact = (v if v is None else v.reshape(*sheet.shape, *v.shape[2:]) for v in around)
        assert learned is not None
        views.insert(
            0, (plane, f" at x = ({', '.join(f'{c:.3g}' for c in centre)})", learned, exact)
        )

    rows, (outs, ins) = [], run.model.network.channels
    for (o, i), (plane, where, learned, exact) in product(np.ndindex(outs, ins), views):
        name = "G" if outs * ins == 1 else f"G[u{o + 1} from f{i + 1}]"
        pair = learned[..., o, i], None if exact is None else exact[..., o, i]
        rows.append(_row(plane, name + where, run.kernel_label, *pair))
    return rows


def _row(
    plane: Plane, title: str, label: str, learned: np.ndarray, exact: np.ndarray | None
) -> list[Panel]:
    scale = colours(learned if exact is None else exact)
    picks = [len(plane.across) * quarter // 4 for quarter in (1, 2, 3)]
    lines = {f"{plane.labels[0].split(' [')[0]} = {plane.across[k]:.4g}": learned[k] for k in picks}
    lines |= {} if exact is None else {f"exact {k}": exact[k] for k in picks}
    row = [
        plane.heat_map(learned, title, label, scale),
        curves(plane.up, lines, "slices", (plane.labels[1], label)),
    ]
    if exact is not None:
        error = np.abs(learned - exact)
        row.append(plane.heat_map(exact, "exact G", label, scale))
        row.append(plane.heat_map(error, "E_G", f"error of {label}", colours(error, signed=False)))
    return row
