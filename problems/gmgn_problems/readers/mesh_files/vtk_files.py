"""VTK's formats, by VTK's own readers, through pyvista."""

import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any
from xml.etree import ElementTree

import numpy as np

from gmgn_problems.limits import require_within
from gmgn_problems.readers.mesh_files.cells import Block, Field, MeshFile

COLLECTIONS = (".pvd", ".pvtu", ".pvtp", ".vtm")
SUFFIXES = (".vtu", ".vtk", ".vtp", ".vts", ".vtr", ".vti", *COLLECTIONS)
# By dimension and edges.
CORNERS = {(2, 3): 3, (2, 4): 4, (3, 6): 4, (3, 8): 5, (3, 9): 6, (3, 12): 8}


def read(path: Path) -> Iterator[MeshFile]:
    if path.suffix.lower() != ".pvd":
        yield _mesh_file([path], "")
        return
    steps: list[tuple[str, dict[str | None, Path]]] = []
    for entry in ElementTree.parse(path).iter("DataSet"):
        time = entry.get("timestep", "")
        if not steps or steps[-1][0] != time or entry.get("part") in steps[-1][1]:
            steps.append((time, {}))
        steps[-1][1][entry.get("part")] = path.parent / entry.attrib["file"]
    for time, parts in steps:
        yield _mesh_file(list(parts.values()), time)


def _mesh_file(paths: list[Path], step: str) -> MeshFile:
    for path in paths:
        with path.open("rb") as file:
            for kind, count in re.findall(rb'NumberOf(Points|Cells)="(\d+)"', file.read(4096)):
                require_within(kind.decode().lower(), int(count), str(path))
    import pyvista  # slow to import

    # VTK goes on after most faults, and only reports them.
    with pyvista.vtk_verbosity("off"), pyvista.VtkErrorCatcher(send_to_logging=False) as caught:
        pieces = [pyvista.get_reader(path).read() for path in paths]
    for event in caught.events:
        raise ValueError(event.alert)
    whole: Any = pieces[0]
    if pieces[1:] or isinstance(whole, pyvista.MultiBlock):
        whole = pyvista.MultiBlock(pieces).combine()
    grid = whole.cast_to_unstructured_grid()
    grid.RemoveGhostCells()
    arrays = {"node": grid.point_data, "cell": grid.cell_data, "file": pieces[0].field_data}
    fields = [Field(k, step, on, np.array(data[k])) for on, data in arrays.items() for k in data]
    return MeshFile(np.array(grid.points), blocks_of(grid), fields, step)


def blocks_of(grid: Any) -> list[Block]:
    starts = np.asarray(grid.offset)
    kinds = np.asarray(grid.celltypes) + 256 * np.diff(starts)
    blocks = []
    for kind in np.unique(kinds):
        numbers = np.flatnonzero(kinds == kind)
        cell = grid.GetCell(numbers[0])
        dim = cell.GetCellDimension()
        nodes = grid.cell_connectivity[starts[numbers, None] + np.arange(cell.GetNumberOfPoints())]
        places = np.reshape(cell.GetParametricCoords() or (), (-1, 3))[:, :dim]
        corners = CORNERS.get((dim, cell.GetNumberOfEdges()), 0) if len(places) else 0
        blocks.append(Block(dim, corners, places, nodes, numbers))
    return blocks
