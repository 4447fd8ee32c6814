import json
import subprocess
import sys

import numpy as np
import pytest

from gmgn_plugin import solution_error
from gmgn_plugin.compat.upgrades import read_config
from gmgn_plugin.config.compose import make_config
from gmgn_problems import generate, open_dataset, save_dataset
from tests.truth import sine_pairs


def test_help_and_the_data_commands_need_no_torch(tmp_path):
    script = """
import sys
from gmgn_plugin.cli import main
main(["problems"])
main(["generate", "airy1d", "--out", "a.zarr", "--grid", "17", "--noise", "0.1"])
try:
    main(["train", "--help"])
finally:
    assert "torch" not in sys.modules
"""
    result = subprocess.run(
        [sys.executable, "-c", script], cwd=tmp_path, capture_output=True, text=True
    )
    assert (result.returncode, result.stderr) == (0, "")
    assert "darcy2d" in result.stdout and "--resume" in result.stdout
    assert open_dataset(tmp_path / "a.zarr").identical(generate("airy1d", grid=17, noise=0.1))


def test_help_imports_nothing_heavy():
    script = "import sys, gmgn_plugin.cli; print({'numpy', 'hydra', 'xarray'} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", script], text=True).strip() == "set()"


def test_import_says_what_it_understood(tmp_path, gmgn):
    f, u = sine_pairs(20, np.linspace(0, 1, 30))
    u[0, :3] = np.nan
    np.savez(tmp_path / "d.npz", a=f, b=u)
    options = ["--f-name", "a", "--u-name", "b", "--domain", "-1", "3", "--test", "5"]
    status, _, said = gmgn("import", tmp_path / "d.npz", "--out", tmp_path / "d.zarr", *options)
    assert status == 0
    assert all(
        part in said for part in ("30 points on [-1, 3]", "15 to train, 5 to test", "3 readings")
    )
    np.testing.assert_array_equal(open_dataset(tmp_path / "d.zarr")["test/f"][:, 0], f[15:])


def test_evaluate_repeats_the_runs_metrics(poisson_run, gmgn):
    printed = json.loads(gmgn("evaluate", poisson_run, "poisson1d", "--json")[1])
    stored = json.loads((poisson_run / "metrics.json").read_text())
    assert printed == {key: stored[key] for key in ("solution_error", "kernel_error")}


@pytest.mark.parametrize("points", [513, 200, 1025])
@pytest.mark.parametrize("layout", [np.s_[:], np.s_[:, None], np.s_[0]])
def test_predict_answers_in_the_shape_and_on_the_grid_of_the_question(
    points, layout, poisson_run, tmp_path, gmgn
):
    f, u = (part[layout] for part in sine_pairs(3, np.linspace(0, 1, points)))
    np.save(tmp_path / "f.npy", f)
    assert gmgn("predict", poisson_run, tmp_path / "f.npy", "--out", tmp_path / "u.npy")[0] == 0
    assert solution_error(np.load(tmp_path / "u.npy")[None], u[None]) < 2e-3


@pytest.mark.slow
@pytest.mark.parametrize("arrangement", ["descending", "shuffled sensors", "meshgrid", "flattened"])
def test_predict_keeps_the_arrangement_of_the_training_file(arrangement, tmp_path, gmgn):
    rng, y = np.random.default_rng(0), np.linspace(1, 0, 30)
    if arrangement in ("meshgrid", "flattened"):
        mesh = np.meshgrid(np.linspace(0, 1, 7), np.linspace(1, 0, 7))
        mesh = [m.ravel() for m in mesh] if arrangement == "flattened" else mesh
        f = rng.standard_normal((9, *mesh[0].shape))
        arrays = {"f": f, "u": 1e-3 * f + mesh[0] + 3 * mesh[1], "x": mesh[0], "y": mesh[1]}
    else:
        x = y if arrangement == "descending" else rng.random(20)
        f, u = sine_pairs(9, x, y, modes=5)
        arrays = {"f": f, "u": u + 9 * x, "x": x, "y": y}
    np.savez(tmp_path / "d.npz", **arrays)
    np.save(tmp_path / "f.npy", f)
    assert (
        gmgn(
            "train",
            tmp_path / "d.npz",
            "--out",
            tmp_path / "run",
            "recipe=sampled",
            "training.steps=9",
        )[0]
        == 0
    )
    for source in ("f.npy", "d.npz"):
        out = tmp_path / f"{source}.npy"
        assert gmgn("predict", tmp_path / "run", tmp_path / source, "--out", out)[0] == 0
        assert solution_error(np.load(out), arrays["u"]) < 0.05
    np.testing.assert_array_equal(*(np.load(tmp_path / f"{s}.npy") for s in ("f.npy", "d.npz")))


def test_predict_follows_uneven_descending_coordinates(poisson_run, tmp_path, gmgn):
    y = np.linspace(1, 0, 700) ** 1.3
    f, u = sine_pairs(3, y)
    np.savez(tmp_path / "f.npz", F=f.T, Y=y)
    assert gmgn("predict", poisson_run, tmp_path / "f.npz", "--out", tmp_path / "u.npz")[0] == 0
    assert solution_error(np.load(tmp_path / "u.npz")["u"], u) < 2e-3
    np.testing.assert_array_equal(np.load(tmp_path / "u.npz")["x"], y)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("train poison1d", "Did you mean 'poisson1d'"),
        ("generate darcy", "Did you mean 'darcy2d'"),
        ("generate airy1d --grid 1", "at least 3"),
        ("generate poisson3d --grid 5000", "GB of memory"),
        ("train absent.npz", "no file"),
        ("train airy1d --test 3", "does not apply"),
        ("train airy1d training.step=3", "Did you mean 'training.steps'"),
        ("train airy1d training.steps=0", "at least 1"),
        ("train airy1d training.steps=[", "Cannot read the settings"),
        ("train airy1d training.learning_rate=fast", "Give a number"),
        ("train airy1d model=gmg", "Did you mean 'gmgn'"),
        ("train airy1d model=gl model.levels=2", "does not apply"),
        ("train airy1d model.levels=40", "at most 9"),
        ("train airy1d model.network.features=[wave]", "Did you mean 'waves'"),
        ("train airy1d model._target_=os.system", "Unknown config key"),
        ("report absent", ".html"),
    ],
)
def test_a_mistake_exits_2_with_its_remedy_and_leaves_nothing(arguments, message, tmp_path, gmgn):
    status, printed, errors = gmgn(*arguments.split(), "--out", tmp_path / "new" / "out")
    assert (status, printed) == (2, "")
    assert message in errors.splitlines()[-1]
    assert not list(tmp_path.iterdir())


def test_a_dense_model_too_large_for_memory_is_refused_with_the_estimate(tmp_path, gmgn):
    save_dataset(generate("poisson2d", grid=513, train=2, test=0), tmp_path / "d.zarr")
    status, _, errors = gmgn("train", tmp_path / "d.zarr", "--out", tmp_path / "run", "model=gl")
    assert status == 2 and "needs about 831.1 GB" in errors


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_a_config_as_windows_saves_it(encoding, tmp_path):
    text = "# für später\r\nmodel: gl\r\ntraining:\r\n  learning_rate: 1e-3\r\n"
    (tmp_path / "c.yaml").write_bytes(text.encode(encoding))
    assert make_config([], read_config(tmp_path / "c.yaml")) == make_config(
        ["model=gl", "training.learning_rate=0.001"]
    )
