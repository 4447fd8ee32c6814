"""The errors of the solvers behind the problems on meshes, with waves and with a parameter."""

import numpy as np
import pytest
from physicsnemo.datapipes import ZarrReader

from gmgn_problems import generate, save_dataset
from gmgn_problems.catalog import block3d, notch2d, plate2d
from gmgn_problems.finite_elements import FiniteElements
from gmgn_problems.forcings import FourierSeries, random_forcings
from gmgn_problems.helmholtz import Helmholtz
from gmgn_problems.loading import as_dataset
from gmgn_problems.meshing import polygon_mesh
from tests.truth import even, relative


def test_the_plates_solutions_and_kernel_hardly_change_on_refining():
    mesh, forcings = plate2d.PROBLEM.mesh(20), random_forcings(np.random.default_rng(0), 2, 2, 0.4)
    rows = np.setdiff1d(np.arange(mesh.size), mesh.boundary.nodes)[::40]
    solvers = [FiniteElements(mesh, plate2d.PROBLEM.diffusion, count) for count in (2, 3)]
    assert relative(*(solver.solve(forcings.at(solver.points)) for solver in solvers)) < 1e-4
    apart = np.arange(mesh.size) != rows[:, None]
    assert relative(*(solver.kernel_rows(rows) * apart for solver in solvers)) < 3e-4


def test_the_notch_against_a_closed_form():
    mesh = polygon_mesh(notch2d._OUTLINE, [], 1 / 20)
    solver = FiniteElements(mesh)

    def truth(x):
        return np.exp(3 * x[:, 0]) * np.sin(3 * x[:, 1]) - 5 * x[:, 0] ** 2

    u = solver.solve(
        np.full((1, len(solver.points)), 10.0), truth(solver.points[solver.on_wall])[None]
    )
    assert relative(u[0], truth(mesh.points)) < 1e-6


def test_tetrahedra_converge_to_a_closed_form():
    def error(size):
        mesh = block3d.PROBLEM.mesh(size)
        solver = FiniteElements(mesh)
        wave, at_nodes = (np.sin(x @ [5, 4, 3])[None] for x in (solver.points, mesh.points))
        return relative(solver.solve(50 * wave, wave[:, solver.on_wall]), at_nodes)

    coarse, fine = error(6), error(11)
    assert fine < min(coarse / 2**2.5, 2e-3)


def test_waves_in_a_uniform_medium():
    k, (x,) = 25.0, even([129])
    solver, rows = Helmholtz(lambda axes: np.full(len(axes[0]), k)), np.array([0, 40])
    outgoing = 0.5j / k * np.exp(1j * k * abs(x[rows, None] - x))
    assert relative(solver.kernel_rows([x], rows), outgoing) < 1e-6
    u = solver(FourierSeries(np.ones((1, 1)), np.zeros(1)), [x])
    truth = (np.exp(1j * k * x) + np.exp(1j * k * (1 - x)) - 2) / (2 * k**2)
    assert relative(u[0], truth) < 1e-6


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "grid", "limit"),
    [
        ("helmholtz1d", 513, 1e-3),
        ("helmholtz2d", 65, 5e-2),
        ("airy_family", 513, 3e-4),
        ("advection_family", 513, 3e-4),
        ("plate2d", 38, 8e-2),
    ],
)
def test_the_stored_kernel_reproduces_the_data_and_the_store_opens(name, grid, limit, tmp_path):
    save_dataset(generate(name, grid=grid, train=3, test=2), tmp_path / "a.zarr")
    data = as_dataset(tmp_path / "a.zarr")
    (f, u), (rows, kernel, *_) = (part.reshape(2, -1) for part in data.test), data.kernel
    summed = (f * data.geometry.sources.volumes) @ kernel.reshape(len(rows), -1).T
    assert relative(summed, u[:, rows]) < limit
    assert len(ZarrReader(tmp_path / "a.zarr/train")) == 3
