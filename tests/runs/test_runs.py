"""Run folders: resuming, locking, replacing, and opening other people's."""

import contextlib
import io
import json
import os
import shutil
import signal
import socket
import subprocess
import sys
import time
import zipfile
from unittest.mock import patch

import numpy as np
import pytest
import torch
from torch.nn.parallel import DistributedDataParallel

from gmgn_plugin import SampledLoss, design, finish, load_model, train
from gmgn_plugin.cli import stopping
from gmgn_plugin.fitting import descent, progress
from gmgn_plugin.runs.folder import RunFolder
from gmgn_plugin.runs.model_file import load_tensors
from gmgn_problems import from_arrays, generate
from tests.truth import box_mesh, square_pairs, string_pairs

SETTINGS = ["model=gl_aug", "training.steps=1000", "training.pairs=512", "model.network.width=16"]
TINY = ["model=gl_aug", "training.steps=10", "model.network.width=16"]


def same_weights(first, second):
    a, b = load_model(first).state_dict(), load_model(second).state_dict()
    return all(torch.equal(a[key], b[key]) for key in a)


@pytest.fixture(scope="module")
def uninterrupted(small_store, tmp_path_factory):
    path = tmp_path_factory.mktemp("whole") / "run"
    train(small_store, overrides=SETTINGS, out=path)
    return path


def interrupt(monkeypatch, after, *arguments, **options):
    """Train with a checkpoint at every step, and stop after some."""
    save, count = RunFolder.save_checkpoint, iter(range(after, -1, -1))

    def save_then_stop(folder, state):
        if not next(count):
            save(folder, state)
            raise KeyboardInterrupt

    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(progress, "CHECKPOINT_SECONDS", -1)
        patch.setattr(RunFolder, "save_checkpoint", save_then_stop)
        train(*arguments, **options)


@pytest.mark.slow
def test_a_real_process_that_is_stopped_twice_ends_where_it_would_have(
    small_store, uninterrupted, tmp_path, gmgn
):
    out = tmp_path / "run"
    script = "from gmgn_plugin.fitting import progress; progress.CHECKPOINT_SECONDS = 0.1\n"
    script += "import gmgn_plugin.__main__"
    command = [sys.executable, "-c", script, "train", small_store, "--out", out, *SETTINGS]

    def reached():
        if not out.exists():
            return 0
        state = load_tensors((out / "checkpoint.pt").read_bytes())
        if "model" in state:
            return 100 + len(state["model"]["origin"]["losses"])
        return len(state.get("trials", []))

    for stop, flags, point, status in (
        (signal.SIGTERM, [], 1, 130),  # while it chooses
        (signal.SIGKILL, ["--resume"], 300, -9),  # while it descends
    ):
        with subprocess.Popen([*command, *flags], stderr=subprocess.DEVNULL) as process:
            while reached() < point and process.poll() is None:
                time.sleep(0.05)
            process.send_signal(signal.SIGSTOP)
            second = gmgn("train", small_store, "--out", out, "--resume")
            process.send_signal(stop)
            process.send_signal(signal.SIGCONT)
        assert second[0] == 2 and "Another run" in second[2]
        assert process.returncode == status
    assert gmgn("train", small_store, "--out", out, "--resume")[0] == 0
    assert same_weights(out, uninterrupted)
    assert (out / "history.json").read_text() == (uninterrupted / "history.json").read_text()
    assert sorted(os.listdir(out)) == sorted(os.listdir(uninterrupted))


def test_a_stop_that_was_swallowed_comes_again(monkeypatch):
    monkeypatch.setattr(stopping, "REPEAT_SECONDS", 0.2)
    with pytest.raises(KeyboardInterrupt), stopping.stopping_on_sigterm():
        with contextlib.suppress(KeyboardInterrupt):
            signal.raise_signal(signal.SIGTERM)
        for _ in range(3000):
            time.sleep(0.01)


@pytest.mark.slow
def test_the_papers_minibatches_resume_too_and_the_config_repeats_the_run(
    small_store, tmp_path, monkeypatch
):
    settings = [
        *TINY,
        "recipe=paper",
        "model=gl_aug",
        "model.p=0.5",
        "training.batch_size=15",
        "seed=3",
    ]
    interrupt(monkeypatch, 4, small_store, overrides=settings, out=tmp_path / "a")
    train(small_store, overrides=settings, out=tmp_path / "a", resume=True)
    train(small_store, config=tmp_path / "a/config.yaml", out=tmp_path / "b")
    train(small_store, config=tmp_path / "a/config.yaml", overrides=["seed=4"], out=tmp_path / "c")
    assert same_weights(tmp_path / "a", tmp_path / "b")
    assert not same_weights(tmp_path / "a", tmp_path / "c")


class Trap:
    def __init__(self, path):
        self.path = str(path)

    def __reduce__(self):
        return os.mkdir, (self.path,)


def test_resume_says_plainly_why_it_will_not(small_store, tmp_path, monkeypatch, gmgn):
    out = tmp_path / "run"

    def refusal(*arguments, data=small_store):
        status, _, errors = gmgn("train", data, "--out", out, "--resume", *arguments)
        assert status == 2
        return errors

    assert "no checkpoint" in refusal()
    interrupt(monkeypatch, 3, small_store, overrides=TINY, out=out)
    assert "seed was 0, now 1" in refusal("seed=1")
    assert "dataset is not the one" in refusal(data="airy1d")
    file = out / "checkpoint.pt"
    content = bytearray(file.read_bytes())
    for position in range(len(content) // 2, len(content) // 2 + 400):
        content[position] ^= 1
    file.write_bytes(content)
    assert "damaged" in refusal()
    torch.save({"losses": Trap(tmp_path / "sprung")}, file)
    assert "damaged" in refusal()
    assert not (tmp_path / "sprung").exists()


def test_force_keeps_the_old_run_until_the_new_one_is_whole(
    small_store, uninterrupted, tmp_path, monkeypatch, gmgn
):
    out = shutil.copytree(uninterrupted, tmp_path / "run")
    assert "--force" in gmgn("train", small_store, "--out", out)[2]
    (tmp_path / "config.yaml").write_text("someone: else")
    assert "not a run" in gmgn("train", small_store, "--out", tmp_path, "--force")[2]
    (tmp_path / "config.yaml").unlink()
    interrupt(monkeypatch, 3, small_store, overrides=TINY, out=out, force=True)
    assert same_weights(out, uninterrupted)
    assert gmgn("train", small_store, "--out", out, "--resume")[0] == 0
    assert not same_weights(out, uninterrupted)
    assert os.listdir(tmp_path) == ["run"]
    assert "already finished" in gmgn("train", small_store, "--out", out, "--resume")[2]


@pytest.mark.parametrize("recipe", ["default", "paper"])
def test_a_loss_that_stops_being_finite_leaves_the_last_good_weights(
    recipe, small_store, tmp_path, gmgn
):
    settings = [*TINY, f"recipe={recipe}", "training.learning_rate=1e20"]
    status, _, errors = gmgn("train", small_store, "--out", tmp_path / "run", *settings)
    assert status == 1 and "stopped being finite" in errors
    assert load_model(tmp_path / "run")(torch.ones(1, 1, 65)).isfinite().all()


@pytest.mark.parametrize("member", ["args.json", "model.pt"])
def test_a_strangers_model_can_import_and_run_nothing(
    member, small_store, uninterrupted, tmp_path, gmgn
):
    torch.save(Trap(tmp_path / "sprung"), pickled := io.BytesIO())
    forged = {
        "args.json": json.dumps({"__name__": "Any", "__module__": "this", "__args__": {}}),
        "model.pt": pickled.getvalue(),
    }
    with (
        zipfile.ZipFile(uninterrupted / "model.mdlus") as old,
        zipfile.ZipFile(tmp_path / "model.mdlus", "w") as new,
    ):
        for name in old.namelist():
            new.writestr(name, forged[name] if name == member else old.read(name))
    assert gmgn("evaluate", tmp_path, small_store)[0] == 2
    assert "this" not in sys.modules and not (tmp_path / "sprung").exists()


RANKS = """
import sys, torch, gmgn_plugin, gmgn_problems
from gmgn_plugin.cli import main
from tests.runs.test_runs import error_in_2d, error_in_the_open, first_gradients
from physicsnemo.distributed import DistributedManager
DistributedManager.initialize()
gradients = first_gradients()
if DistributedManager().rank == 0:
    torch.save(gradients, sys.argv[1])
in_2d, in_the_open = error_in_2d(), error_in_the_open(sys.argv[1] + ".run")
if DistributedManager().rank == 0:
    print("in 2D:", in_2d, in_the_open)
sys.exit(main(sys.argv[2:]))
"""


def error_in_2d():
    """The sum of those on a grid, and on a mesh with complex values."""
    nodes, cells = box_mesh(12)
    f, u = square_pairs(12, nodes, modes=2)
    trees = (
        generate("poisson2d", grid=23, train=12, test=3, length_scale=0.6),
        from_arrays(f, (1 + 2j) * u, points=nodes, cells=cells),
    )
    settings = ["training.steps=30", "model.network.width=8", "model.network.compiled=false"]
    settings.append("training.optimizer=adam")  # SOAP's first eigenvectors magnify rounding
    return sum(
        train(tree, overrides=settings, progress=False)[1]["solution_error"] for tree in trees
    )


def first_gradients():
    tree, gradients = generate("poisson2d", grid=11, train=6, test=0), []

    def keep_the_gradient(descent, loss, *_):
        loss(0).backward()
        gradients.append(torch.cat([p.grad.flatten() for p in descent.model.parameters()]))
        raise StopIteration

    paper = ["recipe=paper", "training.steps=9"]
    for settings in ["training.pairs=1100", "training.steps=9"], paper, [*paper, "model=gl"]:
        with patch.object(descent.Descent, "run", keep_the_gradient), pytest.raises(StopIteration):
            train(tree, overrides=settings, progress=False)
    return gradients


def error_in_the_open(out):
    """Of complex pairs, by a loop of the user's own."""
    x = np.linspace(0, 1, 33)
    data = from_arrays(*string_pairs(x, np.full(16, 2 + 0.5j), modes=8))
    model = design(data, ["model.network.kernel=augnn", "training.steps=9"])
    wrapped = DistributedDataParallel(model) if torch.distributed.is_initialized() else model
    loss = SampledLoss(wrapped, data, pairs=400)
    optimizer = torch.optim.Adam(model.parameters(), 3e-3)
    for step in range(40):
        optimizer.zero_grad()
        loss(step).backward()
        optimizer.step()
    return finish(wrapped, data, out)["solution_error"]


@pytest.mark.slow
def test_two_ranks_get_the_gradient_and_the_accuracy_of_one(small_store, tmp_path, request):
    settings = ["training.steps=40", "training.pairs=2000"]
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        port = probe.getsockname()[1]
    launch = [
        "-m",
        "torch.distributed.run",
        "--nproc_per_node=2",
        "--master_addr=127.0.0.1",
        f"--master_port={port}",
    ]
    program = ["--no-python", sys.executable, "-c", RANKS, tmp_path / "gradients.pt"]
    printed = subprocess.check_output(
        [
            sys.executable,
            *launch,
            *program,
            "train",
            small_store,
            "--out",
            tmp_path / "run",
            *settings,
        ],
        env=os.environ | {"GLOO_SOCKET_IFNAME": "lo0" if sys.platform == "darwin" else "lo"},
        cwd=request.config.rootpath,
        text=True,
        timeout=300,
    )
    for two, one in zip(torch.load(tmp_path / "gradients.pt"), first_gradients(), strict=True):
        assert (two - one).norm() < 1e-4 * one.norm()
    in_2d, in_the_open = map(float, printed.split("in 2D:")[1].split()[:2])
    assert in_2d == pytest.approx(error_in_2d(), rel=0.02)
    assert in_the_open == pytest.approx(error_in_the_open(None), rel=0.05)
    assert load_model(tmp_path / "gradients.pt.run").is_complex
    assert printed.count("solution_error") == 1
    error = json.loads((tmp_path / "run/metrics.json").read_text())["solution_error"]
    alone = train(small_store, overrides=settings)[1]["solution_error"]
    assert error == pytest.approx(alone, rel=0.05)
