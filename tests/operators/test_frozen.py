import copy
import pickle

import numpy as np
import pytest
import torch
from scipy.sparse.linalg import LinearOperator

from gmgn_plugin import MLMI
from gmgn_plugin.native.product import BLOCK_ROWS, SHARED_BLOCKS, SMALL_BLOCKS
from gmgn_plugin.operators.frozen import tiles
from tests.pretend_gpu import pretend_gpu
from tests.truth import dense_sum, log_kernel, relative, weights

SOURCES, OUTPUTS = [np.linspace(0, 1, 700) ** 1.5], [np.linspace(0, 1, 401)]


def system(x, y):
    scales = torch.arange(1.0, 7).view(2, 3)
    return log_kernel(0.01)(x, y)[:, None, None] * scales + (x * y.square())[..., None] / scales


@pytest.fixture(params=[0, 3], ids=["dense", "multilevel"])
def apply(request):
    return MLMI(coordinates=SOURCES, output_coordinates=OUTPUTS, levels=request.param).freeze(
        system
    )


@pytest.mark.parametrize("batch", [1, 8, 21])
def test_the_compiled_and_the_differentiable_product_match_the_dense_sum(
    apply, batch, three_threads
):
    f = torch.randn(700, 3, batch).permute(2, 1, 0)
    assert relative(apply(f), apply(f.clone().requires_grad_())) < 1e-5
    assert relative(apply(f), dense_sum(system, f, SOURCES, OUTPUTS)) < 1e-4
    cycle = apply._current_cycle()
    assert (cycle.compiled is not None) == bool(cycle.matrices)


@pytest.mark.parametrize("batch", [3, 21])
def test_threads_share_the_fine_levels_and_leave_the_coarse_ones_to_one(batch, three_threads):
    kernel, f = log_kernel(0.01), torch.randn(batch, 1, 2049)
    apply = MLMI([2049], levels=7, correction_range=20).freeze(kernel)
    assert relative(apply(f), dense_sum(kernel, f, [np.linspace(0, 1, 2049)])) < 1e-5

    cycle, block = apply._current_cycle(), 2 * BLOCK_ROWS
    assert cycle.compiled is not None
    assert sum(matrix.nnz for matrix in apply.stored_factors()[0]) > SHARED_BLOCKS * block
    assert cycle.coarsest.numel() < SMALL_BLOCKS * block


@pytest.mark.parametrize("points", [33, 450])
def test_a_dense_line_takes_one_channel_of_a_wider_tensor(points):
    axis, f = np.linspace(0, 1, points), torch.randn(4, 3, points)[:, 1:2]
    apply = MLMI(coordinates=[axis], levels=0).freeze(lambda x, y: x * y.square())
    moment = (f * weights([axis]) * torch.tensor(axis**2)).sum(-1, keepdim=True)
    assert relative(apply(f), moment * torch.tensor(axis)) < 1e-5


@pytest.mark.parametrize("shape", [[34], [515], [35, 31]])
def test_loading_another_operators_state_leaves_nothing_stale(shape):
    apply, other = (
        MLMI(shape).freeze(lambda x, y, c=c: c * log_kernel(0.03)(x, y)) for c in (1, 2)
    )
    f = torch.randn(3, 1, *shape)
    before = apply(f)
    apply.load_state_dict(other.state_dict())
    assert relative(apply(f), 2 * before) < 1e-6


def test_the_adjoint_is_one_in_the_quadratures_inner_product(apply):
    f, v = torch.randn(1, 3, 700, dtype=torch.float64), torch.randn(1, 2, 401, dtype=torch.float64)
    left = (apply.double()(f) * v * weights(OUTPUTS)).sum()
    assert relative((f * apply.adjoint(v) * weights(SOURCES)).sum(), left) < 1e-10
    assert relative(apply.adjoint(v.requires_grad_()), apply.adjoint(v.detach())) < 1e-12


def test_scipy_gets_the_matrix_and_its_transpose(apply):
    operator, f = apply.to_scipy(), torch.randn(1, 3, 700, requires_grad=True)
    assert isinstance(operator, LinearOperator)
    u, v = apply(f), torch.randn(802)
    assert relative(operator @ f.detach().flatten().numpy(), u.flatten()) < 1e-5
    assert (
        relative(operator.T @ v.numpy(), torch.autograd.grad(u.flatten() @ v, f)[0].flatten())
        < 1e-5
    )


def test_it_survives_copying_pickling_autocast_and_compilation(apply):
    f = torch.randn(2, 3, 700)
    u = apply(f)
    for twin in (
        copy.deepcopy(apply),
        pickle.loads(pickle.dumps(apply)),
        torch.compile(apply, backend="eager"),
    ):
        assert torch.equal(twin(f), u)
    with torch.autocast("cpu"):
        assert torch.equal(apply(f), u)


@pytest.mark.parametrize("scale", [1, 1e-14])
def test_the_spectrum_of_poissons_kernel_on_an_uneven_grid(scale):
    def kernel(x, y):
        return scale * (torch.minimum(x, y) - x * y)

    apply, k = MLMI(coordinates=SOURCES).freeze(kernel), np.pi * np.arange(1, 6)
    values, modes = apply.eigenmodes(5)
    singular, left, right = apply.singular_modes(5)
    np.testing.assert_allclose([values, singular], [scale / k**2] * 2, rtol=1e-3)
    for found in (modes, left, right):
        assert relative(found[:, 0], 2**0.5 * np.sin(k[:, None] * SOURCES[0])) < 2e-3


@pytest.mark.parametrize("most_dense", [0, tiles.DENSE_ENTRIES], ids=["tiles", "dense"])
@pytest.mark.parametrize("on_a_tree", [False, True])
def test_a_gpu_takes_a_few_dense_products_either_way(monkeypatch, most_dense, on_a_tree):
    monkeypatch.setattr(tiles, "DENSE_ENTRIES", most_dense)
    monkeypatch.setattr(tiles, "SAMPLES_AT_A_TIME", 3)
    summed = MLMI(coordinates=SOURCES, output_coordinates=OUTPUTS, levels=3)
    if on_a_tree:
        summed = MLMI(points=np.random.default_rng(0).random((900, 2)), weights=np.ones(900))
    apply = summed.freeze(
        lambda x, y: system(x[:, :1], y[:, :1]) + log_kernel(0.01)(x, y)[:, None, None]
    )
    f = torch.randn(5, 3, *apply.geometry.sources.shape)
    v = torch.randn_like(expected := apply(f))
    back = apply.adjoint(v)
    with pretend_gpu() as gpu:
        apply.to("cuda")
        f, v = f.to("cuda").requires_grad_(), v.to("cuda")
        assert relative(apply(f).cpu(), expected) < 1e-5
        assert relative(apply.adjoint(v).cpu(), back) < 1e-5
        (gradient,) = torch.autograd.grad((apply(f) * v).sum(), f)
        assert relative((gradient * f).sum().cpu(), (expected * v.cpu()).sum()) < 1e-4
        few = f.detach()[:3]
        gpu.operators.clear()
        waits = gpu.waits
        apply(few)
        assert gpu.operators["bmm"] == (0 if most_dense else 3) and gpu.waits == waits
        assert gpu.launches < 16
