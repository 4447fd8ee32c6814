"""Fields on a mesh, or on points that fill no grid.

The axis of a field that has as many entries as there are nodes, cells or sensors is its space.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy.spatial import KDTree

from gmgn_problems.errors import InputError, guess, log
from gmgn_problems.readers import names, roles, units
from gmgn_problems.readers.layout import SHORT_AXIS
from gmgn_problems.readers.options import ReadOptions, as_names
from gmgn_problems.readers.placement import fills_a_grid
from gmgn_problems.readers.variables import Variable, Variables
from gmgn_problems.spaces import Mesh, mesh_checks

SENSORS = ("u_points", "output_points", "sensor_points", *names.OUTPUT_COORDINATES)
CORNERS = (3, 4, 6, 8, 10)
SAME_VALUE = 1e-5  # of the largest


@dataclass(frozen=True)
class Found:
    """A mesh as its file has it."""

    points: np.ndarray
    cells: np.ndarray | None
    weights: np.ndarray | None
    used: set[str]  # the variables' names
    units: list[str]  # by axis
    origins: np.ndarray | None = None  # if nodes were merged: which one each of the file's became

    @property
    def sizes(self) -> list[int]:
        """Those that a field's space may have."""
        return [len(self.points)] + ([] if self.cells is None else [len(self.cells)])

    def merged(self) -> "Found":
        """With one node at each place. Files repeat them where pieces or cells meet."""
        points, cells, origins = mesh_checks.with_nodes_merged(self.points, self.cells)
        if len(points) == len(origins):
            return self
        log.info("%d nodes that repeat others are merged.", len(origins) - len(points))
        weights = self.weights
        if weights is not None and len(weights) == len(origins):
            weights = np.bincount(origins, weights)
        return replace(self, points=points, cells=cells, weights=weights, origins=origins)

    def values_of(
        self, given: "Found", values: np.ndarray, is_response: bool = False
    ) -> np.ndarray:
        """From those on the mesh as it was `given`, whose repeated nodes must agree."""
        if self.origins is None or values.shape[2] != len(given.points):
            return values
        first = np.unique(self.origins, return_index=True)[1]
        twins = first[self.origins]
        repeats = np.flatnonzero(twins != np.arange(len(twins)))
        ours, theirs = values[..., repeats], values[..., twins[repeats]]
        tolerance = SAME_VALUE * np.nanmax(abs(values))
        agree = np.isclose(ours, theirs, 0, tolerance, equal_nan=True)
        # Where u is held at every repeated node, they may well be the two faces of a slit.
        is_held = is_response and len(ours) > 1 and np.allclose(ours, ours[0], 0, tolerance)
        if is_held or not agree.all():
            node = repeats[agree.all((0, 1)).argmin()]
            raise InputError(
                f"Nodes {twins[node]} and {node} coincide, at {given.points[node].tolist()}, but "
                f"{'u is held there' if is_held else 'their values differ'}. Merge them; or, for "
                "the two sides of a slit, move them a little apart."
            )
        return values[..., first]

    def for_size(self, size: int) -> Mesh:
        """With the values at the nodes or on the cells."""
        weights = self.weights if self.weights is not None and self.weights.size == size else None
        if self.weights is not None and weights is None and self.weights.size not in self.sizes:
            mesh_checks.checked_weights(self.weights, size)
        if self.cells is None:
            mesh_checks.require_no_surface(mesh_checks.checked_points(self.points))
        if size == len(self.points) or self.cells is None:
            return Mesh.checked(self.points, self.cells, weights)
        mesh = Mesh.on_cells(self.points, self.cells)
        if weights is None:
            return mesh
        return Mesh.checked(**mesh.as_arguments() | {"weights": weights})


def find_mesh(
    variables: Variables,
    field: Variable | None,
    options: ReadOptions,
    always: bool = False,
    wanted: Sequence[str] = (),
) -> Found | None:
    """None if `field` is on a grid. Points that fill one are a mesh only if `always`.

    They are given in the `wanted` units.
    """
    by_name = {names.bare(key): v for key, v in reversed(variables.items()) if v is not field}
    cells = next((c for n in names.MESH_CELLS if (c := by_name.get(n)) and _are_cells(c, n)), None)
    weights = next((by_name[name] for name in names.MESH_WEIGHTS if name in by_name), None)
    located = _point_variables(variables, by_name, options, always or cells is not None)
    if not located:
        if cells and names.bare(cells.name) == "cells":
            raise InputError("There are cells but no points. Add 'points', shaped (nodes, dim).")
        return None
    points = _as_points(located)
    if points.shape[1] == 1:
        return None
    if cells is None:
        is_plain_grid = not always and weights is None and fills_a_grid(points)
        if (field and len(points) not in field.shape) or options.grid_shape or is_plain_grid:
            return None
    table = None
    if cells is not None:
        table = cells.load_real()
        table = table.T if table.ndim == 2 and table.shape[1] > CORNERS[-1] >= len(table) else table
        table = table.astype(int) if (table == table.round()).all() else table
    used = {variable.name for variable in (*located, cells, weights) if variable}
    own = [variable.unit for variable in units.by_axis(located, points.shape[1])]
    points = units.points_in(points, located, wanted)
    return Found(points, table, weights.load_real().ravel() if weights else None, used, own)


def _are_cells(variable: Variable, name: str) -> bool:
    is_table = len(variable.shape) == 2 and bool(set(CORNERS) & set(variable.shape))
    if name == "cells" or not is_table:
        return len(variable.shape) == 2 and name == "cells"
    values = variable.load()
    return bool((values == values.round()).all())


def _point_variables(
    variables: Variables, by_name: Variables, options: ReadOptions, is_mesh: bool
) -> list[Variable]:
    if keys := options.y_name or options.x_name:
        given = [roles.named(variables, key) for key in as_names(keys)]
        if _list_points(given) and (is_mesh or len(given) == 1):
            return given
        return []
    options_by_axis = [["x"], ["x", "y", "z"], ["x", "y"], ["x1", "x2", "x3"], ["x1", "x2"]]
    for wanted in [[name] for name in names.MESH_POINTS] + (options_by_axis if is_mesh else []):
        given = [by_name[name] for name in wanted if name in by_name]
        if len(given) == len(wanted) and _list_points(given):
            return given
    return []


def _list_points(given: list[Variable]) -> bool:
    shapes = {tuple(size for size in variable.shape if size > 1) for variable in given}
    if len(given) > 1:
        return len(shapes) == 1 and len(shapes.pop()) == 1
    return len(shape := shapes.pop()) == 2 and min(shape) <= 3


def _as_points(given: list[Variable]) -> np.ndarray:
    points = np.squeeze([variable.load_real().squeeze() for variable in given])
    return points.T if len(points) < points.shape[1] else points


def sensors_of(
    variables: Variables, u: Variable, mesh: Found, options: ReadOptions
) -> Variable | None:
    """The variable that says where u is, if that is not on the mesh."""
    given = [roles.named(variables, key) for key in as_names(options.x_name)]
    given = given or [v for key, v in variables.items() if names.bare(key) in SENSORS]
    for variable in given:
        is_list = len(variable.shape) == 2 and min(variable.shape) <= 3
        if is_list and variable.name not in mesh.used and set(variable.shape) & set(u.shape):
            return variable
    return None


def as_sensors(variable: Variable, mesh: Found) -> np.ndarray:
    points = variable.load_real()
    return units.points_in(points if points.shape[1] <= 3 else points.T, [variable], mesh.units)


def arranged(
    field: Variable,
    sizes: list[int],
    options: ReadOptions,
    points: np.ndarray,
    channels: int | None = None,
) -> tuple[np.ndarray, bool]:
    """As (sample, channel, point), and whether the samples were last. `channels` may be known."""
    values = field.load()
    dims = [dim.lower() for dim in field.dims]
    sample = next((k for k, dim in enumerate(dims) if dim in names.SAMPLE_DIMS), None)
    if options.sample_axis and values.ndim > 1 and sample is None:
        sample = 0 if options.sample_axis == "first" else values.ndim - 1
    axes = [
        k for size in sizes for k, own in enumerate(values.shape) if own == size and k != sample
    ]
    axes = [k for k in axes if dims and dims[k] in names.POINT_DIMS] or axes
    if not axes or values.ndim > 3:
        raise InputError(
            f"'{field.name}' is shaped {field.shape}, but there are "
            f"{' nodes and '.join(map(str, sizes))} {'cells' if len(sizes) > 1 else 'points'}. "
            "Give it as (samples, nodes) or (samples, channels, nodes), with its 'points'."
        )
    space = max(axes)
    if values.ndim == 2 and len(set(axes)) == 2 and values.shape[0] == len(points):
        space = _smoother_axis(values, points)
    values = np.moveaxis(values, space, -1)
    others = [k for k in range(values.ndim) if k != space]
    if values.ndim < 3:
        is_a_vector = "channel" in dims and len(values) <= SHORT_AXIS
        is_one_sample = sample is None and (is_a_vector or len(values) == channels)
        values = values[None] if is_one_sample else values.reshape(-1, 1, values.shape[-1])
        return values, space == 0
    if sample is None:
        is_turned = len(values) <= SHORT_AXIS < values.shape[1] and space == 0
        if channels is not None and space == 0:
            is_turned = values.shape[1] != channels
        sample = others[is_turned]
    return values if sample == others[0] else values.swapaxes(0, 1), sample > space


def _smoother_axis(values: np.ndarray, points: np.ndarray) -> int:
    """Where there are as many samples as nodes or cells: along space, neighbours are alike."""
    if values.shape[0] != values.shape[1]:
        return 1
    beside = KDTree(points).query(points, [2])[1][:, 0]
    down, across = (np.nanmean(abs(v - v[beside]) ** 2) for v in (values, values.T))
    axis = 0 if down < 0.5 * across else 1
    guess("the samples are on axis %d. --sample-axis settles this.", 1 - axis)
    return axis
