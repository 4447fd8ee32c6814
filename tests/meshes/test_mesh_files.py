"""Meshes as people save them: each is read as it was, or refused with the cell or node at fault."""

import subprocess
import sys

import meshio
import netCDF4
import numpy as np
import pandas as pd
import pytest
import scipy.io
import torch
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st
from physicsnemo.mesh import Mesh as PhysicsNeMoMesh

from gmgn_problems import InputError, from_arrays, open_dataset, save_dataset
from gmgn_problems.loading import as_dataset
from tests.truth import box_mesh, square_pairs

NODES, CELLS = box_mesh(7)
F, U = square_pairs(12, NODES)
IN_SPACE = np.pad(NODES, [(0, 0), (0, 1)])
BLOCKS = [("triangle", CELLS)]
needs_gmsh = pytest.mark.skipif(
    subprocess.run([sys.executable, "-c", "import gmsh"], capture_output=True).returncode,
    reason="Gmsh, or a library of the system's that it needs, is not installed",
)


def numbered(pattern):
    return {
        pattern.format(r, k): v
        for r, vs in zip("fu", (F, U), strict=True)
        for k, v in enumerate(vs)
    }


def one_file(pattern, **options):
    return lambda path: meshio.Mesh(IN_SPACE, BLOCKS, numbered(pattern)).write(path, **options)


def file_a_sample(path):
    path.mkdir()
    for k, (f, u) in enumerate(zip(F, U, strict=True)):
        walls = ("line", CELLS[:3, :2])
        meshio.Mesh(IN_SPACE, [walls, *BLOCKS], {"f": f, "u": u}).write(path / f"case{k}.vtu")


def series(path):
    with meshio.xdmf.TimeSeriesWriter(path, data_format="XML") as writer:
        writer.write_points_cells(NODES, BLOCKS)
        for k, (f, u) in enumerate(zip(F, U, strict=True)):
            writer.write_data(k, point_data={"source": f, "solution": u})


def gmsh_views(path):
    one_file("{}@{}@", file_format="gmsh22", binary=True)(path)
    content = path.read_bytes()
    for k in range(len(F)):
        content = content.replace(b"@%d@" % k, b"")
    path.write_bytes(content)


def exodus_steps(path):
    meshio.Mesh(IN_SPACE, BLOCKS, {"f": F[0], "u": U[0]}).write(path)
    with netCDF4.Dataset(path, "a") as file:
        file["vals_nod_var1"][:], file["vals_nod_var2"][:] = F, U


def long_table(path):
    columns = {"sample": np.arange(12).repeat(len(NODES)), "f": F.ravel(), "u": U.ravel()}
    x, y = np.tile(NODES.T, 12)
    pd.DataFrame(columns | {"x": x, "y": y}).to_csv(path, index=False)


def netcdf(path):
    fields = {"f": (("node", "case"), F.T), "u": (("case", "node"), U)}
    mesh = {"points": (("node", "axis"), NODES), "cells": (("cell", "corner"), CELLS)}
    xr.Dataset(fields | mesh).to_netcdf(path, engine="h5netcdf")


WRITERS = {
    "plain.npz": lambda path: np.savez(path, f=F, u=U, points=NODES, cells=CELLS),
    "bare.npz": lambda path: np.savez(path, f=F, u=U, points=NODES),
    "vectors.npz": lambda path: np.savez(path, f=F, u=U, x=NODES[:, 0], y=NODES[:, 1], tri=CELLS),
    "pde.mat": lambda path: scipy.io.savemat(
        path, {"f": F.T, "u": U.T, "p": NODES.T, "t": CELLS.T + 1.0}
    ),
    "a.nc": netcdf,
    "bare.csv": long_table,
    "a.vtu": one_file("{}_{}"),
    "a.vtk": one_file("{}{}"),
    "a.xdmf": one_file("{}_{:03}"),
    "folder": file_a_sample,
    "series.xdmf": series,
    "views.msh": gmsh_views,
    "steps.exo": exodus_steps,
}


@pytest.mark.parametrize(
    "name", [pytest.param(n, marks=[needs_gmsh] * ("msh" in n)) for n in WRITERS]
)
def test_each_container(name, tmp_path):
    WRITERS[name](tmp_path / name)
    save_dataset(open_dataset(tmp_path / name, test=0), tmp_path / "store.zarr")
    data = as_dataset(tmp_path / "store.zarr")
    mesh = data.geometry.mesh
    order = np.linalg.norm(NODES[:, None] - mesh.points, axis=2).argmin(1)
    assert np.allclose(mesh.points[order], NODES)
    assert np.allclose(data.train.f[:, 0, order], F)
    assert np.allclose(data.train.u[:, 0, order], U)
    assert mesh.volumes.sum() == pytest.approx(1)
    assert ("boundary: guessed" in data.describe()) == name.startswith("bare")


@given(st.permutations(range(3)), st.sampled_from([2, 3]), st.booleans(), st.booleans())
def test_any_order_of_axes_and_either_count(order, channels, from_one, flipped):
    f = np.stack([F * (k + 1) for k in range(channels)], axis=1)
    if order.index(1) < order.index(0) and order[0] != 2:
        return  # channels before samples is taken for samples before channels
    cells = (CELLS[:, ::-1] if flipped else CELLS) + from_one
    tree = from_arrays(
        *[f.transpose(order)] * 2, points=NODES, cells=cells, sample_axis=None, test=0
    )
    assert np.array_equal(tree["train/f"], f)
    assert np.array_equal(np.sort(tree["cells"].values), np.sort(CELLS))


def test_values_on_mixed_cells_with_u_at_the_nodes(tmp_path):
    nodes = np.pad(np.indices([4, 4]).reshape(2, -1).T / 3, [(0, 0), (0, 1)])
    quads = np.array([4 * i + j for i in range(3) for j in range(3)])[:, None] + [0, 4, 5, 1]
    blocks = [("quad", quads[1:]), ("triangle", quads[0, [[0, 1, 2], [0, 2, 3]]])]
    centres = [nodes[cells].mean(1) for _, cells in blocks]
    on_cells = {f"f_{k}": [k + part[:, 0] for part in centres] for k in range(5)}
    at_nodes = {f"u_{k}": k * nodes[:, 1] for k in range(5)}
    meshio.Mesh(nodes, blocks, at_nodes, on_cells).write(tmp_path / "a.vtu")
    data = as_dataset(tmp_path / "a.vtu", test=0)
    mesh = data.geometry.mesh
    assert np.allclose(mesh.points, np.vstack(centres)[:, :2])
    assert np.allclose(data.train.f[:, 0] @ mesh.volumes, np.arange(5) + 0.5)
    assert np.array_equal(data.geometry.sensors, nodes[:, :2])


def test_quadratic_cells_use_every_node(tmp_path):
    edges, which = np.unique(
        np.sort(CELLS[:, [[0, 1], [1, 2], [2, 0]]]).reshape(-1, 2), axis=0, return_inverse=True
    )
    nodes = np.vstack([IN_SPACE, IN_SPACE[edges].mean(1)])
    cells = np.hstack([CELLS, len(NODES) + which.reshape(-1, 3)])
    fields = {f"{role}_{k}": k * nodes[:, 0] for role in "fu" for k in range(3)}
    meshio.Mesh(nodes, [("triangle6", cells)], fields).write(tmp_path / "a.vtu")
    mesh = as_dataset(tmp_path / "a.vtu").geometry.mesh
    assert mesh.inside.all()
    assert mesh.volumes @ mesh.points[:, 0] == pytest.approx(0.5)


def test_sensors_weights_unused_nodes_and_physicsnemos_mesh():
    sensors = np.random.default_rng(0).random((12, 2))
    tree = from_arrays(
        F, square_pairs(12, sensors)[1], points=NODES, weights=NODES[:, 0], x=sensors
    )
    assert np.array_equal(as_dataset(tree).geometry.sensors, sensors)
    assert np.array_equal(as_dataset(tree).geometry.mesh.volumes, NODES[:, 0])
    mesh = PhysicsNeMoMesh(
        torch.tensor(np.vstack([[[5, 5]], NODES])), torch.tensor(CELLS + 1).long()
    )
    data = as_dataset(
        from_arrays(*np.pad([F, U], [(0, 0), (0, 0), (1, 0)], constant_values=np.nan), points=mesh)
    )
    assert "unused: 1 node" in data.describe()
    assert np.allclose(data.geometry.bounds, [[0, 1], [0, 1]])


def changed(array, index, value):
    array = array.copy()
    array[index] = value
    return array


@pytest.mark.parametrize(
    ("nodes", "cells", "message"),
    [
        (NODES, changed(CELLS, (5, 1), 99), "Cell 5 has the nodes"),
        (NODES, changed(CELLS, (8, 1), CELLS[8, 0]), "Cell 8, .* is flat"),
        (changed(NODES, 9, NODES[4]), CELLS, "Nodes 4 and 9 coincide"),
        (changed(NODES, (6, 0), np.nan), CELLS, "Node 6 is at"),
        (np.c_[NODES, NODES[:, 0] ** 2], CELLS, "this is a surface"),
        (NODES[:-1], None, "shaped"),
    ],
)
def test_bad_meshes(nodes, cells, message):
    with pytest.raises(InputError, match=message):
        from_arrays(F, U, points=nodes, cells=cells)


def test_a_damaged_file_and_samples_on_different_meshes(tmp_path):
    file_a_sample(tmp_path / "folder")
    meshio.Mesh(2 * IN_SPACE, BLOCKS, {"f": F[0], "u": U[0]}).write(tmp_path / "folder/case3.vtu")
    with pytest.raises(InputError, match=r"case3.vtu differs"):
        open_dataset(tmp_path / "folder")
    (tmp_path / "a.vtu").write_bytes((tmp_path / "folder/case0.vtu").read_bytes()[:900])
    with pytest.raises(InputError, match="cut short or damaged"):
        open_dataset(tmp_path / "a.vtu")
