"""The solvers behind the problems whose kernels are not Laplace's, against closed forms."""

import numpy as np
import pytest

from gmgn_problems import generate
from gmgn_problems.catalog import PROBLEMS, coated2d, materials2d, slab2d
from gmgn_problems.forcings import FourierSeries
from gmgn_problems.galerkin import Galerkin
from gmgn_problems.loading import as_dataset
from gmgn_problems.mechanics import POISSONS_RATIO, Component, plane_strain, stokes_flow
from tests.truth import even, relative

AXES = even([17, 17])
X1, X2 = np.meshgrid(*AXES, indexing="ij")


def product_of(wave):
    """From the frequencies -3 pi and 3 pi."""
    return FourierSeries(np.outer(wave, wave)[None], np.array([-3, 3]) * np.pi)


def test_modes_of_a_slab_and_of_a_fractional_laplacian():
    k = 3 * np.pi * 2**0.5
    cosines, sines = (wave(3 * np.pi * X1) * wave(3 * np.pi * X2) for wave in (np.cos, np.sin))
    u = PROBLEMS["slab2d"].solve(product_of([0.5, 0.5]), AXES)[0]
    assert relative(u, cosines * np.tanh(k * slab2d.THICKNESS) / k) < 1e-7
    u = PROBLEMS["fractional2d"].solve(product_of([0.5j, -0.5j]), AXES)[0]
    assert relative(u, sines / k**1.5) < 1e-7


def test_a_mode_between_walls_that_leak():
    """cos(k (x - 1/2)) meets du/dn = -leak u at both ends if leak = k tan(k / 2)."""
    k, walls = 2.5, ((0, 0), (0, -1), (1, 0), (1, -1))
    solver = Galerkin(lambda x1, x2: (1, 0, 1), insulated=walls, leak=k * np.tan(k / 2))
    wave = np.exp(np.array([0.5j, -0.5j]) * k) / 2
    u = solver(FourierSeries(np.outer(wave, wave)[None], np.array([-k, k])), AXES)[0]
    assert relative(u, np.cos(k * (X1 - 0.5)) * np.cos(k * (X2 - 0.5)) / (2 * k**2)) < 1e-5


def test_a_coated_half_space_is_a_sum_of_images():
    squares = ((X1 - 0.25) ** 2 + (X2 - 0.5) ** 2).ravel()
    apart = squares > 0
    n = np.arange(-30, 31)[:, None]
    images = coated2d.REFLECTION ** abs(n) / np.sqrt(
        squares[apart] + (2 * n * coated2d.THICKNESS) ** 2
    )
    row = PROBLEMS["coated2d"].kernel(AXES, np.flatnonzero(~apart)).ravel()
    assert relative(row[apart], images.sum(0) / (2 * np.pi)) < 1e-7


def test_a_clamped_plates_deflection_under_a_uniform_load():
    u = PROBLEMS["clamped2d"].solve(FourierSeries(np.ones((1, 1, 1)), np.zeros(1)), AXES)
    assert u[0, 8, 8] == pytest.approx(1.265319e-3, rel=1e-5)


def solved(scheme, f, size):
    axes = even([size] * 2)
    return np.array(
        [
            sum(Component(scheme, out, k).inverse(axes)(f[k][None])[0] for k in (0, 1))
            for out in (0, 1)
        ]
    )


@pytest.mark.parametrize("scheme", [plane_strain, stokes_flow])
def test_vector_solvers_converge_to_a_made_up_field(scheme):
    """It is flat at the walls, and so meets any of their conditions."""

    def error(size):
        def d(values, axis):
            return np.gradient(values, 1 / 512, axis=axis, edge_order=2)

        x1, x2 = np.meshgrid(*even([513] * 2), indexing="ij")
        bump = (np.sin(np.pi * x1) * np.sin(np.pi * x2)) ** 4
        u = np.array([d(bump, 1), -d(bump, 0)] if scheme is stokes_flow else [bump, x1 * bump])
        dilation = (d(u[0], 0) + d(u[1], 1)) / (1 - 2 * POISSONS_RATIO)
        pressure = x1 * x2 if scheme is stokes_flow else -dilation
        f = np.array([d(pressure, k) - d(d(u[k], 0), 0) - d(d(u[k], 1), 1) for k in (0, 1)])
        kept = np.s_[:, :: 512 // (size - 1), :: 512 // (size - 1)]
        return relative(solved(scheme, f[kept], size), u[kept])

    coarse, fine = error(33), error(65)
    assert fine < min(5e-3, coarse / 3)


def test_the_solution_with_two_materials_converges():
    solver = materials2d.PROBLEM.solve
    coarse, middle, fine = (
        solver.inverse(even([16 * k + 1] * 2))(np.ones((1, 16 * k + 1, 16 * k + 1)))[0, ::k, ::k]
        for k in (4, 8, 16)
    )
    assert relative(middle, fine) < min(1e-3, relative(coarse, middle) / 2)


@pytest.mark.slow
@pytest.mark.parametrize(
    "name",
    [
        "slab2d",
        "coated2d",
        "fractional2d",
        "drift2d",
        "clamped2d",
        "materials2d",
        "elastic2d",
        "stokes2d",
    ],
)
def test_the_stored_kernel_reproduces_the_data(name):
    data = as_dataset(generate(name, grid=33, train=3, test=0, length_scale=0.6))
    f, u = (part.reshape(*part.shape[:2], -1) for part in data.train)
    kernel = data.kernel.values.reshape(*data.kernel.values.shape[:3], -1)
    summed = np.einsum("xoiy,siy->sox", kernel, f * data.geometry.sources.volumes)
    assert relative(summed, u[..., data.kernel.rows]) < 2e-2
