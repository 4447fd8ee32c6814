import json
from contextlib import nullcontext

import numpy as np
import pytest
import torch
import xarray as xr
from scipy import linalg
from skfem import Basis, ElementTriP1, MeshTri
from skfem.models import laplace, mass

from gmgn_plugin import SampledLoss, design, finish, load_model, train
from gmgn_plugin.cli import main
from gmgn_plugin.familiarity import UnfamiliarSourceWarning
from gmgn_problems import InputError, from_arrays, save_dataset
from tests.memory.systems import RATES, SINES, TIMES, X, noisy, receptance, records
from tests.pretend_gpu import pretend_gpu
from tests.truth import relative

LINES = np.linspace(1, 35, 100)
SENSORS, TAPS = np.array([0.13, 0.3, 0.44, 0.81]), np.arange(1, 16) / 16
NEW_X, NEW_Y = np.array([0.23, 0.58, 0.7]), np.array([0.35, 0.66])
PAIRS = [torch.tensor(p.reshape(-1, 1)) for p in np.meshgrid(NEW_X, NEW_Y, indexing="ij")]


@pytest.fixture(scope="module")
def rod(tmp_path_factory):
    folder = tmp_path_factory.mktemp("rod")
    f, u = records(8)
    dims, coordinates = ("record", "time", "x"), {"time": ("time", TIMES, {"units": "s"}), "x": X}
    xr.Dataset({"f": (dims, f), "u": (dims, u + 20)}, coordinates).to_netcdf(folder / "rod.nc")
    assert not main(["train", str(folder / "rod.nc"), "--time", "time", "--out", f"{folder}/run"])
    return folder / "run"


@pytest.fixture(scope="module")
def string(tmp_path_factory):
    out = tmp_path_factory.mktemp("string") / "run"
    matrix = noisy(receptance(SENSORS, TAPS, LINES), 0.003)
    train(from_arrays(matrix=matrix, x=SENSORS, y=TAPS, frequency=LINES), out=out, progress=False)
    return out


def test_a_longer_record_at_another_step(rod):
    t = 0.002 * np.arange(900)
    f, u = records(2, t, seed=1)
    assert relative(load_model(rod).simulate(f[:, :, None], t)[:, :, 0] - 20, u) < 1e-3


def test_a_prediction_is_causal_and_stays_bounded(rod):
    model = load_model(rod)
    t = TIMES[1] * np.arange(100 * len(TIMES))
    f = np.tile(records(1, seed=1)[0], (1, 100, 1))[:, :, None]
    other = f.copy()
    other[:, 50:] *= -3
    u, changed = (model.simulate(source, t) - 20 for source in (f, other))
    assert np.array_equal(u[:, :50], changed[:, :50])
    assert not np.allclose(u[:, 50], changed[:, 50])
    assert u[:, -len(TIMES) :] == pytest.approx(u[:, 5 * len(TIMES) : 6 * len(TIMES)], abs=1e-4)


def test_the_step_response_rises_to_the_steady_kernel(rod):
    model = load_model(rod)
    x, y = (torch.tensor(p.reshape(-1, 1)) for p in np.meshgrid(X, X, indexing="ij"))
    response = model.step_response(x, y, 0.05).numpy().reshape(len(X), len(X))
    in_sines = SINES @ response @ SINES.T / (len(X) - 1) ** 2
    at_the_kink = X[1] ** 2 / 12  # the trapezoid rule's error
    assert relative(in_sines, np.diag(at_the_kink - np.expm1(-0.05 * RATES) / RATES)) < 1e-3
    assert not model.step_response(x, y, -1).any()
    assert torch.allclose(model.step_response(x, y, 9), model.kernel(x, y))


def test_the_run_has_its_rival_and_its_panels(rod, string):
    for run, rival in (rod, "a bank of filters"), (string, "a modal fit with splines"):
        metrics = json.loads((run / "metrics.json").read_text())
        assert metrics["solution_error"] < 0.02
        assert metrics["rivals"][rival] < 0.1
        page = (run / "report.html").read_text("utf-8")
        assert all(text in page for text in (rival, "Mode shapes", "In time or frequency"))


@pytest.mark.parametrize("records_axis", [slice(None), 0])
def test_predict_keeps_the_layout_of_its_file(rod, gmgn, tmp_path, records_axis):
    t = 0.004 * np.arange(300)
    f, u = (part[records_axis] for part in records(2, t, seed=2))
    np.savez(tmp_path / "f.npz", f=f, t=t, x=X)
    assert not gmgn("predict", rod, tmp_path / "f.npz", "--out", tmp_path / "u.npz")[0]
    written = np.load(tmp_path / "u.npz")
    assert written["u"].shape == u.shape
    assert relative(written["u"] - 20, u) < 1e-3
    assert np.array_equal(written["t"], t)


def test_predict_converts_the_unit_of_time(rod, gmgn, tmp_path):
    f, u = records(2, seed=2)
    coordinates = {"time": ("time", 1000 * TIMES, {"units": "ms"}), "x": X}
    xr.Dataset({"f": (("record", "time", "x"), f)}, coordinates).to_netcdf(tmp_path / "f.nc")
    assert not gmgn("predict", rod, tmp_path / "f.nc", "--out", tmp_path / "u.nc")[0]
    written = xr.load_dataset(tmp_path / "u.nc", decode_timedelta=False)["u"]
    assert written.dims == ("sample", "t", "x")
    assert relative(written.values - 20, u) < 1e-3


def test_evaluate_takes_records_that_do_not_start_from_rest(rod, gmgn, tmp_path):
    f, u = records(4, seed=3, at_rest=False)
    save_dataset(from_arrays(f, u + 20, t=TIMES, x=X, test=3), tmp_path / "new.zarr")
    printed = gmgn("evaluate", rod, tmp_path / "new.zarr", "--json")[1]
    assert json.loads(printed)["solution_error"] < 2e-3


def test_a_sweep_gives_the_kernel_between_new_points(string):
    model = load_model(string)
    exact = receptance(NEW_X, NEW_Y, LINES).reshape(len(LINES), -1)
    learned, spread = (
        np.array([of(*PAIRS, frequency=line).detach().numpy().ravel() for line in LINES])
        for of in (model.kernel, model.kernel_std)
    )
    assert relative(learned, exact) < 5e-3
    assert 1 / 5 < np.linalg.norm(spread) / np.linalg.norm(learned - exact) < 5
    frozen = model.freeze(points=NEW_Y[:, None], sensors=NEW_X[:, None], frequency=LINES[30])
    assert relative(frozen.to_scipy() @ np.eye(2), learned[30].reshape(3, 2)) < 1e-4


def test_a_model_from_a_sweep_predicts_in_time(string, gmgn, tmp_path):
    t = np.arange(6000) / 300
    f = np.cos(2 * np.pi * 13 * t)[:, None] * [1, -2]
    np.savez(tmp_path / "f.npz", f=f, t=t, y=NEW_Y, x=NEW_X)
    assert not gmgn("predict", string, tmp_path / "f.npz", "--out", tmp_path / "u.npy")[0]
    settled = np.exp(2j * np.pi * 13 * t)[:, None] * (receptance(NEW_X, NEW_Y, [13])[0] @ [1, -2])
    assert relative(np.load(tmp_path / "u.npy")[-300:], settled.real[-300:]) < 0.02


def test_predict_takes_a_sweep_and_warns_outside_the_band(string, gmgn, tmp_path):
    f = np.random.default_rng(0).standard_normal((3, 5, 2))
    for top, is_outside in (33, False), (60, True):
        lines, out = np.array([4, 20, top]), tmp_path / f"{top}.npy"
        np.savez(tmp_path / "f.npz", f=f, frequency=lines, y=NEW_Y, x=NEW_X)
        said = gmgn("predict", string, tmp_path / "f.npz", "--out", out)[2]
        assert ("outside the measured band" in said) == is_outside
        exact = f @ receptance(NEW_X, NEW_Y, lines).swapaxes(1, 2)
        assert relative(np.load(out)[:2], exact[:2]) < 0.01


def test_the_api_warns_outside_the_band(string):
    model = load_model(string)
    with pytest.warns(UnfamiliarSourceWarning, match="outside the measured band"):
        model.kernel(*PAIRS, frequency=50)
    t = np.arange(400) / 1000
    f = np.cos(2 * np.pi * 80 * t)[None, :, None, None] * TAPS
    with pytest.warns(UnfamiliarSourceWarning, match="outside the measured band"):
        model.simulate(f, t)


@pytest.fixture(params=["cpu", pytest.param("cuda", marks=pytest.mark.slow)])
def device(request):
    with pretend_gpu() if request.param == "cuda" else nullcontext():
        yield request.param


def test_one_sensor_gives_the_whole_kernel_by_reciprocity(device):
    matrix = noisy(receptance(SENSORS[:1], TAPS, LINES), 0.003)
    model, _ = train(from_arrays(matrix=matrix, x=SENSORS[:1], y=TAPS, frequency=LINES))
    assert model.modes.are_in_the_steady_kernel and model.device.type == device
    learned = np.array([model.kernel(*PAIRS, frequency=line).detach() for line in LINES])
    assert relative(learned.ravel(), receptance(NEW_X, NEW_Y, LINES).ravel()) < 0.05
    steady = model.kernel(*(torch.tensor(p[:1, None]) for p in (SENSORS, TAPS[4:]))).item()
    assert steady == pytest.approx(SENSORS[0] * (1 - TAPS[4]), rel=0.05)
    force = np.eye(len(TAPS))[None, None, 4]
    assert [model(force).item(), model.freeze()(force).item()] == pytest.approx([steady] * 2, 1e-4)


@pytest.mark.slow
def test_a_free_bodys_accelerance():
    def free(x, y):
        k = (np.pi * LINES / 10 * (1 - 0.005j))[:, None, None]
        near, far = np.minimum.outer(x, y), np.maximum.outer(x, y)
        return -np.cos(k * near) * np.cos(k * (1 - far)) / (k * np.sin(k))

    matrix = noisy(free(SENSORS, TAPS) * (2j * np.pi * LINES[:, None, None]) ** 2, 0.003)
    data = from_arrays(matrix=matrix, x=SENSORS, y=TAPS, frequency=LINES, response="accelerance")
    model, history = train(data, progress=False)
    learned = np.array([model.kernel(*PAIRS, frequency=line).detach() for line in LINES[10:]])
    assert relative(learned.ravel(), free(NEW_X, NEW_Y)[10:].ravel()) < 0.03
    assert "free body" in history["warnings"][0]


def test_a_loop_of_ones_own_gets_its_modes_from_finish():
    f, u = records(6)
    data = from_arrays(f, u, t=TIMES, x=X)
    model = design(data)
    assert SampledLoss(model, data)(0) < 1e-3
    assert finish(model, data)["solution_error"] < 1e-3
    assert model.modes.tables.poles[0] == pytest.approx(-RATES[0], rel=1e-4)


def test_a_steady_model_says_that_it_is(poisson_run, gmgn, tmp_path):
    with pytest.raises(InputError, match="This model is steady"):
        load_model(poisson_run).step_response(*PAIRS, 1.0)
    np.savez(tmp_path / "f.npz", f=records(2)[0], t=TIMES, x=X)
    arguments = "--time", "t", "--out", tmp_path / "u.npy"
    assert "steady" in gmgn("predict", poisson_run, tmp_path / "f.npz", *arguments)[2]


@pytest.mark.slow
def test_records_on_a_mesh(tmp_path):
    mesh = MeshTri.init_circle(3)
    basis, inner = Basis(mesh, ElementTriP1()), mesh.interior_nodes()
    stiffness, masses = (form.assemble(basis).toarray() for form in (laplace, mass))
    rates, shapes = linalg.eigh(stiffness[np.ix_(inner, inner)], masses[np.ix_(inner, inner)])
    rng = np.random.default_rng(0)
    fields = np.cos(rng.uniform(-3, 3, (40, 2)) @ mesh.p + rng.uniform(0, 7, (40, 1)))
    f, u = rng.standard_normal((10, 100, 40)) @ fields, np.zeros((10, 100, mesh.nvertices))
    motions, decays = np.zeros((10, len(rates))), np.exp(-0.02 * rates)
    for n in range(1, 100):
        motions = decays * motions + (1 - decays) / rates * (
            f[:, n - 1] @ masses[:, inner] @ shapes
        )
        u[:, n, inner] = motions @ shapes.T
    data = from_arrays(f, u, t=0.02 * np.arange(100), points=mesh.p.T, cells=mesh.t.T)
    model, history = train(data, overrides=["training.steps=300"], out=tmp_path, progress=False)
    assert model.modes.tables.poles[0] == pytest.approx(-rates[0], rel=1e-3)
    assert history["solution_error"] < 0.03
