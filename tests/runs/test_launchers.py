"""Ranks that `srun` or `mpirun` has started, by the variables that those set."""

import json
import os
import socket
import subprocess
import sys
from types import SimpleNamespace
from unittest.mock import patch

import pytest
from physicsnemo.distributed import DistributedManager

from gmgn_plugin import devices, train
from gmgn_plugin.launch import launch
from gmgn_problems import generate, save_dataset
from tests.pretend_gpu import pretend_gpu

IN_A_BATCH_SCRIPT = {"SLURM_NPROCS": 2, "SLURM_PROCID": 0, "SLURM_LOCALID": 0}


def by_srun(rank):
    own = {"SLURM_PROCID": rank, "SLURM_LOCALID": rank}
    return IN_A_BATCH_SCRIPT | own | {"SLURM_STEP_NODELIST": "localhost"}


def by_mpirun(rank):
    """From within a batch script, whose variables every rank inherits."""
    own = {"SIZE": 2, "RANK": rank, "LOCAL_RANK": rank}
    return IN_A_BATCH_SCRIPT | {f"OMPI_COMM_WORLD_{name}": value for name, value in own.items()}


def by_torchrun(rank):
    own = {"WORLD_SIZE": 2, "RANK": rank, "LOCAL_RANK": rank, "MASTER_ADDR": "localhost"}
    return by_srun(0) | own


def as_text(variables):
    return {name: str(value) for name, value in variables.items()}


def test_a_batch_script_runs_alone():
    with patch.dict(os.environ, as_text(IN_A_BATCH_SCRIPT)):
        assert launch() is None


@pytest.mark.parametrize("launcher", [by_srun, by_mpirun, by_torchrun])
def test_a_rank_that_sees_one_gpu_takes_that_and_can_use_the_cpu_too(launcher, monkeypatch):
    calls = []
    monkeypatch.setattr(DistributedManager, "get_available_backend", lambda: "nccl")
    monkeypatch.setattr(DistributedManager, "setup", lambda **given: calls.append(given))
    monkeypatch.setattr(DistributedManager, "__new__", lambda _: SimpleNamespace(rank=1))
    with patch.dict(os.environ, as_text(launcher(1))), pretend_gpu():
        devices.join_ranks()
    (given,) = calls
    assert [given[name] for name in ("rank", "world_size", "local_rank")] == [1, 2, 0]
    assert given["backend"] == "cpu:gloo,cuda:nccl"


NAMING_ITS_TRIALS = """
import sys
from gmgn_plugin.cli import main
from gmgn_plugin.fitting import trials

tried = trials.Contest.tried
trials.Contest.tried = lambda self, it: print("tried", it.name) or tried(self, it)
trials.LEAST_STEPS = 2
sys.exit(main(sys.argv[1:]))
"""


@pytest.mark.slow
@pytest.mark.parametrize("launcher", [by_srun, by_mpirun])
def test_two_ranks_share_the_trials_and_write_one_run(launcher, tmp_path, monkeypatch):
    store = tmp_path / "data.zarr"
    save_dataset(generate("poisson2d", grid=21, train=20, test=3, length_scale=0.6), store)
    settings = ["training.steps=40", "model.network.width=8", "model.network.compiled=false"]
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        port = probe.getsockname()[1]
    shared = {
        "MASTER_PORT": port,
        "GLOO_SOCKET_IFNAME": "lo0" if sys.platform == "darwin" else "lo",
    }
    command = [sys.executable, "-c", NAMING_ITS_TRIALS, "train", store, "--out", tmp_path / "run"]
    ranks = [
        subprocess.Popen(
            [*command, *settings],
            env=os.environ | as_text(shared | launcher(rank)),
            stdout=subprocess.PIPE,
            text=True,
        )
        for rank in range(2)
    ]
    try:
        first, second = (rank.communicate(timeout=300)[0] for rank in ranks)
    finally:
        for rank in ranks:
            rank.kill()
    assert [rank.returncode for rank in ranks] == [0, 0]
    assert first.startswith("tried laplace, computed\n") and "solution_error" in first
    assert second == "tried laplace, trapezoid\n"

    monkeypatch.setattr("gmgn_plugin.fitting.trials.LEAST_STEPS", 2)
    alone = train(store, overrides=settings)[1]
    together = json.loads((tmp_path / "run/metrics.json").read_text())
    losses = json.loads((tmp_path / "run/history.json").read_text())["loss"]
    assert losses[:4] == pytest.approx(alone["loss"][:4], rel=1e-4)  # later ones magnify rounding
    assert together["solution_error"] == pytest.approx(alone["solution_error"], rel=0.3)
