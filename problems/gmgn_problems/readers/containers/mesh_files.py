"""Mesh files, through meshio: 'points', 'cells' and the fields on them.

A file may hold many samples, as numbered fields or as time steps. Or each sample has its own file.
"""

import re
import tempfile
from collections import Counter
from collections.abc import Iterator
from pathlib import Path
from xml.etree import ElementTree

import meshio
import netCDF4
import numpy as np

from gmgn_problems.errors import InputError, log
from gmgn_problems.readers import names
from gmgn_problems.readers.complex_parts import with_parts_joined
from gmgn_problems.readers.containers.cell_blocks import merged_cells
from gmgn_problems.readers.samples_in_groups import stacked_groups
from gmgn_problems.readers.variables import Variables, in_memory, reading

SUFFIXES = (".vtu", ".vtk", ".pvd", ".xdmf", ".xmf", ".msh", ".e", ".exo", ".ex2")


def files_in(folder: Path) -> list[Path]:
    """In the order of the numbers in their names. A collection stands for its files."""
    files = [path for path in folder.iterdir() if path.suffix.lower() in SUFFIXES]
    collections = [path for path in files if path.suffix.lower() == ".pvd"]

    def numbered(path: Path) -> list[str]:
        return [part.zfill(20) for part in re.split(r"(\d+)", path.name)]

    return sorted(collections or files, key=numbered)


def read(paths: list[Path]) -> Variables:
    steps = []
    for path in paths:
        with reading(str(path)):
            steps += [(path, _arrays(mesh)) for mesh in _meshes(path)]
    first_path, first = steps[0]
    arrays = {}
    for number, (path, step) in enumerate(steps):
        for name, values in step.items():
            if not names.is_geometry(name):
                arrays[name if len(steps) == 1 else f"{number}/{name}"] = values
            elif not np.array_equal(values, first.get(name, values)):
                raise InputError(
                    f"'{name}' in {path} differs from that in {first_path}. Put all samples on one "
                    "mesh."
                )
    if len(paths) > 1:
        log.info("Read %d files, from %s to %s.", len(paths), paths[0].name, paths[-1].name)
    shared = {name: values for name, values in first.items() if names.is_geometry(name)}
    return stacked_groups(with_parts_joined(in_memory(**arrays)), least=1) | in_memory(**shared)


def _arrays(mesh: meshio.Mesh) -> dict[str, np.ndarray]:
    on_cells = {name: parts for name, parts in mesh.cell_data.items() if ":" not in name}
    has_fields = any(names.role_of(re.split(r"[_\d ]", name)[0]) for name in on_cells)
    cells, blocks = merged_cells(mesh.cells, may_subdivide=not has_fields)
    arrays = {name: np.concatenate([parts[k] for k in blocks]) for name, parts in on_cells.items()}
    arrays |= {name: values for name, values in mesh.point_data.items() if ":" not in name}
    arrays |= {name: v for name, v in mesh.field_data.items() if names.condition_of(name)}

    def separated(name: str) -> str:
        """f12 is sample 12 of f."""
        match = re.fullmatch(r"([a-zA-Z]+)(\d+)", name)
        if match and names.role_of(match[1]):
            return f"{match[1]}_{match[2]}"
        return name

    arrays = {separated(name): np.squeeze(values) for name, values in arrays.items()}
    return arrays | {"points": mesh.points} | ({} if cells is None else {"cells": cells})


def _meshes(path: Path) -> Iterator[meshio.Mesh]:
    """One for each time step. `meshio.read` is not used, as it ends the process on a bad file."""
    suffix = path.suffix.lower()
    if suffix == ".pvd":
        for entry in ElementTree.parse(path).iter("DataSet"):
            yield meshio.vtu.read(path.parent / entry.attrib["file"])
    elif suffix in (".xdmf", ".xmf"):
        yield from _xdmf_steps(path)
    elif suffix == ".msh":
        yield _gmsh(path)
    elif suffix in (".vtu", ".vtk"):
        yield getattr(meshio, suffix[1:]).read(path)
    else:
        yield from _exodus_steps(path)


def _xdmf_steps(path: Path) -> Iterator[meshio.Mesh]:
    grids = ElementTree.parse(path).iter("Grid")
    if not any(grid.get("CollectionType") == "Temporal" for grid in grids):
        yield meshio.xdmf.read(path)
        return
    with meshio.xdmf.TimeSeriesReader(path) as series:
        points, cells = series.read_points_cells()
        for step in range(series.num_steps):
            yield meshio.Mesh(points, cells, *series.read_data(step)[1:])


def _gmsh(path: Path) -> meshio.Mesh:
    """meshio keeps only the last of the views that share a name, so those get numbers first."""
    content = path.read_bytes()
    view = re.compile(rb'(\$(?:Node|Element)Data\s+\d+\s+"([^"]*))"')
    counts = Counter(match[2] for match in view.finditer(content))
    seen = Counter[bytes]()

    def numbered(match: re.Match[bytes]) -> bytes:
        seen[match[2]] += 1
        if counts[match[2]] > 1:
            return b'%s_%d"' % (match[1], seen[match[2]])
        return match[0]

    with tempfile.TemporaryDirectory() as folder:
        copy = Path(folder) / path.name
        copy.write_bytes(view.sub(numbered, content))
        return meshio.gmsh.read(copy)


def _exodus_steps(path: Path) -> Iterator[meshio.Mesh]:
    """meshio reads only the first time step."""
    mesh = meshio.exodus.read(path)
    with netCDF4.Dataset(path) as file:
        file.set_auto_mask(False)
        steps = len(file.dimensions.get("time_step", ()))
        if steps <= 1:
            yield mesh
            return

        def titles(kind: str) -> Iterator[tuple[int, str]]:
            rows = (
                file.variables[f"name_{kind}_var"][:]
                if f"name_{kind}_var" in file.variables
                else []
            )
            return enumerate((b"".join(row).split(b"\0")[0].decode() for row in rows), start=1)

        for step in range(steps):
            at_nodes = {name: file[f"vals_nod_var{k}"][step] for k, name in titles("nod")}
            on_cells = {
                name: [file[f"vals_elem_var{k}eb{b + 1}"][step] for b in range(len(mesh.cells))]
                for k, name in titles("elem")
            }
            yield meshio.Mesh(mesh.points, mesh.cells, at_nodes, on_cells)
