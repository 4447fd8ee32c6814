"""The learned kernel and its deviation, beside the exact one and E_G where that is known."""

from collections.abc import Callable
from functools import partial
from itertools import product
from typing import Any, NamedTuple

import numpy as np
import torch
from matplotlib.figure import Figure
from scipy.spatial import KDTree

from gmgn_plugin.operators.integrand import dense_values
from gmgn_plugin.report.drawing import PHASES, Note, Panel, Plane, colours, curves, figure
from gmgn_plugin.report.field_panels import field
from gmgn_plugin.report.runs import Run, Runs
from gmgn_problems.axes import points_of

MAX_POINTS = 600  # per axis of a heat map


class Slice(NamedTuple):
    """Each is (across, up, out, in), and NaN outside the domain."""

    learned: np.ndarray
    deviation: np.ndarray | None
    exact: np.ndarray | None


def plot_kernel(runs: Runs) -> Figure:
    """G as a heat map with slices, a row per pair of channels.

    In 2D and 3D there are two rows: G around one central x, and G along the first axis. On a
    mesh both are around an x. Of a complex G they show the size and the phase.

    Examples
    --------
    >>> from gmgn_plugin import report, train
    >>> _ = train("poisson1d", out="run")
    >>> report.plot_kernel("run").savefig("kernel.png")
    """
    return figure(runs, _panels)


def _thinned(values: np.ndarray) -> np.ndarray:
    return values[:: -(-len(values) // MAX_POINTS)]


@torch.no_grad()
def _slice(run: Run, x: np.ndarray, columns: np.ndarray) -> Slice:
    """At points x and flat source indices."""
    geometry = run.geometry
    kernel = run.data.kernel
    model = run.model
    y = geometry.sources.points
    inside = geometry.sources.inside
    hidden = ~np.outer(inside[KDTree(y).query(x)[1]], inside[columns])
    if geometry.dim > 1 or (kernel is not None and kernel.singular):
        hidden |= (x[:, None] == y[columns]).all(2)  # where G is infinite

    def shown(values: np.ndarray) -> np.ndarray:
        return np.where(hidden[:, :, None, None], np.nan, values)

    pairs = torch.tensor(x), torch.tensor(y[columns])
    learned, deviation = (partial(part, **run.at_mu) for part in (model.kernel, model.kernel_std))
    exact = None
    if kernel is not None:
        distance, rows = KDTree(geometry.outputs.points[kernel.rows]).query(x)
        if not distance.any():  # the dataset may keep the exact kernel at some rows only
            values = kernel.values.reshape(*kernel.values.shape[:3], -1)[rows][..., columns]
            exact = shown(np.moveaxis(values, -1, 1))
    return Slice(
        shown(dense_values(learned, *pairs).numpy()),
        shown(dense_values(deviation, *pairs).numpy()) if model.trust else None,
        exact,
    )


class View(NamedTuple):
    where: str  # follows the title
    values: Slice
    draw: Callable[[np.ndarray, str, str, dict[str, Any]], Panel]  # as `Plane.heat_map`
    plane: Plane | None = None  # if curves can be cut from it


def _panels(run: Run) -> list[list[Panel]]:
    if not run.model.has_kernel:
        return [[Note("f never varies, so G was not learned.")]]
    if run.geometry.is_at_sites:
        views = _site_views(run)
    else:
        views = _mesh_views(run) if run.geometry.mesh else _grid_views(run)
    rows = []
    outs = run.model.out_channels
    ins = run.model.in_channels
    for (o, i), view in product(np.ndindex(outs, ins), views):
        name = "G" if outs * ins == 1 else f"G[u{o + 1} from f{i + 1}]"
        channel = Slice._make(v if v is None else v[..., o, i] for v in view.values)
        rows.append(_row(view._replace(values=channel), name, run))
    return rows


def _around(centre: np.ndarray) -> str:
    return f" at x = ({', '.join(f'{c:.3g}' for c in centre)})"


def _mesh_views(run: Run) -> list[View]:
    """Around the x that is deepest inside, and one that is a third as deep."""
    geometry = run.geometry
    kernel = run.data.kernel
    rows = np.flatnonzero(geometry.outputs.inside) if kernel is None else kernel.rows
    known = geometry.outputs.points[rows]
    depths = KDTree(geometry.sources.wall_points()).query(known)[0]
    views = []
    for row in dict.fromkeys([depths.argmax(), np.abs(depths - depths.max() / 3).argmin()]):

        def draw(values: Any, title: str, bar: str, scale: Any, x: Any = known[row]) -> Panel:
            return field(run, values, title, bar, source=True, scale=scale, height=x[-1])

        around = _slice(run, known[[row]], np.arange(geometry.sources.size))
        views.append(View(_around(known[row]), around, draw))
    return views


@torch.no_grad()
def _site_views(run: Run) -> list[View]:
    """Between the sites: all of G on a line, and else around a central sensor and an outer one."""
    model = run.model
    axes = run.geometry.axes_across

    def between(x: np.ndarray, y: np.ndarray, shape: tuple[int, ...]) -> Slice:
        def values(part: Callable[..., Any]) -> np.ndarray:
            found = dense_values(partial(part, **run.at_mu), torch.tensor(x), torch.tensor(y))
            return found.numpy().reshape(*shape, *found.shape[2:])

        return Slice(values(model.kernel), values(model.kernel_std) if model.trust else None, None)

    if len(axes) == 1:
        plane = Plane(axes[0], axes[0], (run.axis_label(0), run.axis_label(0, True)))
        whole = between(axes[0][:, None], axes[0][:, None], (len(axes[0]),) * 2)
        return [View("", whole, plane.heat_map, plane)]
    sensors = run.geometry.outputs.points
    order = np.argsort(np.linalg.norm(sensors - sensors.mean(0), axis=1))
    plane = Plane(axes[0], axes[1], (run.axis_label(0, True), run.axis_label(1, True)))
    views = []
    for x in sensors[list(dict.fromkeys(order[[0, 2 * len(order) // 3]]))]:
        sheet = points_of([*axes[:2], *x[2:, None]])
        around = between(x[None], sheet, (len(axes[0]), len(axes[1])))
        views.append(View(_around(x), around, plane.heat_map, plane))
    return views


def _grid_views(run: Run) -> list[View]:
    geometry = run.geometry
    kernel = run.data.kernel
    sources = geometry.grid.axes
    y = geometry.sources.points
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
        views.append(View(_around(centre), Slice._make(parts), plane.heat_map, plane))
    if not is_functional:
        line = _thinned(flat[(slice(None), *through[1:])])
        x = _thinned(known) if geometry.dim == 1 else y[line]
        plane = Plane(x[:, 0], y[line, 0], (run.axis_label(0), run.axis_label(0, True)))
        fixed = ", ".join(f"x{k + 1} = y{k + 1} = {centre[k]:.3g}" for k in range(1, geometry.dim))
        views.append(View(fixed and f" at {fixed}", _slice(run, x, line), plane.heat_map, plane))
    return views


def _row(view: View, name: str, run: Run) -> list[Panel]:
    learned, deviation, exact = view.values
    draw = view.draw
    plane = view.plane
    label = run.kernel_label
    where = view.where + run.member

    def sizes(values: np.ndarray, title: str) -> Panel:
        return draw(values, title, f"error of {label}", colours(values, signed=False))

    is_complex = np.iscomplexobj(learned)
    shown = np.abs if is_complex else np.real
    scale = colours(learned if exact is None else exact, signed=not is_complex)
    name = f"|{name}|" if is_complex else name
    row = [draw(shown(learned), name + where, label, scale)]
    if is_complex:
        row.append(draw(np.angle(learned), "its phase", "radians", PHASES))
    if deviation is not None:
        row.append(sizes(deviation, "its estimated deviation, kernel_std"))
    if plane is not None and not is_complex:
        picks = [len(plane.across) * quarter // 4 for quarter in (1, 2, 3)]
        axis = plane.labels[0].split(" [")[0]
        lines = {f"{axis} = {plane.across[k]:.4g}": learned[k] for k in picks}
        lines |= {} if exact is None else {f"exact {k}": exact[k] for k in picks}
        row.append(curves(plane.up, lines, "slices", (plane.labels[1], label)))
    if exact is not None:
        title = "exact |G|" if is_complex else "exact G"
        row += [draw(shown(exact), title, label, scale), sizes(abs(learned - exact), "E_G")]
    return row
