"""Mesh files: 'points', 'cells' and the fields on them.

A file may hold many samples, as numbered fields or as time steps. Or each sample has its own file.
"""

import re
from collections.abc import Callable, Iterator
from pathlib import Path

import numpy as np

from gmgn_problems.errors import InputError, left_out, listing
from gmgn_problems.limits import require_within
from gmgn_problems.readers import names, stacking
from gmgn_problems.readers.mesh_files import gmsh_files, meshio_files, vtk_files
from gmgn_problems.readers.mesh_files.cells import MeshFile, linear_cells
from gmgn_problems.readers.variables import Variable, Variables, holding, reading

READERS: dict[str, Callable[[Path], Iterator[MeshFile]]] = {
    **dict.fromkeys(vtk_files.SUFFIXES, vtk_files.read),
    **dict.fromkeys((".xdmf", ".xmf"), meshio_files.read_xdmf),
    **dict.fromkeys((".e", ".exo", ".ex2"), meshio_files.read_exodus),
    ".msh": gmsh_files.read,
}


def is_mesh(path: Path) -> bool:
    return path.suffix.lower() in READERS and path.is_file()


def without_pieces(files: list[Path]) -> tuple[list[Path], set[Path]]:
    """And the pieces: the files that the others refer to."""
    pieces = set()
    for path in files:
        if path.suffix.lower() in (*vtk_files.COLLECTIONS, ".xdmf", ".xmf"):
            for name in re.findall(
                rb'(?:file|Source)="([^"]+)"|>\s*([^\s<>:]+):/', path.read_bytes()
            ):
                pieces.add(path.parent / b"".join(name).decode(errors="replace"))
    return [path for path in files if path not in pieces], pieces


def read(paths: list[Path], named: stacking.Named) -> Variables:
    require_within("bytes", sum(path.stat().st_size for path in paths), str(paths[0].parent))
    for piece in without_pieces(paths)[1]:
        if not piece.exists():
            raise InputError(f"{piece} is a part of the mesh, but it is missing. Copy it too.")
    families: dict[str, list[tuple[str, Variable]]] = {}
    unused: set[str] = set()
    for path in paths:
        with reading(str(path)):
            for mesh in READERS[path.suffix.lower()](path):
                for step, variable in _variables(mesh, path, named, unused):
                    label = f"{path.name} {step}".strip() if paths[1:] else step or path.name
                    families.setdefault(variable.name, []).append((label, variable))
    if unused:
        left_out("in %s, %s.", paths[0], listing(sorted(unused)))
    variables = {
        name: stacking.combined(name, members, named) if members[1:] else members[0][1]
        for name, members in families.items()
    }
    return stacking.with_fields_joined(variables, named, least=1)


def _variables(
    mesh: MeshFile, path: Path, named: stacking.Named, unused: set[str]
) -> Iterator[tuple[str, Variable]]:
    require_within("points", len(mesh.points), str(path))
    require_within("cells", sum(len(block.nodes) for block in mesh.blocks), str(path))
    words = {re.split(r"[_\d ]", field.name)[0] for field in mesh.fields if field.on == "cell"}
    on_cells = any(names.role_of(word) or names.is_named(word, named) for word in words)
    cells, numbers = linear_cells(mesh.blocks, may_subdivide=not on_cells)
    if others := sum(len(block.nodes) for block in mesh.blocks) - len(numbers):
        unused.add(f"{others} cell(s) of a lower dimension")
    yield mesh.step, holding("points", mesh.points, ("node", "axis"))
    if cells is not None:
        yield mesh.step, holding("cells", cells, ("cell", "corner"))
    for name, step, on, values in mesh.fields:
        if on in ("node", "cell") and not name.startswith("vtk"):
            values = np.asarray(values[numbers] if on == "cell" else values).squeeze()
            values = values.reshape(len(values), -1) if values.ndim > 2 else values
            yield step, holding(name, values, (on, "channel")[: values.ndim])
        elif names.condition_of(name):
            yield step, holding(name, np.asarray(values))
        else:
            unused.add(f"'{name}'")
