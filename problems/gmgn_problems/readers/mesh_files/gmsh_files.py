"""Gmsh's files, by Gmsh's own reader. Values go to nodes and cells by their tags."""

import shutil
import tempfile
from collections.abc import Iterator
from contextlib import ExitStack
from pathlib import Path
from typing import Any

import numpy as np

from gmgn_problems.errors import InputError
from gmgn_problems.readers.mesh_files.cells import Block, Field, MeshFile


def read(path: Path) -> Iterator[MeshFile]:
    with path.open("rb") as file:
        if not file.read(64).startswith((b"$MeshFormat", b"$Comments")):
            raise InputError(f"{path} is not a mesh of Gmsh's. Export it as one, or as .vtu.")
    try:
        import gmsh
    except (ImportError, OSError) as error:
        raise InputError(
            f"Reading {path} needs Gmsh, which does not load ({error}). Install this package's "
            "extra 'gmsh', or `pip install gmsh`; on Debian it also needs `apt install gmsh`."
        ) from error
    with ExitStack() as stack:
        if not gmsh.isInitialized():
            gmsh.initialize(readConfigFiles=False, interruptible=False)
            stack.callback(gmsh.finalize)
            gmsh.option.setNumber("General.Terminal", 0)
        elif len(gmsh.view.getTags()):
            raise InputError(f"Gmsh has views open, which {path} would join. Call gmsh.finalize().")
        gmsh.model.add("gmgn")
        stack.callback(gmsh.model.remove)
        # Gmsh would run a script beside the file as its options, so it gets a copy.
        folder = stack.enter_context(tempfile.TemporaryDirectory())
        gmsh.merge(str(shutil.copyfile(path, Path(folder, "copy.msh"))))
        for view in gmsh.view.getTags():
            stack.callback(gmsh.view.remove, view)
        mesh = _contents(gmsh)
    yield mesh


def _contents(gmsh: Any) -> MeshFile:
    given, coordinates, _ = gmsh.model.mesh.getNodes()
    kinds, elements, connected = gmsh.model.mesh.getElements()
    tags = {"node": np.sort(given), "cell": np.sort(np.concatenate([given[:0], *elements]))}
    blocks = []
    for kind, own, nodes in zip(kinds, elements, connected, strict=True):
        _, dim, _, count, reference, corners = gmsh.model.mesh.getElementProperties(kind)
        table = tags["node"].searchsorted(nodes).reshape(-1, count)
        places = reference.reshape(count, -1)
        blocks.append(Block(dim, corners, places, table, tags["cell"].searchsorted(own)))
    fields = []
    for view in gmsh.view.getTags():
        name = gmsh.view.option.getString(view, "Name")
        for step in range(int(gmsh.view.option.getNumber(view, "NbTimeStep"))):
            kind, own, data, _, channels = gmsh.view.getHomogeneousModelData(view, step)
            on = {"NodeData": "node", "ElementData": "cell"}.get(kind, kind)
            values = data
            if on in tags and len(own):
                values = np.full((len(tags[on]), channels), np.nan)
                values[tags[on].searchsorted(own)] = data.reshape(-1, channels)
            fields += [Field(name, str(step), on, values)] if len(own) else []
    return MeshFile(coordinates.reshape(-1, 3)[given.argsort()], blocks, fields)
