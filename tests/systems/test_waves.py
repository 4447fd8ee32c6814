"""Complex kernels, against a damped string's closed form."""

import json

import h5py
import numpy as np
import pytest
import scipy.io
import torch
import xarray as xr

from gmgn_plugin import FrozenOperator, load_model, train
from gmgn_plugin.operators.sums.grid.hierarchy import levels_for_waves
from gmgn_plugin.survey.local_equation import check_resolution, wavenumber
from gmgn_problems import from_arrays, open_dataset, save_dataset
from gmgn_problems.dataset import Pairs
from gmgn_problems.spaces import Geometry, Grid
from tests.truth import relative, string_kernel, string_pairs

X, KAPPA = np.linspace(0, 1, 129), 4 + 0.7j
OFFSET = 0.02 * np.exp(3j * X)
F, U = string_pairs(X, np.full(30, KAPPA), complex_sources=True)
PAIRS = torch.rand(2, 300, 1, generator=torch.Generator().manual_seed(0), dtype=torch.float64)


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    path, u = tmp_path_factory.mktemp("waves") / "run", U + OFFSET
    u[3, 50] = -9999
    train(from_arrays(F, u, x=X), out=path)
    return path


@pytest.fixture(scope="module")
def model(run):
    return load_model(run)


def test_the_kernel_its_error_bar_and_a_bad_reading(run, model):
    x, y = PAIRS
    kernel, truth = model.kernel(x, y), string_kernel(x.numpy(), y.numpy(), KAPPA)[..., None]
    assert relative(kernel, truth) < 1e-5
    assert relative(model.kernel(y, x), kernel) < 1e-5  # with no conjugate
    assert 0.1 < model.kernel_std(x, y).norm() / (kernel - torch.tensor(truth)).norm() < 30
    (warning,) = json.loads((run / "metrics.json").read_text())["warnings"]
    assert "sample 3, point 50" in warning


def test_the_model_and_its_frozen_operator_on_a_finer_grid(model):
    fine = np.linspace(0, 1, 400)
    f, u = string_pairs(fine, np.full(3, KAPPA), seed=1, complex_sources=True)
    frozen = model.freeze([400])
    assert isinstance(frozen, FrozenOperator)
    assert relative(frozen(f[:, None])[:, 0], u + 0.02 * np.exp(3j * fine)) < 3e-4
    assert relative(model(F[:4, None])[:, 0], U[:4] + OFFSET) < 3e-4
    assert relative(model.double()(F[:4, None])[:, 0], U[:4] + OFFSET) < 3e-4


def test_the_adjoint_conjugates_and_scipy_agrees(model):
    frozen, weights = model.freeze(), model.geometry.sources.volumes
    matrix, (f, v) = frozen.to_scipy(), F[:2]
    image, back = matrix @ f, frozen.adjoint(v[None, None])[0, 0]
    assert matrix.dtype.kind == "c"
    assert relative(image, U[0]) < 3e-4
    assert np.vdot(v * weights, image) == pytest.approx(np.vdot(back * weights, f), rel=1e-4)
    assert np.vdot(v, image) == pytest.approx(np.vdot(matrix.rmatvec(v), f), rel=1e-4)


def test_the_modes(model):
    frozen, exact = model.freeze(), 1 / ((np.pi * np.arange(1, 4)) ** 2 - KAPPA**2)
    assert relative(frozen.eigenmodes(3)[0], exact) < 1e-3
    values, outputs, sources = frozen.singular_modes(3)
    assert relative(values, abs(exact)) < 1e-3
    assert relative(frozen.to_scipy() @ sources[0, 0], values[0] * outputs[0, 0]) < 1e-3


def as_compound(values):
    return np.rec.fromarrays([values.imag, values.real], names="imag,real")


def write_compounds(path):
    with h5py.File(path, "w") as file:
        file["f"], file["u"] = as_compound(F), as_compound(U)


WRITERS = {
    "a.npz": lambda path: np.savez(path, f=F, u=U),
    "a.mat": lambda path: scipy.io.savemat(path, {"f": F.T, "u": U.T, "x": X}),
    "a.h5": write_compounds,
    "b.npz": lambda path: np.savez(path, f_re=F.real, f_im=F.imag, real_u=U.real, imag_u=U.imag),
}


@pytest.mark.parametrize("name", WRITERS)
def test_files_and_stores_keep_both_parts(name, tmp_path):
    WRITERS[name](tmp_path / name)
    save_dataset(open_dataset(tmp_path / name, test=0), tmp_path / "store.zarr")
    stored = open_dataset(tmp_path / "store.zarr")["train"]
    assert np.array_equal(stored["f"][:, 0], F)
    assert np.array_equal(stored["u"][:, 0], U)


def test_a_part_that_is_named_stays_real(tmp_path):
    WRITERS["b.npz"](tmp_path / "b.npz")
    tree = open_dataset(tmp_path / "b.npz", f_name="f_re", u_name="real_u", test=0)
    assert np.array_equal(tree["train"]["u"][:, 0], U.real)


def test_predict_writes_complex_values(run, gmgn, tmp_path):
    np.save(tmp_path / "f.npy", F[:6])
    for name in "u.npy", "u.nc":
        assert gmgn("predict", run, tmp_path / "f.npy", "--out", tmp_path / name)[0] == 0
    assert relative(np.load(tmp_path / "u.npy"), U[:6] + OFFSET) < 3e-4
    with xr.open_dataset(tmp_path / "u.nc") as file:
        assert relative((file["u_re"] + 1j * file["u_im"]).values, U[:6] + OFFSET) < 3e-4


def test_a_real_model_takes_a_complex_source(poisson_run, gmgn, tmp_path):
    f, u = string_pairs(np.linspace(0, 1, 513), np.zeros(6), complex_sources=True)
    np.save(tmp_path / "f.npy", f)
    assert gmgn("predict", poisson_run, tmp_path / "f.npy", "--out", tmp_path / "u.npy")[0] == 0
    assert relative(np.load(tmp_path / "u.npy"), u) < 1e-5


@pytest.mark.parametrize("kappa", [0, 20 + 0.5j, 45 + 1j])
def test_the_wavenumber_comes_from_the_pairs(kappa):
    pairs = Pairs(*(part[:, None] for part in string_pairs(X, np.full(30, kappa), modes=24)))
    found = wavenumber(pairs, Geometry.on(Grid([X])))
    assert found == pytest.approx(np.real(kappa), rel=0.03)
    warnings = check_resolution(found, Geometry.on(Grid([X[::4]])))
    assert ["4.5 points a wavelength" in warning for warning in warnings] == [True] * (found > 40)


@pytest.mark.parametrize(("wavelengths", "levels"), [(1, 2), (4, 2), (5, 1), (9, 0)])
def test_the_coarsest_grid_keeps_four_points_a_wavelength(wavelengths, levels):
    assert levels_for_waves(Grid([np.linspace(0, 1, 65)] * 2), 6.28 * wavelengths) == levels
