import logging
import os
from pathlib import Path

import pytest
import torch
from filelock import FileLock
from hypothesis import HealthCheck, settings

from gmgn_plugin import train
from gmgn_plugin.cli import main
from gmgn_problems import generate, save_dataset

# Rounding depends on the number of threads, and short trainings magnify it.
os.environ["OMP_NUM_THREADS"] = "1"
torch.set_num_threads(1)

settings.register_profile(
    "seeded",
    derandomize=True,
    deadline=None,
    max_examples=25,
    database=None,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("seeded")


@pytest.fixture(autouse=True)
def seeded():
    torch.manual_seed(0)


@pytest.fixture
def three_threads():
    torch.set_num_threads(3)
    yield
    torch.set_num_threads(1)


@pytest.fixture
def gmgn(capsys):
    """Runs the command in this process, and gives (status, stdout, stderr)."""

    def run(*arguments):
        capsys.readouterr()
        return main([str(argument) for argument in arguments]), *capsys.readouterr()

    return run


@pytest.fixture(scope="session")
def greenlearning():
    if "GMGN_GREENLEARNING_DATA" not in os.environ:
        pytest.skip("set GMGN_GREENLEARNING_DATA to the folder of GreenLearning's datasets")
    return Path(os.environ["GMGN_GREENLEARNING_DATA"])


@pytest.fixture(scope="session")
def solver_files():
    if "GMGN_SOLVER_FILES" not in os.environ:
        pytest.skip("set GMGN_SOLVER_FILES to the folder of files from DOLFINx, Exodus and VTK")
    return Path(os.environ["GMGN_SOLVER_FILES"])


@pytest.fixture
def said(caplog):
    with caplog.at_level(logging.INFO, "gmgn"):
        yield caplog


@pytest.fixture(scope="session")
def small_store(tmp_path_factory):
    path = tmp_path_factory.mktemp("data") / "small.zarr"
    save_dataset(generate("poisson1d", grid=65, train=40, test=10, length_scale=0.05), path)
    return path


@pytest.fixture(scope="session")
def shared_run(tmp_path_factory):
    """Trains once for all of xdist's workers."""
    folder = tmp_path_factory.getbasetemp()
    folder = folder.parent if "PYTEST_XDIST_WORKER" in os.environ else folder

    def run(problem, overrides=(), **options):
        with FileLock(folder / f"{problem}.training"):
            if not (folder / f"{problem}.done").exists():
                data = generate(problem, **options) if options else problem
                train(data, overrides=overrides, out=folder / problem)
                (folder / f"{problem}.done").touch()
        return folder / problem

    return run


@pytest.fixture(scope="session")
def poisson_run(shared_run):
    """The paper's problem, with the default recipe."""
    return shared_run("poisson1d")


@pytest.fixture(scope="session")
def darcy_run(shared_run):
    return shared_run("darcy2d", ["training.steps=250"], grid=25, train=100, test=10)
