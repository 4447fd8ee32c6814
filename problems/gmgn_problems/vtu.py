"""Writing fields as a VTU file, which ParaView opens."""

from pathlib import Path

import meshio
import numpy as np
from scipy.spatial import KDTree

from gmgn_problems.spaces import Geometry, Grid, Mesh

_SIMPLICES = {2: "triangle", 3: "tetra"}
_BOXES = {1: "line", 2: "quad", 3: "hexahedron"}
# The corners of a box, in VTK's order.
_CORNERS = np.array([[i, j, k] for k in (0, 1) for i, j in ((0, 0), (1, 0), (1, 1), (0, 1))])


def write_vtu(path: Path, u: np.ndarray, geometry: Geometry) -> None:
    """Sample k of u (sample, channel, *outputs) is the field u_k, or u_k_re and u_k_im."""
    fields: dict[str, np.ndarray] = {}
    for k, sample in enumerate(u.reshape(*u.shape[:2], -1)):
        name = f"u_{k:0{len(str(len(u) - 1))}}"
        values = sample[0] if len(sample) == 1 else sample.T
        parts = {"_re": values.real, "_im": values.imag} if np.iscomplexobj(u) else {"": values}
        fields |= {name + part: np.ascontiguousarray(v) for part, v in parts.items()}
    outputs = geometry.outputs
    mesh = geometry.mesh
    points = outputs.points
    on_cells = {}
    if isinstance(outputs, Mesh) and outputs.given_vertices is not None:
        points = outputs.vertices
        cells = (_SIMPLICES[outputs.dim], outputs.cells)
        owners = KDTree(outputs.points).query(points[outputs.cells].mean(1))[1]
        on_cells = {name: [values[owners]] for name, values in fields.items()}
        fields = {}
    elif mesh and (outputs is mesh or np.array_equal(points, mesh.vertices)):
        cells = _SIMPLICES[mesh.dim], mesh.cells
    elif isinstance(outputs, Grid):
        cells = _BOXES[outputs.dim], _boxes(outputs)
    else:
        cells = "vertex", np.arange(len(points))[:, None]
    in_space = np.pad(points, [(0, 0), (0, 3 - points.shape[1])])
    meshio.vtu.write(path, meshio.Mesh(in_space, [cells], fields, on_cells))


def _boxes(grid: Grid) -> np.ndarray:
    lowest = np.indices([size - 1 for size in grid.shape]).reshape(grid.dim, -1, 1)
    corners = lowest + _CORNERS[: 2**grid.dim, : grid.dim].T[:, None]
    boxes = np.ravel_multi_index(tuple(corners), grid.shape)
    return boxes[grid.inside[boxes].all(1)]
