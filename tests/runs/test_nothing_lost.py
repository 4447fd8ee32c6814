import errno
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import physicsnemo
import pytest
import torch
import xarray as xr
from physicsnemo.core.version_check import get_physicsnemo_pkg_info

from gmgn_plugin import MLMI, GreenLearning, GreenMGNet, load_model, train
from gmgn_plugin.fitting import progress
from gmgn_plugin.runs import folder, prediction
from gmgn_problems import InputError
from tests.problems.writers import Saved
from tests.truth import log_kernel, relative

TINY = ["recipe=paper", "training.steps=4", "model.network.width=8"]
PLANE = Saved.random(shape=(9, 9))


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    """Trained from a file with names and units, which lies inside the run's folder."""
    where = tmp_path_factory.mktemp("named")
    dataset = PLANE.labelled(["east", "north"])
    dataset["east"].attrs["units"], dataset["u"].attrs["units"] = "km", "K"
    dataset.to_netcdf(where / "d.nc", engine="h5netcdf")
    train(where / "d.nc", overrides=TINY, out=where / "run")
    shutil.move(where / "d.nc", where / "run")
    return where / "run"


@pytest.mark.slow
@pytest.mark.parametrize("killed", [False, True])
def test_force_replaces_only_what_a_run_wrote(killed, run, tmp_path, gmgn, monkeypatch):
    out = shutil.copytree(run, tmp_path / "run")
    (out / "figures").mkdir()
    (out / "figures/mine.txt").write_text("mine")
    command = ["train", out / "d.nc", "--out", out, *TINY, "seed=1"]
    if killed:
        with monkeypatch.context() as patch:
            patch.setattr(
                folder.shutil, "copytree", lambda *_, **__: (_ for _ in ()).throw(KeyboardInterrupt)
            )
            assert gmgn(*command, "--force")[0] == 130
    assert gmgn(*command, "--resume" if killed else "--force")[0] == 0
    assert (out / "d.nc").read_bytes() == (run / "d.nc").read_bytes()
    assert (out / "figures/mine.txt").read_text() == "mine"
    assert "seed: 1" in (out / "config.yaml").read_text() and (out / "report.html").exists()
    assert [path.name for path in tmp_path.iterdir()] == ["run"]


@pytest.mark.slow
@pytest.mark.parametrize("cause", [errno.ENOSPC, errno.EROFS])
def test_a_disk_that_takes_no_more_leaves_the_last_checkpoint(
    cause, run, tmp_path, gmgn, monkeypatch
):
    write, attempts = Path.write_bytes, []

    def fails_on_the_third(path, content):
        attempts.append(path)
        if len(attempts) == 3:
            write(path, content[:100])
            raise OSError(cause, "No room")
        return write(path, content)

    command = ["train", run / "d.nc", "--out", tmp_path / "run", *TINY]
    with monkeypatch.context() as patch:
        patch.setattr(progress, "CHECKPOINT_SECONDS", -1)
        patch.setattr(Path, "write_bytes", fails_on_the_third)
        status, _, errors = gmgn(*command)
    assert status == 2 and "No room" in errors and "--resume" in errors
    assert gmgn(*command, "--resume")[0] == 0
    assert relative(*(load_model(r)(PLANE.f[:, None]) for r in (run, tmp_path / "run"))) == 0


@pytest.mark.parametrize("suffix", ["nc", "zarr"])
def test_predict_matches_axes_by_name_and_writes_them(suffix, run, tmp_path, gmgn):
    turned = PLANE.labelled(["east", "north"]).transpose("north", "run", "east")
    turned.to_netcdf(tmp_path / "f.nc", engine="h5netcdf")
    command = ["predict", run, tmp_path / "f.nc", "--out", tmp_path / f"u.{suffix}"]
    assert [gmgn(*command, *flags)[0] for flags in ([], [], ["--force"])] == [0, 2, 0]
    u = xr.load_dataset(tmp_path / f"u.{suffix}")["u"]
    assert (u.dims, u.units, u["east"].units) == (("sample", "east", "north"), "K", "km")
    np.testing.assert_array_equal(u["north"], PLANE.axes[1])
    assert relative(u.values, load_model(run)(PLANE.f[:, None])[:, 0]) < 1e-5
    assert gmgn("evaluate", run, tmp_path / "f.nc")[1] == gmgn("evaluate", run, run / "d.nc")[1]


def test_predict_never_replaces_its_input(run, tmp_path, gmgn):
    np.save(file := tmp_path / "f.npy", PLANE.f)
    assert gmgn("predict", run, file, "--out", file, "--force")[0] == 2
    np.testing.assert_array_equal(np.load(file), PLANE.f)


def test_load_refuses_the_weights_of_another_domain(tmp_path):
    saved, f = GreenMGNet([20], [[0, 2]]), torch.randn(2, 1, 20)
    saved.save(tmp_path / "m.mdlus")
    with pytest.raises(InputError, match=r"20 points on \[0, 2\]"):
        GreenMGNet([20]).load(tmp_path / "m.mdlus")
    same = GreenMGNet(coordinates=[np.linspace(0, 2, 20)])
    same.load(tmp_path / "m.mdlus")
    assert torch.equal(same(f), saved(f))


@pytest.mark.parametrize(
    "build",
    [
        lambda: GreenMGNet([400], quadrature="computed"),
        lambda: GreenLearning([400], p=0.5),
        lambda: MLMI([400]).freeze(log_kernel(0.01)),
    ],
)
def test_changing_type_or_emptying_spoils_no_table_and_complex_f_is_linear(build):
    module, f = build(), torch.randn(2, 1, 400)
    u, state = module(f), {key: value.clone() for key, value in module.state_dict().items()}
    module.to_empty(device="cpu").load_state_dict(state)
    assert torch.equal(module(f), u)
    assert relative(module.type(torch.float64)(f), u) < 1e-5
    assert all(
        module.state_dict()[k].is_floating_point() == state[k].is_floating_point() for k in state
    )
    assert relative(torch.view_as_real(module(f * (1 + 2j))), torch.stack([u, 2 * u], -1)) < 1e-5


@pytest.mark.parametrize("name", ["run", "run.new"])
@pytest.mark.parametrize(
    "config",
    [
        "# format_version and sha256 are only words here\nlr: 0.1",
        "format_version: 2",
        "run: {format_version: 2, name: theirs}",
        "run: {format_version: 2, data: cifar, sha256: unknown}",
        "run: [format_version",
    ],
)
def test_another_tools_run_is_never_taken_for_ours(config, name, run, tmp_path, gmgn):
    theirs = {"config.yaml": config, "checkpoint.pt": "weights", "metrics.json": "{}"}
    if name == "run.new":
        shutil.copytree(run, tmp_path / "run")
    (tmp_path / name).mkdir()
    for file, text in theirs.items():
        (tmp_path / name / file).write_text(text)
    command = ["train", run / "d.nc", "--out", tmp_path / "run", *TINY]
    status, _, errors = gmgn(*command, "--force")
    assert status == 2 and "is not a run" in errors
    gmgn(*command, "--resume")
    assert {file.name: file.read_text() for file in (tmp_path / name).iterdir()} == theirs


@pytest.mark.parametrize("archive", ["version1.zip", "version2.zip"])
def test_force_replaces_a_run_of_each_release(archive, run, tmp_path, gmgn):
    shutil.unpack_archive(Path(__file__).parents[1] / "formats" / archive, tmp_path)
    out = tmp_path / "runs/plane"
    assert gmgn("train", run / "d.nc", "--out", out, *TINY, "--force")[0] == 0
    assert load_model(out).geometry.sources.shape == (9, 9)


@pytest.mark.parametrize("trouble", ["no git", "no commit"])
def test_a_model_is_saved_whatever_git_says(trouble, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    get_physicsnemo_pkg_info.cache_clear()
    if trouble == "no git":  # GitPython then fails to import
        monkeypatch.setitem(sys.modules, "git", None)
    else:
        (tmp_path / ".git/objects").mkdir(parents=True)
        (tmp_path / ".git/refs").mkdir()
        (tmp_path / ".git/HEAD").write_text("ref: refs/heads/main\n")
    model, f = GreenMGNet([20]), torch.randn(2, 1, 20)
    with pytest.raises((ImportError, ValueError)):
        physicsnemo.Module.save(model, "theirs.mdlus")
    model.save("ours.mdlus")
    assert torch.equal(load_model("ours.mdlus")(f), model(f))


def contents(folder):
    return {f.relative_to(folder): f.read_bytes() for f in folder.rglob("*") if f.is_file()}


@pytest.mark.skipif(sys.platform != "linux", reason="only Linux exchanges two folders in one step")
def test_a_kill_at_any_step_of_replacing_leaves_one_whole_run(run, tmp_path):
    """The state on disk is looked at before each change, as a kill there would leave it."""
    out = shutil.copytree(run, tmp_path / "run")
    (out / "figures").mkdir()
    (out / "figures/mine.txt").write_text("mine")
    draft = shutil.copytree(run, tmp_path / "run.new", ignore=shutil.ignore_patterns("d.nc"))
    for name in folder.CONFIG, folder.METRICS, folder.REPORT, folder.HISTORY:
        (draft / name).write_text((draft / name).read_text() + "\n")
    old = contents(out)
    new = old | contents(draft)
    states = []

    def look(frame, event, function):
        if event == "c_call" and function.__name__ in ("rename", "replace", "unlink", "rmdir"):
            states.append([old, new].index(contents(out)))

    replacing = folder.RunFolder(out, resume=True, force=False)
    replacing.locate()
    sys.setprofile(look)
    try:
        replacing.publish()
    finally:
        sys.setprofile(None)
    assert states == sorted(states) and set(states) == {0, 1}
    assert contents(out) == new and [path.name for path in tmp_path.iterdir()] == ["run"]


@pytest.mark.parametrize(
    "name", ["report.html", "history.json", "checkpoint.pt", "examples.zarr/notes.txt"]
)
def test_a_users_file_under_one_of_our_names_stays(name, run, tmp_path, gmgn):
    out = shutil.copytree(run, tmp_path / "run")
    (out / name).write_text("mine")
    before = contents(out)
    status, _, errors = gmgn("train", run / "d.nc", "--out", out, *TINY, "--force")
    assert status == 2 and "--force leaves it" in errors and contents(out) == before


@pytest.mark.parametrize(
    "command",
    [
        "train run/examples.zarr --out run",
        "train link.zarr --out run",
        "train run/d.nc --start run --out run",
        "import run/examples.zarr --out link.zarr",
        "predict run arrays --out arrays/f.npy",
        "predict run arrays/f.npy --out twin.npy",
    ],
)
def test_force_replaces_no_input(command, run, tmp_path, gmgn, monkeypatch):
    monkeypatch.chdir(tmp_path)
    shutil.copytree(run, "run")
    Path("link.zarr").symlink_to("run/examples.zarr")
    Path("arrays").mkdir()
    np.save("arrays/f.npy", PLANE.f)
    Path("twin.npy").hardlink_to("arrays/f.npy")
    before = contents(tmp_path)
    status, _, errors = gmgn(*command.split(), "--force")
    assert status == 2 and "would replace the input" in errors and contents(tmp_path) == before


FULL_DISK = """
import resource, signal, sys
import gmgn_plugin.api
from gmgn_plugin.cli import main
signal.signal(signal.SIGXFSZ, signal.SIG_IGN)
resource.setrlimit(resource.RLIMIT_FSIZE, (500, 500))
print([main([*command.split(), "--force"]) for command in sys.argv[1:]])
"""


@pytest.mark.slow
@pytest.mark.skipif(sys.platform == "win32", reason="it limits the size of files")
def test_a_full_disk_leaves_each_old_output_whole(run, tmp_path, gmgn, monkeypatch):
    monkeypatch.chdir(tmp_path)
    shutil.copytree(run, "run")
    commands = [f"predict run run/d.nc --out u{suffix}" for suffix in prediction.SUFFIXES]
    commands += ["import run/d.nc --out d.zarr", "report run --out a.html"]
    assert not any(gmgn(*command.split())[0] for command in commands)
    before = contents(tmp_path)
    done = subprocess.run(
        [sys.executable, "-c", FULL_DISK, *commands], capture_output=True, text=True
    )
    assert done.stdout.strip() == str([2] * len(commands)), done.stderr
    assert "Traceback" not in done.stderr and contents(tmp_path) == before


@pytest.mark.parametrize("name", ["metrics.json", "history.json"])
def test_a_report_names_the_file_that_lacks_something(name, run, tmp_path, gmgn):
    (shutil.copytree(run, tmp_path / "run") / name).write_text('{"format_version": 2}')
    status, _, errors = gmgn("report", tmp_path / "run", "--out", tmp_path / "a.html")
    assert status == 2 and f"{name} lacks" in errors
