import numpy as np
import pytest
import torch
from hypothesis import given
from hypothesis import strategies as st

from benchmarks.suite.measure.meters import cpu_peak_bytes
from gmgn_plugin import MLMI
from gmgn_problems import InputError
from tests.truth import dense_sum, even, log_kernel, relative


@st.composite
def grids(draw):
    """Sources and outputs of any size and spacing, in 1 to 3 dimensions."""
    dim, rng = draw(st.integers(1, 3)), np.random.default_rng(draw(st.integers(0, 999)))
    sizes = st.lists(st.integers(5, {1: 90, 2: 14, 3: 7}[dim]), min_size=dim, max_size=dim)
    unevenness = draw(st.sampled_from([0, 0.5, 3]))

    def axes():
        steps = [np.cumsum(1 + unevenness * rng.random(n)) for n in draw(sizes)]
        return [(s - s[0]) / (s[-1] - s[0]) for s in steps]

    sources = axes()
    return sources, axes() if draw(st.booleans()) else sources


def build(grid, **options):
    return MLMI(coordinates=grid[0], output_coordinates=grid[1], precision="float64", **options)


def noise(sources, channels=1):
    return torch.randn(3, channels, *map(len, sources), dtype=torch.float64)


@given(grids(), st.integers(0, 2), st.sampled_from([2, 4]), st.integers(1, 3), st.integers(1, 2))
def test_a_full_range_is_exact_for_any_kernel(grid, levels, order, ins, outs):
    mix = 50 * torch.randn(2 * len(grid[0]), outs * ins, dtype=torch.float64)

    def kernel(x, y):
        return (torch.cat([x, y], 1) @ mix).sin().view(-1, outs, ins)

    mlmi, f = build(grid, levels=levels, correction_range=100, order=order), noise(grid[0], ins)
    truth = dense_sum(kernel, f, *grid)
    assert relative(mlmi(kernel, f), truth) < 1e-12
    assert relative(mlmi.freeze(kernel)(f), truth) < 1e-12


@given(grids(), st.integers(1, 2), st.integers(0, 3), st.sampled_from([2, 4]))
def test_any_range_is_exact_for_a_kernel_that_the_interpolation_reproduces(grid, levels, m, order):
    def kernel(x, y):
        return (1 + x).prod(1) * (2 - y).prod(1) + x.sum(1)

    mlmi, f = build(grid, levels=levels, correction_range=m, order=order), noise(grid[0])
    assert relative(mlmi(kernel, f), dense_sum(kernel, f, *grid)) < 1e-10


@given(grids(), st.integers(1, 2), st.integers(0, 3), st.sampled_from([2, 4]))
def test_each_pair_is_asked_for_once_and_the_frozen_operator_agrees(grid, levels, m, order):
    asked = []

    def kernel(x, y):
        asked.append(torch.cat([x, y], 1))
        return log_kernel(0.01)(x, y)

    mlmi, f = build(grid, levels=levels, correction_range=m, order=order), noise(grid[0])
    apply = mlmi.freeze(kernel)
    u, pairs = apply(f), torch.cat(asked)
    assert len(pairs) == len(pairs.unique(dim=0)) == round(mlmi.p * f[0].numel() * u[0].numel())
    assert relative(u, mlmi(kernel, f)) < 1e-12


@given(st.integers(9, 90), st.integers(1, 3), st.integers(0, 4), st.sampled_from([2, 4]))
def test_the_plan_of_a_short_line_changes_nothing(size, levels, m, order):
    grid = even([size]), [np.linspace(0, 1, 37) ** 2]
    mlmi, f = build(grid, levels=levels, correction_range=m, order=order), noise(grid[0])
    planned = mlmi(log_kernel(0.01), f)
    assert mlmi.integral.sum.plan
    mlmi.integral.sum.plan = None
    assert relative(planned, mlmi(log_kernel(0.01), f)) < 1e-12


@pytest.mark.parametrize(
    ("shape", "limit"), [([1000], 1e-4), ([50, 50], 5e-4), ([129, 17], 5e-4), ([12, 13, 14], 5e-3)]
)
def test_the_defaults_are_accurate_for_a_log_kernel(shape, limit):
    kernel, f = log_kernel(1 / (shape[0] - 1)), torch.randn(11, 1, *shape)
    mlmi = MLMI(grid_shape=shape)
    assert mlmi.levels > 0
    assert relative(mlmi.freeze(kernel)(f), dense_sum(kernel, f, even(shape))) < limit


def test_the_defaults_are_accurate_between_different_uneven_grids():
    grid = [np.linspace(0, 1, 900) ** 2], [np.sin(np.linspace(0, 1.5, 333))]
    kernel, f = log_kernel(1e-3), noise(grid[0])
    assert relative(build(grid)(kernel, f), dense_sum(kernel, f, *grid)) < 1e-4


@pytest.mark.parametrize("order", [2, 4])
@pytest.mark.parametrize("sizes", [[[65], [129]], [[33, 33], [65, 65]]])
def test_the_error_falls_at_the_order_of_the_interpolation(order, sizes):
    def kernel(x, y):
        return (x.sum(1) - 2 * y.sum(1)).sin()

    def error(shape):
        mlmi = MLMI(shape, levels=1, correction_range=0, order=order, precision="float64")
        f = torch.ones(1, 1, *shape, dtype=torch.float64)
        return relative(mlmi(kernel, f), dense_sum(kernel, f, even(shape)))

    assert np.log2(error(sizes[0]) / error(sizes[1])) == pytest.approx(order, abs=0.5)


@pytest.mark.parametrize("shape", [[22], [7, 6]])
def test_gradcheck(shape):
    mlmi = MLMI(shape, levels=2, correction_range=1).double()

    def product(theta, f):
        return mlmi(lambda x, y: (theta[0] * (x - y).norm(dim=1) + theta[1] * x[:, 0]).cos(), f)

    theta = torch.tensor([3.0, 2.0], dtype=torch.float64, requires_grad=True)
    assert torch.autograd.gradcheck(product, (theta, noise(even(shape))[:1].requires_grad_()))


@pytest.mark.parametrize(
    ("shape", "k", "m", "published"),
    [
        ([513], 2, 7, 0.1249),
        ([513], 3, 31, 0.3019),
        ([513], 1, 31, 0.4220),
        ([65, 65], 3, 1, 0.00454),
        ([65, 65], 2, 3, 0.03974),
        ([65, 65], 2, 5, 0.09552),
    ],
)
def test_p_is_the_papers(shape, k, m, published):
    assert (
        0.97 * published < MLMI(shape, levels=k, correction_range=m, order=2).p < 1.001 * published
    )


@pytest.mark.parametrize("shape", [[65], [17, 17]])
def test_with_no_range_only_the_coarsest_grid_is_used(shape):
    mlmi = MLMI(shape, levels=3, correction_range=0, order=2, precision="float64")
    assert mlmi.p == pytest.approx(((shape[0] // 8 + 1) / shape[0]) ** (2 * len(shape)))
    bends = mlmi(log_kernel(0.1), noise(even(shape))).diff(n=2)
    assert bends[..., np.arange(1, shape[0] - 1) % 8 > 0].abs().max() < 1e-14


def test_nothing_of_size_n_squared_is_formed():
    n = 2**15 + 1
    peak = cpu_peak_bytes(lambda: MLMI([n]).freeze(log_kernel(1 / n))(torch.ones(1, 1, n)))
    assert 100 * n < peak < n**2 / 4


def test_a_mask_leaves_out_sources_and_outputs():
    mask, kernel, f = torch.rand(30, 30) < 0.7, log_kernel(0.03), torch.randn(2, 1, 30, 30)
    mlmi, truth = MLMI([30, 30], mask=mask), dense_sum(kernel, f * mask, even([30, 30])) * mask
    assert relative(mlmi(kernel, f), truth) < 1e-3
    assert relative(mlmi.freeze(kernel)(f), truth) < 1e-3


@pytest.mark.parametrize(
    ("job", "message"),
    [
        (lambda: MLMI([9], levels=4), "at most 3"),
        (lambda: MLMI([9], order=3), "2 for linear"),
        (lambda: MLMI([9], domain=[0, 1]), r"\[low, high\]"),
        (lambda: MLMI(coordinates=[[0, 1, 1, 2]]), "repeated"),
        (lambda: MLMI([2049, 2049], levels=0), "GB of memory"),
        (lambda: MLMI([9]).freeze(log_kernel(0)), "finite value on its diagonal"),
        (lambda: MLMI([9]).freeze(log_kernel(1))(torch.ones(2, 9)), r"\(batch, 1, 9\)"),
    ],
)
def test_mistakes_are_explained(job, message):
    with pytest.raises(InputError, match=message):
        job()
