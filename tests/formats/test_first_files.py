"""A dataset, a run and a checkpoint of version 1 on a masked grid. Never regenerate them."""

import json
import shutil
from pathlib import Path

import numpy as np
import physicsnemo
import pytest
import torch

from gmgn_plugin import load_model, report, train
from gmgn_problems import open_dataset
from tests.truth import relative


@pytest.fixture
def stored(tmp_path):
    shutil.unpack_archive(Path(__file__).with_name("first_files.zip"), tmp_path)
    return tmp_path


def test_the_dataset(stored):
    tree, expected = open_dataset(stored / "data.zarr"), np.load(stored / "expected.npz")
    for name in ("test/f", "test/u", "mask", "kernel", "x1", "y2"):
        np.testing.assert_array_equal(tree[name], expected[name])


@pytest.mark.parametrize("name", ["run/model", "gl"])
def test_the_models(stored, name):
    expected, file = np.load(stored / "expected.npz"), stored / f"{name}.mdlus"
    for model in (load_model(file), physicsnemo.Module.from_checkpoint(file)):
        assert relative(model(torch.tensor(expected["test/f"])), expected[name]) < 1e-5


def test_the_finished_and_the_unfinished_run(stored):
    error = json.loads((stored / "run/metrics.json").read_text())["solution_error"]
    report.write_report(stored / "run", stored / "again.html")
    assert f"{error:.2e}" in (stored / "again.html").read_text("utf-8")
    _, history = train(stored / "data.zarr", out=stored / "unfinished", resume=True)
    assert history["solution_error"] == pytest.approx(error, rel=0.05)
