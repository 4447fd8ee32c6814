"""What every `Singularity` promises. Each one of `SINGULARITIES` is tested."""

import pytest
import torch

from gmgn_plugin.kernels.singularities.base import SINGULARITIES
from gmgn_plugin.kernels.singularities.naming import singularity_named
from gmgn_plugin.kernels.singularities.screened import Screened

WAVENUMBER = 5.0


@pytest.fixture(params=[*SINGULARITIES, "screened", -1.7, -0.5, 0, 0.01, 1])
def name(request):
    return request.param


@pytest.fixture(params=[2, 3])
def singularity(name, request):
    if name == "screened":
        return Screened(request.param, 0)
    oscillates = name in SINGULARITIES and SINGULARITIES[name].oscillates
    return singularity_named(name, request.param, WAVENUMBER * oscillates)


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


@pytest.mark.parametrize("dim", [2, 3])
def test_the_screened_field_is_bessels(dim):
    r = torch.logspace(-5, 1.5, 30, dtype=torch.float64)
    exact = torch.special.modified_bessel_k0(r) if dim == 2 else (-r).exp() / r
    assert torch.allclose(Screened(dim, 0).fields()[0](r**2), exact, rtol=1e-5, atol=0)


def test_an_even_power_comes_with_a_logarithm():
    r = torch.tensor([0.1, 2.0], dtype=torch.float64)
    assert torch.allclose(singularity_named(2, 2, 0).fields()[0](r**2), -(r**2) * r.log())
