"""Experiments with a few taps and sensors, from the data to what a user does with the model."""

import json
import os

import numpy as np
import pandas as pd
import pytest
import torch

from benchmarks.experiments.measured import CASES
from gmgn_plugin import SampledLoss, design, finish, load_model, train
from gmgn_plugin.cli import main
from gmgn_plugin.survey.survey import Survey
from gmgn_plugin.uncertainty.diagnostics import check_sources
from gmgn_problems import InputError, from_arrays
from gmgn_problems.loading import as_dataset
from tests.pretend_gpu import pretend_gpu
from tests.truth import kernel_between, membrane, relative, string_kernel, with_noise

SENSORS, TAPS, NEW_X, NEW_Y = np.split(
    np.random.default_rng(0).uniform(0.05, 0.95, (70, 2)), [12, 30, 50]
)


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    folder = tmp_path_factory.mktemp("membrane")
    matrix = 3e-6 * with_noise(membrane(SENSORS, TAPS), 0.01)
    matrix[2, 5] = matrix[:, 7] = np.nan
    np.savez(folder / "data.npz", matrix=matrix, x=SENSORS, y=TAPS)
    command = [
        "train",
        str(folder / "data.npz"),
        "--domain",
        "0",
        "1",
        "--out",
        str(folder / "run"),
    ]
    assert main(command) == 0
    return folder / "run"


def test_g_is_right_between_new_points_and_its_error_bar_holds(run):
    model, metrics = load_model(run), json.loads((run / "metrics.json").read_text())
    truth = 3e-6 * membrane(NEW_X, NEW_Y)
    error = relative(kernel_between(model, NEW_X, NEW_Y), truth)
    assert metrics["chosen"]["kernel"] == "pairs" and error < 1.5e-2 and not metrics["warnings"]
    assert 1 / 4 < metrics["kernel_uncertainty"] / error < 4
    missed = kernel_between(model, NEW_X, NEW_Y).diagonal() - truth.diagonal()
    assert 1 / 4 < np.linalg.norm(model.kernel_std(NEW_X, NEW_Y)) / np.linalg.norm(missed) < 4


def test_its_errors_are_cross_validated_beside_its_rivals(run):
    metrics = json.loads((run / "metrics.json").read_text())
    assert metrics["cross_validated"] and 0.7e-2 < metrics["solution_error"] < 3e-2
    assert len(metrics["rivals"]) == 3 and min(metrics["rivals"].values()) > 0.1
    assert "put the next load near" in metrics["advice"]
    assert "Where to measure next" in (run / "report.html").read_text()


def test_predict_takes_forces_at_any_points(run, tmp_path):
    forces, model = np.array([[1.0, 2, -1], [0, 3, 1]]), load_model(run)

    def predicted(name):
        out = tmp_path / "u.npy"
        assert main(["predict", str(run), str(tmp_path / name), "--out", str(out), "--force"]) == 0
        return np.load(out)

    np.savez(tmp_path / "own.npz", f=np.eye(18))
    np.savez(tmp_path / "new.npz", f=forces, y=NEW_Y[:3])
    np.savez(tmp_path / "one.npz", f=[2.0], y=NEW_Y[0], x=NEW_X)
    table = pd.DataFrame({"x": NEW_Y[:3, 0], "y": NEW_Y[:3, 1], "force": forces[0]})
    table.to_csv(tmp_path / "table.csv", index=False)
    at_sensors = forces @ kernel_between(model, SENSORS, NEW_Y[:3]).T
    assert relative(predicted("own.npz"), kernel_between(model, SENSORS, TAPS).T) < 1e-5
    assert relative(predicted("new.npz"), at_sensors) < 1e-5
    assert relative(predicted("table.csv"), at_sensors[:1]) < 1e-5
    assert relative(predicted("one.npz"), 2 * kernel_between(model, NEW_X, NEW_Y[:1])[:, 0]) < 1e-5


def test_forces_in_other_units_are_refused(run, tmp_path, caplog):
    np.savez(tmp_path / "new.npz", f=np.ones(3), y=1000 * NEW_Y[:3])
    assert main(["predict", str(run), str(tmp_path / "new.npz"), "--out", str(tmp_path / "u.npy")])
    assert "outside the domain" in caplog.text


def test_it_takes_a_pressure_that_it_never_saw(run):
    sine = np.sin(np.pi * np.linspace(0, 1, 13))
    f = np.outer(sine, sine)[None, None]
    u = load_model(run).freeze([13, 13], loads="density")(f)
    assert relative(u, 3e-6 * f / (2 * np.pi**2)) < 2e-2
    with pytest.raises(InputError, match="only point loads"):
        load_model(run).freeze(loads="density")


def test_a_gpu_gives_the_same(run):
    f = np.eye(18)[:2, None]
    expected = load_model(run)(f)
    with pretend_gpu():
        assert relative(load_model(run).to("cuda")(f), expected) < 1e-6


X, Y = np.linspace(0.1, 0.9, 7), np.linspace(0.05, 0.95, 10)
BETWEEN = np.linspace(0.12, 0.88, 9)


def test_the_seed_changes_nothing_and_a_users_own_loop_ends_as_well():
    data = from_arrays(
        matrix=with_noise(membrane(SENSORS[:6], TAPS[:8]), 0.01), x=SENSORS[:6], y=TAPS[:8]
    )
    trained, designed = train(data, overrides=["seed=1"])[0], design(data)
    optimizer = torch.optim.SGD(designed.parameters(), 0.1)
    SampledLoss(designed, data)(0).backward()
    optimizer.step()
    finish(designed, data)
    assert relative(*(kernel_between(m, NEW_X, NEW_Y) for m in (designed, trained))) < 1e-6


def test_each_block_of_a_matrix_with_channels_has_its_own_error_bar():
    def truth(x, y):
        return membrane(x, y)[..., None, None] * [[1, 0.02], [-30, 50]]

    noise = 1e-3 * np.random.default_rng(0).standard_normal((8, 9, 2, 2)) * [[1], [50]]
    x, y = SENSORS[:8], TAPS[:9]
    model, history = train(from_arrays(matrix=truth(x, y) + noise, x=x, y=y, domain=[0, 1]))
    exact = truth(NEW_X, NEW_Y)
    missed = kernel_between(model, NEW_X, NEW_Y) - exact
    errors = np.linalg.norm(missed, axis=(0, 1)) / np.linalg.norm(exact, axis=(0, 1))
    estimates = np.array(history["block_uncertainty"])
    assert np.delete(errors, 1).max() < 3e-2 and (errors < 4 * estimates).all()
    assert estimates[0, 1] > 4 * np.delete(estimates, 1).max()
    assert any("u1 from f2" in warning for warning in history["warnings"])


def test_a_complex_matrix():
    def truth(x, y):
        return string_kernel(x[:, None], y, 4 + 1j)

    model, _ = train(from_arrays(matrix=truth(X, Y), x=X, y=Y, domain=[0, 1]))
    assert relative(kernel_between(model, BETWEEN, BETWEEN), truth(BETWEEN, BETWEEN)) < 1e-2


@pytest.mark.parametrize(("sensors", "taps"), [(1, 6), (3, 2), (2, 1)])
def test_the_smallest_experiments_run_and_are_warned_of(sensors, taps, tmp_path):
    x, y = SENSORS[:sensors], TAPS[:taps]
    data = from_arrays(matrix=with_noise(membrane(x, y), 0.05), x=x, y=y, domain=[0, 1])
    assert train(data, out=tmp_path / "run")[1]["warnings"]


def test_the_baseline_takes_a_matrix_too():
    data = from_arrays(matrix=string_kernel(X[:, None], Y, 1), x=X, y=Y)
    model, _ = train(data, overrides=["model=gl", "training.steps=300"])
    assert relative(kernel_between(model, X, Y), string_kernel(X[:, None], Y, 1)) < 0.1
    assert relative(model(np.eye(10)[:, None])[:, 0].T, kernel_between(model, X, Y)) < 1e-5


def _ring_of_electrodes(count=16):
    angles = np.arange(count) * 2 * np.pi / count
    places = angles + 0.15 * np.sin(angles)  # as an object in the tank would bend the currents
    matrix = -np.log(4 * np.sin((places[:, None] - places) / 2) ** 2 + 0.01)
    first, second = np.triu_indices(count, 1)
    f = (np.eye(count)[first] - np.eye(count)[second])[second - first < 4]
    return angles, f, f @ matrix


@pytest.mark.parametrize("is_demeaned", [True, False])
def test_currents_that_add_up_to_zero_and_voltages_with_no_ground(is_demeaned):
    angles, f, u = _ring_of_electrodes()
    u -= u.mean(1, keepdims=True)
    levels = (not is_demeaned) * np.random.default_rng(0).standard_normal((len(f), 1))
    is_new = f[:, 5] != 0
    data = from_arrays(f[~is_new], (u + levels)[~is_new], x=angles, periodic=True, loads="points")
    model, history = train(data)
    predicted = model(f[is_new, None])[:, 0]
    assert history["chosen"]["kernel"] == "pairs"
    assert relative(predicted - predicted.mean(1, keepdims=True), u[is_new]) < 1e-2
    if is_demeaned:
        assert abs(predicted.mean(1)).max() < 1e-5 and not history["warnings"]
        assert "only differences of G" in history["notes"][0]


@pytest.mark.slow
@pytest.mark.skipif("GMGN_MEASURED_DATA" not in os.environ, reason="set GMGN_MEASURED_DATA")
@pytest.mark.parametrize(("name", "target"), [("Tank", 0.042), ("Chip", 4e-3)])
def test_public_data(name, target):
    case = next(make for title, (make, _) in CASES.items() if title.startswith(name))()
    predicted = train(case.data)[0](case.f[:, None])[:, 0]
    assert relative(predicted - case.offset, case.u - case.offset) < target


@pytest.mark.parametrize(("last_tap", "words"), [(0.4, "No source acts at y > 0."), (0.9, None)])
def test_sensors_show_where_taps_are_lacking(last_tap, words):
    y = np.linspace(0.05, last_tap, 12)
    data = from_arrays(matrix=string_kernel(BETWEEN[:, None], y, 1), x=BETWEEN, y=y)
    found = check_sources(Survey.of(as_dataset(data)), has_posterior=True)
    assert words in found[0] if words else not found


def test_one_run_with_no_load_settles_the_offset():
    x, y = SENSORS[:7], TAPS[:9]
    f = np.eye(10, 9)
    u = 20 + x[:, 0] + with_noise(f @ membrane(x, y).T, 0.003)
    model, history = train(from_arrays(f, u, x=x, y=y, loads="points"))
    assert history["chosen"]["kernel"] == "pairs"
    assert not any("offset" in warning for warning in history["warnings"])
    np.testing.assert_allclose(model.offset[0], 20 + x[:, 0], atol=2e-3)
    assert relative(kernel_between(model, x, y), membrane(x, y)) < 2e-2
