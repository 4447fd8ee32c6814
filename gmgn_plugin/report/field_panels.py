"""How a field is drawn: on a line, a grid, a mesh or scattered sensors."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.tri import Triangulation
from scipy.spatial import KDTree

from gmgn_plugin.report.drawing import Panel, Plane, colours, curves, finish_map
from gmgn_plugin.report.runs import Run
from gmgn_problems.axes import even_axes, points_of
from gmgn_problems.spaces import Grid, Mesh

SECTION_POINTS = 64  # per axis


def field(
    run: Run,
    values: np.ndarray,
    title: str,
    label: str,
    *,
    source: bool = False,
    signed: bool = True,
    scale: dict[str, Any] | None = None,
    height: float | None = None,
) -> Panel:
    """One channel at u's points, or f's. In 3D, the plane at `height`, or the middle one.

    Of complex values it is the real part.
    """
    geometry = run.geometry
    space = geometry.sources if source else geometry.outputs
    if np.iscomplexobj(values):
        values = values.real
        label = f"Re {label}"
    values = np.where(space.inside, values.ravel(), np.nan)
    if geometry.dim == 1:
        return curves(
            space.points[:, 0], {title: values}, title, (run.axis_label(0, source), label)
        )
    labels = run.axis_label(0, source), run.axis_label(1, source)
    height = space.bounds[-1].mean() if height is None else height

    def plane(axes: list[np.ndarray], values: np.ndarray, title: str) -> Panel:
        return Plane(axes[0], axes[1], labels).heat_map(
            values, title, label, scale or colours(values, signed)
        )

    if isinstance(space, Grid) and space.dim == 2:
        return plane(space.axes, values.reshape(space.shape), title)
    if isinstance(space, Grid):
        layer = np.abs(space.axes[2] - height).argmin()
        title = f"{title}\nat {run.axis_label(2)} = {space.axes[2][layer]:.4g}"
        return plane(space.axes, values.reshape(space.shape)[:, :, layer], title)
    if isinstance(space, Mesh) and space.dim == 3:
        return plane(
            *_section(space, values, height), f"{title}\nat {run.axis_label(2)} = {height:.4g}"
        )

    def draw(ax: Axes) -> None:
        style = scale or colours(values, signed)
        if isinstance(space, Mesh):
            artist = _on_triangles(ax, space, values, style)
        else:
            artist = ax.scatter(space.points[:, 0], space.points[:, 1], c=values, s=14, **style)
        finish_map(ax, artist, title, label, labels)

    return draw


def _on_triangles(ax: Axes, mesh: Mesh, values: np.ndarray, style: dict[str, Any]) -> Any:
    triangles = Triangulation(mesh.vertices[:, 0], mesh.vertices[:, 1], mesh.cells)
    ax.margins(0)
    if mesh.is_on_vertices and style["cmap"] != "twilight":  # a phase cannot be interpolated
        triangles.set_mask(np.isnan(values)[mesh.cells].any(1))
        return ax.tripcolor(triangles, np.nan_to_num(values), shading="gouraud", **style)
    nearest = KDTree(mesh.points).query(mesh.vertices[mesh.cells].mean(1))[1]
    return ax.tripcolor(triangles, facecolors=values[nearest], **style)


def _section(mesh: Mesh, values: np.ndarray, height: float) -> tuple[list[np.ndarray], np.ndarray]:
    """The nearest node's values, on an even grid across the mesh."""
    axes = even_axes(mesh.bounds[:2], [SECTION_POINTS] * 2)
    points = points_of([*axes, np.array([height])])
    cut = np.where(mesh.is_near(points), values[mesh.nearest(points, 1)[:, 0]], np.nan)
    return axes, cut.reshape(SECTION_POINTS, SECTION_POINTS)
