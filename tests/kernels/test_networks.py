import os
import subprocess
import sys

import numpy as np
import pytest
import torch

from gmgn_plugin import AugNN
from gmgn_plugin.kernels.layers import KEPT_POINTS, Layers
from gmgn_plugin.kernels.rational import Rational
from gmgn_plugin.kernels.series import Series
from tests.truth import even, points, relative


def test_rational_starts_as_the_published_approximation_of_relu():
    z = torch.linspace(-1, 1, 101)
    expected = np.polyval([1.1915, 1.5957, 0.5, 0.0218], z) / np.polyval([2.383, 0, 1], z)
    assert relative(Rational()(z), expected) < 1e-6
    assert (Rational()(z) - z.relu()).abs().max() < 0.022


def constant_pieces(network):
    """Make G1 = 1 and G2 = 3."""
    with torch.no_grad():
        network.layers.matrices[-1].zero_()[:, -1] = torch.tensor([1.0, 3.0])
    return network


@pytest.mark.parametrize("dtype", [torch.float32, torch.float64])
@pytest.mark.parametrize("shape", [[50], [11, 11], [7, 7, 7]])
@pytest.mark.parametrize("interval", [(0, 1), (-3.3, 7.1)])
def test_regions_are_exact_where_the_spacing_is_no_power_of_two(shape, dtype, interval):
    network = constant_pieces(AugNN(len(shape), domain=[interval] * len(shape)))
    grid, index = points(even(shape, *interval)).to(dtype), points([np.arange(n) for n in shape])
    i, j = torch.cartesian_prod(*[torch.arange(len(grid))] * 2).T
    side = (index[i] - index[j]).sum(1).sign()
    assert torch.equal(network(grid[i], grid[j])[:, 0, 0], torch.where(i == j, 3.0, 2.0 + side))


def test_the_penalty_takes_the_place_of_the_average():
    network = constant_pieces(AugNN(2, interface="penalty"))
    assert network(torch.tensor([[0.1, 0.3]]), torch.tensor([[0.3, 0.1]])).item() == 1
    assert network.interface_penalty().item() == pytest.approx(2)


@pytest.mark.parametrize("shape", [[20], [6, 6], [4, 4, 4]])
def test_a_symmetric_kernel_is_symmetric_on_every_region(shape):
    network, grid = AugNN(len(shape), symmetric=True), points(even(shape, -1))
    x, y = grid.repeat_interleave(len(grid), 0), grid.repeat(len(grid), 1)
    assert relative(network(x, y), network(y, x)) < 1e-6
    assert network(x, y).std() > 1e-4


@pytest.mark.parametrize(
    ("shape", "count"),
    [
        ((2, 50, 4, 2, "rational"), 1001),
        ((39, 64, 4, 3, "silu"), 48),
        ((70, 7, 1, 19, "silu"), 1),
        ((3, 81, 2, 1, "rational"), KEPT_POINTS + 5),
    ],
)
def test_compiled_layers_match_torch_in_double_precision(shape, count, three_threads):
    layers, inputs, upstream = (
        Layers(*shape, True),
        torch.randn(shape[0], count),
        torch.randn(shape[3], count),
    )
    results = []
    for dtype in (torch.float32, torch.float64):
        outputs = layers.to(dtype)(inputs.to(dtype))
        assert ("gmgn_network" in outputs.grad_fn.name()) == (dtype == torch.float32)
        results.append(
            [outputs, *torch.autograd.grad(outputs, list(layers.parameters()), upstream.to(dtype))]
        )
    assert max(map(relative, *results)) < 1e-4


@pytest.mark.slow
def test_without_a_compiler_one_line_says_so_and_training_goes_on(small_store, tmp_path):
    command = [sys.executable, "-m", "gmgn_plugin", "train", small_store, "--out", tmp_path / "run"]
    environment = os.environ | {"CXX": str(tmp_path / "absent")}
    result = subprocess.run(
        [*command, "training.steps=5"], env=environment, capture_output=True, text=True
    )
    assert result.returncode == 0
    assert result.stderr.count("C++ compiler") == 1
    assert "site-packages" not in result.stderr  # no warning from a dependency


def test_features_have_gradients_with_respect_to_the_points():
    network = AugNN(2, features=["diagonal", "waves", "walls"], width=5, precision="float64")
    x, y = torch.rand(2, 4, 2, dtype=torch.float64, requires_grad=True)
    assert torch.autograd.gradcheck(network, (x, y))


@pytest.mark.parametrize(("head", "network_points"), [(0.0, 1), (0.5, 50)])
def test_a_series_skips_its_network_only_if_that_adds_nothing(head, network_points):
    kernel, seen = Series(domain=[(-1, 1)]), []
    kernel.coefficients[:2, 1, 1] = 1  # G = x y
    kernel.notice_coefficients()
    kernel.layers.register_forward_hook(lambda _, inputs, outputs: seen.append(outputs.shape[-1]))
    x, y = torch.rand(2, 50, 1)
    with torch.no_grad():
        kernel.layers.matrices[-1].zero_()[:, -1] = head
        assert relative(kernel(x, y)[:, 0], x * y + head) < 1e-6
    assert seen == [network_points]
    kernel(x, y).sum().backward()
    assert kernel.layers.matrices[-1].grad[:, -1].sum() == pytest.approx(50)
