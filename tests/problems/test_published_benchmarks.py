"""The problems that follow published benchmarks, against other solvers and their definitions."""

import numpy as np
import pytest
from scipy import fft

from gmgn_problems import InputError, generate, open_dataset, save_dataset
from gmgn_problems.finite_elements import FiniteElements
from gmgn_problems.loading import as_dataset
from tests.truth import relative

NAMES = ["poisson_cosines", "poisson_c_sines", "poisson_gauss"]


def by_sines(f):
    """On the unit square, with no error of differencing."""
    waves = np.pi * np.arange(1, len(f) - 1)
    inner = fft.idstn(fft.dstn(f[1:-1, 1:-1], 1) / (waves[:, None] ** 2 + waves**2), 1)
    return np.pad(inner, 1)


@pytest.mark.parametrize("name", ["poisson_cosines", "poisson_gauss"])
def test_the_square_is_solved_as_a_sine_series_solves_it_on_a_finer_grid(name):
    f = as_dataset(generate(name, grid=513, train=1, test=0)).train.f[0, 0]
    coarse_f, u = (
        part[0, 0] for part in as_dataset(generate(name, grid=33, train=1, test=0)).train
    )
    assert relative(coarse_f, f[::16, ::16]) < 1e-12
    assert relative(u, by_sines(f)[::16, ::16]) < 1e-4


def test_the_cosines_have_the_published_spectrum():
    f = as_dataset(generate("poisson_cosines", train=60, test=0)).train.f[:, 0]
    amplitudes = fft.dctn(f, 1, axes=(1, 2))[:, 1:7, 1:7] / 28**2
    k = np.arange(1, 7)
    assert np.std(amplitudes * (np.pi**2 * (k[:, None] ** 2 + k**2) + 9) / 3) == pytest.approx(
        1, abs=0.06
    )


def test_the_disk_is_solved_as_finite_elements_solve_it():
    data = as_dataset(generate("poisson_c_sines", grid=60, train=2, test=0, length_scale=0.5))
    mesh, (f, u) = data.geometry.mesh, data.train
    solver = FiniteElements(mesh)
    solved = solver.solve((mesh.interpolation(solver.points) @ f[:, 0].T).T)
    assert relative(u[:, 0], solved) < 1e-3
    rows = data.kernel.rows[:4]
    apart = np.linalg.norm(mesh.points[rows, None] - mesh.points, axis=2) > 0.05
    assert relative(data.kernel.values[:4, 0, 0][apart], solver.kernel_rows(rows)[apart]) < 1e-3


@pytest.mark.parametrize("name", NAMES)
def test_each_is_stored_whole_and_keeps_its_test_split(name, tmp_path):
    tree = generate(name, grid=17, train=2, test=1)
    save_dataset(tree, tmp_path / "store.zarr")
    assert open_dataset(tmp_path / "store.zarr")["train/u"].equals(tree["train/u"])
    fewer = generate(name, grid=17, train=1, test=1)
    assert relative(fewer["test/f"].values, tree["test/f"].values) < 1e-12
    with pytest.raises(InputError, match="length scale"):
        generate(name, grid=17, length_scale=1e-7)
