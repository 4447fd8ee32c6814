"""MLMI and training on meshes, against the dense sum and sine series."""

import meshio
import numpy as np
import pytest
import torch

from gmgn_plugin import MLMI, GreenMGNet, load_model, train
from gmgn_plugin.operators.sums.tree import compression
from gmgn_plugin.operators.sums.tree.multilevel import TreeMLMI
from gmgn_plugin.survey.noise import noise_level
from gmgn_problems import InputError, from_arrays
from gmgn_problems.spaces import Mesh
from tests.truth import box_mesh, log_kernel, relative, square_pairs

NODES, CELLS = box_mesh(23)


def dense(kernel, nodes, weights):
    points = torch.tensor(nodes)
    values = kernel(points.repeat_interleave(len(nodes), 0), points.repeat(len(nodes), 1))
    return values.view(len(nodes), -1) * torch.tensor(weights)


@pytest.mark.parametrize(("side", "dim", "limit"), [(40, 2, 3e-4), (12, 3, 2e-3)])
def test_the_tree_against_the_dense_sum(side, dim, limit):
    nodes = box_mesh(side, dim)[0] ** 1.5  # graded
    weights = np.random.default_rng(0).uniform(0.5, 1, len(nodes))
    mlmi, f = MLMI(points=nodes, weights=weights), torch.randn(3, 1, len(nodes))

    def kernel(x, y):
        return log_kernel(0.01)(x, y) * (1 + x[:, 0])

    assert type(mlmi.integral.sum) is TreeMLMI
    matrix, frozen = dense(kernel, nodes, weights), mlmi.freeze(kernel)
    assert relative(frozen(f), f.double() @ matrix.T) < limit
    assert relative(mlmi(kernel, f), f.double() @ matrix.T) < 5 * limit
    weights = torch.tensor(weights)
    assert relative(frozen.adjoint(f), (f * weights) @ matrix / weights) < limit
    assert relative(frozen.to_scipy() @ f[0, 0].numpy(), matrix @ f[0, 0].double()) < limit
    if dim == 2:
        assert sum(buffer.numel() for buffer in frozen.buffers()) < 0.5 * len(nodes) ** 2


@pytest.fixture
def errors(monkeypatch):
    """Of each attempt to compress a kernel."""
    found, measure = [], compression._Check.error
    monkeypatch.setattr(
        compression._Check, "error", lambda *a: found.append(measure(*a)) or found[-1]
    )
    return found


def test_an_ordinary_kernel_is_compressed_at_the_first_attempt(errors):
    nodes = np.random.default_rng(0).random((4000, 2))
    MLMI(points=nodes, weights=np.ones(len(nodes))).freeze(log_kernel(0.01))
    assert len(errors) == 1
    assert 1e-5 < errors[0] < 1e-4  # nor far finer than was asked


def test_the_tree_refines_where_it_falls_short(monkeypatch, errors):
    nodes = box_mesh(36)[0]
    monkeypatch.setitem(compression.SKELETON_SHARE, 2, 200)  # the first attempt is too coarse
    kernel, weights, f = log_kernel(0.01), np.ones(len(nodes)), torch.randn(3, 1, len(nodes))
    frozen = MLMI(points=nodes, weights=weights).freeze(kernel)
    assert errors[0] > 3 * errors[-1]
    assert relative(frozen(f), f.double() @ dense(kernel, nodes, weights).T) < 3e-4


def test_noise_is_measured_whatever_the_order_of_the_nodes():
    u = torch.tensor(square_pairs(6, NODES)[1])[:, None]
    noisy = u + 0.01 * u.square().mean().sqrt() * torch.randn(u.shape)
    assert noise_level(u, Mesh(NODES)) < 1e-4
    assert noise_level(noisy, Mesh(NODES)) == pytest.approx(0.01, rel=0.2)


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    path = tmp_path_factory.mktemp("mesh") / "run"
    tree = from_arrays(*square_pairs(40, NODES, modes=5), points=NODES, cells=CELLS)
    train(
        tree,
        overrides=[
            "training.steps=120",
            "model.levels=1",
            "model.order=4",
            "model.correction_range=8",
        ],
        out=path,
    )
    return path


def test_g_and_its_error_bar(run):
    model, (x, y) = load_model(run), torch.rand(2, 200, 2, dtype=torch.float64)
    k = np.pi * np.arange(1, 3000)[:, None]
    low, high = x.minimum(y).numpy()[:, 1], x.maximum(y).numpy()[:, 1]
    along = np.exp(-k * (high - low)) * np.expm1(-2 * k * low) * np.expm1(-2 * k * (1 - high))
    across = np.sin(k * x.numpy()[:, 0]) * np.sin(k * y.numpy()[:, 0])
    truth = (across * along / (-k * np.expm1(-2 * k))).sum(0)
    error = relative(model.kernel(x, y)[:, 0, 0], truth)
    assert type(model.integral.sum) is TreeMLMI
    assert error < 2e-2
    assert error / 10 < float(model.kernel_std(x, y).norm()) / np.linalg.norm(truth) < 10 * error
    assert model.freeze().eigenmodes(1)[0][0] == pytest.approx(1 / (2 * np.pi**2), rel=3e-3)


def test_predict_on_its_own_mesh_and_on_another_to_a_vtu(run, gmgn, tmp_path):
    f, u = square_pairs(3, NODES, seed=1)
    np.save(tmp_path / "f.npy", f)
    assert gmgn("predict", run, tmp_path / "f.npy", "--out", tmp_path / "u.npy")[0] == 0
    assert relative(np.load(tmp_path / "u.npy"), u) < 5e-3
    nodes, cells = box_mesh(33, seed=1)
    f, u = square_pairs(2, nodes, seed=1)
    meshio.Mesh(nodes, [("triangle", cells)], {"f_0": f[0], "f_1": f[1]}).write(tmp_path / "f.xdmf")
    assert gmgn("predict", run, tmp_path / "f.xdmf", "--out", tmp_path / "u.vtu")[0] == 0
    written = meshio.read(tmp_path / "u.vtu")
    assert relative(np.stack([written.point_data[f"u_{k}"] for k in (0, 1)]), u) < 5e-3
    assert len(written.cells_dict["triangle"]) == len(cells)


def test_another_shape_is_refused(run):
    with pytest.raises(InputError, match="outside the domain"):
        load_model(run).freeze(points=1.5 * NODES, cells=CELLS)


def test_a_model_on_a_mesh_is_saved_whole(tmp_path):
    model, f = GreenMGNet(points=NODES, cells=CELLS), torch.randn(2, 1, len(NODES))
    model.save(tmp_path / "model.mdlus")
    assert torch.equal(load_model(tmp_path / "model.mdlus")(f), model(f))
