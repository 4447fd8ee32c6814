"""XDMF and Exodus, through meshio: VTK's readers crash on DOLFINx's, and refuse meshio's."""

import io
from collections.abc import Iterator
from contextlib import redirect_stderr
from pathlib import Path
from typing import Any

import numpy as np

from gmgn_problems.errors import InputError
from gmgn_problems.readers.mesh_files.cells import Field, MeshFile
from gmgn_problems.readers.mesh_files.vtk_files import blocks_of
from gmgn_problems.readers.variables import as_text


def _mesh_file(points: np.ndarray, cells: list[Any], fields: list[Field]) -> MeshFile:
    import meshio
    import pyvista

    in_space = np.pad(points, [(0, 0), (0, 3 - points.shape[1])])
    return MeshFile(points, blocks_of(pyvista.from_meshio(meshio.Mesh(in_space, cells))), fields)


def _fields(step: str, at_nodes: dict[str, Any], on_cells: dict[str, Any]) -> list[Field]:
    fields = [Field(name, step, "node", values) for name, values in at_nodes.items()]
    return fields + [Field(k, step, "cell", np.concatenate(v)) for k, v in on_cells.items()]


def read_xdmf(path: Path) -> Iterator[MeshFile]:
    import meshio

    text = path.read_bytes()
    if b"FiniteElementFunction" in text:
        raise InputError(f"{path} is a checkpoint of FEniCS. Save the fields with XDMFFile.write.")
    if b'"Temporal"' not in text:
        mesh = meshio.xdmf.read(path)
        yield _mesh_file(mesh.points, mesh.cells, _fields("", mesh.point_data, mesh.cell_data))
        return
    fields = []
    with meshio.xdmf.TimeSeriesReader(path) as file:
        # It would take the last mesh, which may only mark walls, and the last series alone.
        grids = list(file.domain.iter("Grid"))
        file.mesh_grid = next(grid for grid in grids if grid.find("Geometry") is not None)
        points, cells = file.read_points_cells()
        file.collection = [
            step for g in grids if g.get("CollectionType") == "Temporal" for step in g
        ]
        for time, at_nodes, on_cells in map(file.read_data, range(len(file.collection))):
            fields += _fields(as_text(time), at_nodes, on_cells)
    yield _mesh_file(points, cells, fields)


def read_exodus(path: Path) -> Iterator[MeshFile]:
    import meshio
    import netCDF4

    with redirect_stderr(io.StringIO()):  # it warns that it reads one step, and netCDF4 reads all
        mesh = meshio.exodus.read(path)
    # Exodus numbers the nodes on a hexahedron's faces in its own way.
    cells = [
        ("hexahedron", block.data[:, :8]) if block.type == "hexahedron27" else block
        for block in mesh.cells
    ]
    fields = []
    with netCDF4.Dataset(path) as file:
        file.set_auto_mask(False)
        arrays = file.variables
        for kind, on in ("nod", "node"), ("elem", "cell"), ("glo", "file"):
            titles = arrays[f"name_{kind}_var"][:] if f"name_{kind}_var" in arrays else []
            for number, title in enumerate(titles, start=1):
                name = as_text(title.tobytes().partition(b"\0")[0]).strip()
                blocks = [f"eb{k + 1}" for k in range(len(cells))] if on == "cell" else [""]
                keys = [f"vals_{kind}_var{number}{block}" for block in blocks]
                if on == "file":
                    steps = arrays["vals_glo_var"][:, number - 1]
                elif all(key in arrays for key in keys):
                    steps = np.hstack([arrays[key][:] for key in keys])
                else:  # it is on some blocks only
                    fields.append(Field(name, "", "part", np.zeros(0)))
                    continue
                fields += [Field(name, str(k), on, values) for k, values in enumerate(steps)]
    yield _mesh_file(mesh.points, cells, fields)
