"""Meshes as solvers write them: in pieces, of any order, with tags, and with fields in parts."""

import sys

import meshio
import numpy as np
import pytest
import pyvista

from gmgn_problems import InputError, from_arrays
from gmgn_problems.loading import as_dataset
from tests.meshes.test_mesh_files import BLOCKS, CELLS, IN_SPACE, NODES, F, U, needs_gmsh, numbered


def assert_is_the_square(data, f=F, u=U):
    mesh = data.geometry.mesh
    assert (mesh.size, len(mesh.cells)) == (len(NODES), len(CELLS))
    order = np.linalg.norm(NODES[:, None] - mesh.points, axis=2).argmin(1)
    for found, truth in zip(zip(data.train, data.test, strict=True), (f, u), strict=True):
        np.testing.assert_allclose(np.concatenate(found)[..., order].squeeze(), truth, atol=1e-8)


@pytest.mark.parametrize(
    ("name", "samples", "channels", "ratios"),
    [
        ("dolfinx/both.xdmf", 9, 1, np.arange(2, 11)),
        ("dolfinx/numbered.xdmf", 9, 1, np.arange(2, 11)),
        ("dolfinx/dx.pvd", 9, 1, None),
        ("t.e", 9, 1, None),
        ("v.e", 9, 2, 3),
        ("vtk/lag.vtu", 9, 1, 3),
        ("vtk/two_pieces.vtu", 6, 1, None),
        ("vtk/v_lz4.vtu", 9, 1, None),
    ],
)
def test_files_from_real_writers(name, samples, channels, ratios, solver_files, capfd):
    data = as_dataset(solver_files / name, test=0)
    mesh = data.geometry.mesh
    assert data.train.f.shape == data.train.u.shape == (samples, channels, 81)
    assert len(mesh.cells) == 128 and mesh.volumes.sum() == pytest.approx(1)
    if ratios is not None:
        np.testing.assert_allclose(data.train.u.T * ratios, data.train.f.T, atol=1e-6)
    assert "Warning" not in capfd.readouterr().err


def pieces(fields, ghosts=False):
    """Two that share nodes; with `ghosts`, the first also has some of the second's cells."""
    whole = pyvista.from_meshio(meshio.Mesh(IN_SPACE, BLOCKS, fields))
    first, second = (
        whole.extract_cells(range(40 if ghosts else 30)),
        whole.extract_cells(range(30, 72)),
    )
    if ghosts:
        first.cell_data["vtkGhostType"] = (np.arange(40) >= 30).astype("u1")
        second.cell_data["vtkGhostType"] = np.zeros(42, "u1")
    return first, second


def parallel_file(path, fields, ghosts):
    for k, piece in enumerate(pieces(fields, ghosts)):
        piece.save(path.with_name(f"{path.stem}_{k}.vtu"))
    arrays = "".join(f'<PDataArray type="Float64" Name="{name}"/>' for name in fields)
    marks = '<PCellData><PDataArray type="UInt8" Name="vtkGhostType"/></PCellData>' * ghosts
    path.write_text(
        f'<VTKFile type="PUnstructuredGrid"><PUnstructuredGrid GhostLevel="{ghosts:d}"><PPointData>'
        f'{arrays}</PPointData>{marks}<PPoints><PDataArray type="Float64" NumberOfComponents="3"/>'
        f'</PPoints><Piece Source="{path.stem}_0.vtu"/><Piece Source="{path.stem}_1.vtu"/>'
        "</PUnstructuredGrid></VTKFile>"
    )


@pytest.mark.parametrize("ghosts", [False, True])
def test_a_folder_of_parallel_files_and_one_that_lacks_a_piece(ghosts, tmp_path):
    for k, (f, u) in enumerate(zip(F, U, strict=True)):
        parallel_file(tmp_path / f"step{k}.pvtu", {"f": f, "u": u}, ghosts)
    assert_is_the_square(as_dataset(tmp_path))
    (tmp_path / "step3_1.vtu").unlink()
    with pytest.raises(InputError, match="step3_1.vtu"):
        as_dataset(tmp_path)


def test_a_collection_whose_steps_have_parts(tmp_path):
    entries = ""
    for step, (f, u) in enumerate(zip(F, U, strict=True)):
        for part, piece in enumerate(pieces({"f": f, "u": u})):
            piece.save(tmp_path / f"a{step}_{part}.vtu")
            entries += f'<DataSet timestep="{step}" part="{part}" file="a{step}_{part}.vtu"/>'
    (tmp_path / "a.pvd").write_text(f"<VTKFile><Collection>{entries}</Collection></VTKFile>")
    assert_is_the_square(as_dataset(tmp_path / "a.pvd"))


def test_blocks_and_a_surface_file(tmp_path):
    pyvista.MultiBlock(pieces(numbered("{}_{}"))).save(tmp_path / "a.vtm")
    flat = pyvista.PolyData.from_regular_faces(IN_SPACE, CELLS)
    flat.point_data.update(numbered("{}_{}"))
    flat.save(tmp_path / "a.vtp")
    for name in "a.vtm", "a.vtp":
        assert_is_the_square(as_dataset(tmp_path / name))


def series(folder, **fields):
    for k in range(len(F)):
        at_nodes = {name: values[k] for name, values in fields.items()}
        meshio.Mesh(IN_SPACE, BLOCKS, at_nodes).write(folder / f"step_{k}.vtu")


def test_a_response_may_be_called_t(tmp_path):
    series(tmp_path, Q=F, T=U)
    assert_is_the_square(as_dataset(tmp_path, f_name="Q", u_name="T"))


@pytest.mark.parametrize("titles", ["f_x f_y u_x u_y", "fx fy UX UY", "F1 F2 U1 U2"])
def test_channels_as_separate_fields(titles, tmp_path):
    series(tmp_path, **dict(zip(titles.split(), (F, 2 * F, U, 3 * U), strict=True)))
    assert_is_the_square(as_dataset(tmp_path), np.stack([F, 2 * F], 1), np.stack([U, 3 * U], 1))


def test_repeated_nodes_are_merged_unless_they_may_be_a_slit():
    every = CELLS.ravel()
    mesh = {"points": NODES[every], "cells": np.arange(len(every)).reshape(-1, 3) + 1}
    assert_is_the_square(as_dataset(from_arrays(F[:, every], U[:, every], **mesh)))
    centre = np.linalg.norm(NODES - 0.5, axis=1).argmin()
    cells = np.where((centre == CELLS) & (NODES[CELLS].mean(1)[:, :1] > 0.5), 49, CELLS)
    every = np.r_[:49, centre]
    with pytest.raises(InputError, match=f"Nodes {centre} and 49 coincide.*u is held there"):
        from_arrays(F[:, every], U[:, every] * (every != centre), points=NODES[every], cells=cells)


@pytest.mark.parametrize("order", [1, 2, 3])
@pytest.mark.parametrize("kind", ["TRIANGLE", "QUADRILATERAL", "TETRAHEDRON", "HEXAHEDRON"])
def test_every_node_of_vtks_cells_of_any_order_is_used(kind, order, tmp_path):
    from vtkmodules.vtkFiltersSources import vtkCellTypeSource

    source = vtkCellTypeSource(cell_type=pyvista.CellType[f"LAGRANGE_{kind}"], cell_order=order)
    source.SetBlocksDimensions(2, 2, 2)
    source.SetOutputPrecision(1)
    grid = pyvista.wrap(source()).clean(tolerance=1e-6)
    grid.clear_data()
    grid.point_data.update({f"{r}_{k}": k * grid.points[:, 0] for r in "fu" for k in range(3)})
    grid.save(tmp_path / "a.vtu")
    assert_fills_a_box(as_dataset(tmp_path / "a.vtu"), grid.n_points, 2)


def assert_fills_a_box(data, nodes, side):
    mesh = data.geometry.mesh
    assert mesh.inside.sum() == nodes and mesh.volumes.sum() == pytest.approx(side**mesh.dim)
    np.testing.assert_allclose(data.train.u[1, 0], mesh.points[:, 0], atol=1e-9)
    # Cells that were cut unlike their neighbours would leave walls inside.
    assert np.isclose(abs(mesh.wall_points() - side / 2).max(1), side / 2).all()


@needs_gmsh
@pytest.mark.parametrize(("dim", "order", "version"), [(2, 1, 2.2), (2, 4, 4.1), (3, 2, 4.1)])
def test_gmshs_values_go_to_nodes_by_their_tags(dim, order, version, tmp_path):
    import gmsh

    gmsh.initialize(interruptible=False)
    gmsh.option.setNumber("General.Terminal", 0)
    gmsh.option.setNumber("Mesh.MshFileVersion", version)
    gmsh.option.setNumber("Mesh.MeshSizeMin", 0.4)
    shape = (
        gmsh.model.occ.addBox(0, 0, 0, 1, 1, 1)
        if dim == 3
        else gmsh.model.occ.addRectangle(0, 0, 0, 1, 1)
    )
    gmsh.model.occ.synchronize()
    gmsh.model.addPhysicalGroup(dim, [shape], name="mu")
    gmsh.model.mesh.generate(dim)
    gmsh.model.mesh.setOrder(order)
    tags = gmsh.model.mesh.getNodes()[0]
    if version > 4:  # version 2 is numbered afresh as it is written
        gmsh.model.mesh.renumberNodes(tags, 5 + 3 * np.random.default_rng(0).permutation(len(tags)))
    tags, points, _ = gmsh.model.mesh.getNodes()
    for name in "fu":
        view = gmsh.view.add(name)
        for k in range(3):
            gmsh.view.addHomogeneousModelData(view, k, "", "NodeData", tags, k * points[::3])
        gmsh.option.setNumber("PostProcessing.SaveMesh", name == "f")
        gmsh.view.write(view, str(tmp_path / "a.msh"), append=name == "u")
    gmsh.finalize()
    (tmp_path / "a.msh.opt").write_text(f'Printf("ran") > "{tmp_path}/ran";')
    assert_fills_a_box(as_dataset(tmp_path / "a.msh"), len(tags), 1)
    assert not (tmp_path / "ran").exists()


def test_a_script_is_not_run_as_a_mesh_and_a_missing_gmsh_is_named(tmp_path, monkeypatch):
    (tmp_path / "a.msh").write_text(f'Printf("ran") > "{tmp_path}/ran";')
    with pytest.raises(InputError, match="not a mesh of Gmsh's"):
        as_dataset(tmp_path / "a.msh")
    (tmp_path / "a.msh").write_text("$MeshFormat\n")
    monkeypatch.setitem(sys.modules, "gmsh", None)
    with pytest.raises(InputError, match="extra 'gmsh'"):
        as_dataset(tmp_path / "a.msh")


@pytest.mark.parametrize(
    "suffix", ["vtu", "vtk", "xdmf", "exo", pytest.param("msh", marks=needs_gmsh)]
)
def test_a_file_that_was_cut_anywhere_is_refused_or_whole(suffix, tmp_path):
    path = tmp_path / f"a.{suffix}"
    options = {"file_format": "gmsh22", "binary": False} if suffix == "msh" else {}
    meshio.Mesh(IN_SPACE, BLOCKS, numbered("{}_{}")).write(path, **options)
    content = path.read_bytes()
    refusals = 0
    for share in np.linspace(0.03, 0.99, 17):
        path.write_bytes(content[: int(share * len(content))])
        try:
            assert_is_the_square(as_dataset(path))
        except InputError:
            refusals += 1
    assert refusals > 10
