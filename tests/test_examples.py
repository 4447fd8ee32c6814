import os
import subprocess
import sys
from pathlib import Path

import nbformat
import pytest
from nbclient import NotebookClient

from benchmarks.experiments import notebook
from benchmarks.experiments.gallery import follow_tutorial
from benchmarks.experiments.records import MODELS
from examples import (
    boundary_data,
    find_parameter,
    hammer_test,
    heated_rod,
    mesh,
    million_points,
    moved_load,
    precondition,
    recover_source,
    tapped_membrane,
    waves,
)
from gmgn_plugin import train
from gmgn_problems import generate, save_dataset


def test_the_tutorial_works_as_written(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("MPLBACKEND", "agg")
    assert follow_tutorial()["kernel_error"] < 0.01


def test_the_notebook_is_the_tutorial():
    assert notebook.FILE.read_text("utf-8") == notebook.of_the_tutorial()


@pytest.mark.slow
def test_the_notebook_runs_and_draws_the_kernel(tmp_path, monkeypatch):
    monkeypatch.setenv("PATH", str(Path(sys.executable).parent), prepend=os.pathsep)
    monkeypatch.delenv("MPLBACKEND", raising=False)
    book = nbformat.read(notebook.FILE, 4)
    NotebookClient(book, timeout=600).execute(cwd=tmp_path)
    outputs = [output for cell in book.cells for output in cell.get("outputs", [])]
    assert any("image/png" in output.get("data", {}) for output in outputs)
    assert (tmp_path / "rod/report.html").exists()


def test_a_moved_load_gives_the_beams_kernel():
    assert moved_load.draw()[1]["ε_G"] < 2e-3


def test_the_plates_kernel_serves_another_mesh():
    assert mesh.draw(MODELS / "plate2d.mdlus", grid=30)[1]["ε_u"] < 1e-2


def test_new_boundary_values(tmp_path):
    train(generate("notch2d", train=40, test=2), out=tmp_path / "run")
    assert boundary_data.draw(tmp_path / "run")[1]["ε_u"] < 1e-3


def test_a_point_sources_waves():
    assert waves.draw(MODELS / "helmholtz2d.mdlus", grid=33)[1]["error of this field"] < 0.05


def test_the_learned_operator_preconditions_a_finer_grid(darcy_run):
    counts = precondition.draw(darcy_run, 41)[1]
    assert counts["G"] <= 25 < counts["the diagonal"] / 4


@pytest.mark.slow
def test_a_drumheads_round_wall_is_found():
    assert tapped_membrane.draw()[1]["error of this field"] < 1e-2


@pytest.mark.slow
def test_a_rod_and_a_string_are_learned_with_their_memory():
    assert heated_rod.draw()[1]["error on new records"] < 3e-3
    results = hammer_test.draw()[1]
    assert results["error of this curve"] < 0.02 and results["resonances"] == 8


def test_a_source_is_recovered_from_noisy_sensors(poisson_run):
    assert recover_source.draw(poisson_run)[1]["error of the source"] < 0.1


@pytest.mark.slow
def test_a_parameter_is_found_from_one_pair(tmp_path):
    train(
        generate("airy_family", grid=65, train=45, test=2, length_scale=0.06), out=tmp_path / "run"
    )
    assert find_parameter.draw(tmp_path / "run")[1]["found"] == pytest.approx(
        find_parameter.TRUE_MU, abs=0.02
    )


def test_mlmi_integrates_a_closed_form():
    assert million_points.integrate(50_000) < 1e-7


@pytest.mark.slow
@pytest.mark.parametrize("model", ["gmgn", "gl", "fno"])
def test_the_recipe_trains_each_model_and_resumes(model, tmp_path, request):
    save_dataset(
        generate("poisson1d", grid=65, test=10, length_scale=0.05), tmp_path / "poisson1d.zarr"
    )
    script = request.config.rootpath / "examples/recipe/train.py"
    command = [sys.executable, script, f"model={model}", "epochs=3"]

    def error():
        return float(subprocess.check_output(command, cwd=tmp_path, text=True).split()[-1])

    first = error()
    assert first < {"gmgn": 1e-4, "gl": 0.02, "fno": 0.6}[model]
    assert (tmp_path / f"outputs/recipe/{model}/report.html").exists() == (model != "fno")
    if model == "gmgn":
        last_epoch = list(tmp_path.glob("outputs/recipe/gmgn_checkpoints/*.3.*"))
        assert len(last_epoch) == 2
        for file in last_epoch:
            file.unlink()
        assert error() == first
