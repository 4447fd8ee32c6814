"""A trained kernel under other kinds of load than it saw, and as a symmetric matrix."""

import copy
from pathlib import Path

import numpy as np
import pytest
import torch
from scipy import sparse
from scipy.sparse.linalg import LinearOperator, cg

from gmgn_plugin import GreenMGNet, load_model
from gmgn_plugin.cli import main
from gmgn_problems import InputError
from gmgn_problems.spaces import Mesh
from tests.truth import box_mesh, even, kernel_between, membrane, points, relative

MODELS = Path(__file__).parents[2] / "benchmarks/models"
pytestmark = pytest.mark.filterwarnings("ignore::gmgn_plugin.UnfamiliarSourceWarning")


@pytest.fixture(scope="module")
def poisson():
    """With the side of its square, whose G does not depend on that."""
    model = load_model(MODELS / "poisson2d.mdlus")
    return model, model.geometry.bounds[0]


def test_a_force_beside_a_wall_gives_g_itself(poisson):
    model, ends = poisson
    nodes, f = points(even([15, 15])).numpy(), np.eye(225)[[16, 23, 112]]
    u = model.freeze([15, 15], loads="points")(f.reshape(3, 1, 15, 15)).reshape(3, -1)
    truth = np.sign(u.sum()) * f @ membrane(nodes, nodes, 2000)
    for own, exact, is_loaded in zip(u, truth, f > 0, strict=True):
        assert relative(own[~is_loaded], exact[~is_loaded]) < 5e-3
    scaled = ends[0] + np.ptp(ends) * nodes
    anywhere = model.freeze(points=scaled[[16]], sensors=scaled[40:50], loads="points")
    assert relative(anywhere(np.ones((1, 1, 1)))[0, 0], u[0, 40:50]) < 1e-4


@pytest.mark.parametrize("on_cells", [True, False])
def test_one_loaded_cell_of_a_mesh_gives_the_integral_over_it(poisson, on_cells):
    model, ends = poisson
    nodes, cells = box_mesh(7)
    nodes = ends[0] + np.ptp(ends) * nodes
    mesh = Mesh.on_cells(nodes, cells) if on_cells else Mesh.checked(nodes, cells)
    matrix = model.freeze(**mesh.as_arguments(), loads="cells").to_scipy() @ np.eye(mesh.size)
    shares = np.random.default_rng(0).dirichlet([1, 1, 1], 3000)
    for k in np.argsort(np.abs(mesh.points - ends.mean()).max(1))[[0, -25]]:
        owned = [k] if on_cells else np.flatnonzero((cells == k).any(1))
        truth = 0
        for cell in owned:
            is_own = on_cells | (cells[cell][shares.argmax(1)] == k)
            values = kernel_between(model, mesh.points[::3], shares[is_own] @ nodes[cells[cell]])
            truth += values.sum(1) / len(shares) * mesh.cell_volumes[cell]
        assert relative(matrix[::3, k], truth) < 5e-2  # from afar, a cell is its point


def test_a_self_term_keeps_the_response_to_a_uniform_load():
    model = GreenMGNet([9, 9], self_term=True, precision="float64")
    volumes = model.geometry.sources.volumes.reshape(1, 1, 9, 9)
    assert relative(model.freeze(loads="points")(volumes), model(1 + 0 * volumes)) < 1e-9


def test_forces_at_some_of_the_nodes_give_what_they_do_on_the_grid():
    model = GreenMGNet([9, 9], quadrature="points", self_term=True, precision="float64")
    nodes, loaded = model.geometry.sources.points, [3, 40, 41]
    whole = model(np.eye(81)[loaded].reshape(3, 1, 9, 9)).reshape(3, 1, 81)
    some = model.freeze(points=nodes[loaded], sensors=nodes)(np.eye(3)[:, None])
    assert relative(some, whole) < 1e-9


def test_predict_takes_the_kind_of_load(tmp_path):
    model = load_model(MODELS / "poisson1d.mdlus")
    x = np.linspace(*model.geometry.bounds[0], 11)
    np.savez(tmp_path / "f.npz", f=np.eye(11)[[1, 4]], x=x)
    command = [
        "predict",
        str(MODELS / "poisson1d.mdlus"),
        str(tmp_path / "f.npz"),
        "--loads",
        "points",
    ]
    assert main([*command, "--out", str(tmp_path / "u.npy")]) == 0
    assert relative(np.load(tmp_path / "u.npy"), kernel_between(model, x, x[[1, 4]]).T) < 1e-5


def test_the_symmetric_matrix_is_definite_and_preconditions_conjugate_gradients(poisson):
    model, ends = poisson
    size = 25
    inner = np.pad(np.ones((size - 2, size - 2), bool), 1).ravel()
    operator = model.freeze([size, size])
    matrix = operator.to_scipy(symmetric=True) @ np.eye(size**2)
    matrix *= np.sign(matrix.sum())
    assert relative(matrix.T, matrix) < 1e-6 and np.linalg.eigvalsh(matrix[inner][:, inner])[0] > 0
    ones = np.ones(size**2)
    assert (
        relative(matrix @ operator.geometry.sources.volumes, abs(operator.to_scipy() @ ones)) < 1e-2
    )

    second = sparse.diags_array([-1.0, 2, -1], offsets=[-1, 0, 1], shape=(size - 2, size - 2))
    stiffness, steps = sparse.kronsum(second, second), []
    inverse = LinearOperator(stiffness.shape, matrix[inner][:, inner].dot, dtype=float)
    load = np.random.default_rng(0).standard_normal(inner.sum())
    assert cg(stiffness, load, rtol=1e-8, M=inverse, callback=steps.append)[1] == 0
    assert len(steps) < 15


def test_the_symmetric_matrix_is_a_snapshot_too_and_a_copy_says_how_to_get_it():
    model = GreenMGNet([17], quadrature="computed")
    operator = model.freeze()
    expected = model.freeze(loads="cells").to_scipy(symmetric=True) @ np.eye(17)
    with torch.no_grad():
        for parameter in model.parameters():
            parameter += 0.1
    assert relative(operator.to_scipy(symmetric=True) @ np.eye(17), expected) < 1e-6
    with pytest.raises(InputError, match='loads="cells"'):
        copy.deepcopy(operator).to_scipy(symmetric=True)
