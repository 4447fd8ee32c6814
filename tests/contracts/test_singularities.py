"""What every `Singularity` promises. Each one of `SINGULARITIES` is tested."""

import pytest
import torch

from gmgn_plugin.kernels.singularities.base import SINGULARITIES, singularity_named

WAVENUMBER = 5.0


@pytest.fixture(params=SINGULARITIES)
def name(request):
    return request.param


@pytest.fixture(params=[2, 3])
def singularity(name, request):
    return singularity_named(name, request.param, WAVENUMBER * SINGULARITIES[name].oscillates)


def test_the_first_field_has_its_power_and_the_others_are_bounded(singularity):
    """Halving r multiplies the differences of r^p by 2^-p, also for a logarithm's p of 0."""
    r = 1e-4 * 0.5 ** torch.arange(3, dtype=torch.float64)
    first, *others = singularity.fields()
    coarse, fine = first(r**2).diff()
    assert float(-torch.log2(fine / coarse)) == pytest.approx(singularity.power, abs=0.02)
    assert all(field(r**2).diff().abs().max() < 1e-3 for field in others)


def test_its_fields_are_differentiable(singularity):
    squared = torch.tensor([0.0123, 0.456, 2.789], dtype=torch.float64, requires_grad=True)
    assert all(torch.autograd.gradcheck(field, squared) for field in singularity.fields())


@pytest.mark.parametrize("dim", [2, 3])
@pytest.mark.parametrize(("name", "wavenumber"), [("laplace", 0), ("waves", WAVENUMBER)])
def test_the_fields_solve_their_equation(name, wavenumber, dim):
    r, h = torch.linspace(0.5, 2, 7, dtype=torch.float64), 0.04
    for field in singularity_named(name, dim, wavenumber).fields():
        behind, here, ahead = (field((r + step) ** 2) for step in (-h, 0, h))
        laplacian = (ahead - 2 * here + behind) / h**2 + (dim - 1) / r * (ahead - behind) / (2 * h)
        assert (laplacian + wavenumber**2 * here).abs().max() < 0.2
