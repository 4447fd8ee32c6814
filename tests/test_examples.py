import subprocess
import sys

import pytest

from examples import find_parameter, million_points, precondition, recover_source
from gmgn_plugin import train
from gmgn_problems import generate, save_dataset


def test_the_learned_operator_beats_jacobi_as_a_preconditioner(darcy_run):
    counts = precondition.count_iterations(darcy_run)
    assert counts["learned G with smoothing"] < counts["Jacobi"] / 4 < counts["none"] / 4


def test_a_source_is_recovered_from_noisy_sensors(poisson_run):
    assert recover_source.recover(poisson_run) < 0.1


def test_a_parameter_is_found_from_one_pair(tmp_path):
    train(
        generate("airy_family", grid=129, train=60, test=2, length_scale=0.06), out=tmp_path / "run"
    )
    assert find_parameter.find(tmp_path / "run") == pytest.approx(find_parameter.TRUE_MU, abs=0.02)


def test_mlmi_integrates_a_closed_form():
    assert million_points.integrate(50_000) < 1e-7


@pytest.mark.parametrize("model", ["gmgn", "gl", "fno"])
def test_the_recipe_trains_each_model_and_resumes(model, tmp_path, request):
    save_dataset(
        generate("poisson1d", grid=65, test=10, length_scale=0.05), tmp_path / "poisson1d.zarr"
    )
    script = request.config.rootpath / "examples/recipe/train.py"
    command = [sys.executable, script, f"model={model}", "epochs=3"] + ["model.grid_shape=[65]"] * (
        model != "fno"
    )

    def error():
        return float(subprocess.check_output(command, cwd=tmp_path, text=True).split()[-1])

    first = error()
    assert first < {"gmgn": 0.02, "gl": 0.05, "fno": 0.6}[model]
    if model == "gmgn":
        for last_epoch in tmp_path.glob("outputs/recipe/GreenMGNet/*.3.*"):
            last_epoch.unlink()
        assert error() == first
