"""Files of each format version keep opening whole. write.py made them: never regenerate them."""

import json
import shutil
import zipfile
from pathlib import Path

import numpy as np
import physicsnemo
import pytest
import torch

from gmgn_plugin import load_model, report, train
from gmgn_plugin.compat.upgrades import read_config, upgraded_checkpoint
from gmgn_problems import open_dataset
from gmgn_problems.loading import as_dataset
from tests.formats import write
from tests.truth import relative

ARCHIVES = sorted(Path(__file__).parent.glob("version*.zip"))


def each(folder, names):
    """Parametrises over the archives, and those of `names` that each has in `folder`."""
    cases = [
        pytest.param(archive, name, id=f"{archive.stem}-{name}")
        for archive in ARCHIVES
        for name in sorted(names)
        if (zipfile.Path(archive) / folder / name).exists()
    ]
    return pytest.mark.parametrize(("stored", "run"), cases, indirect=["stored"])


@pytest.fixture(scope="module")
def stored(request, tmp_path_factory):
    """Unpacked once. No test changes a folder in it that another reads."""
    folder = tmp_path_factory.getbasetemp() / request.param.stem
    if not folder.exists():
        shutil.unpack_archive(request.param, folder)
    return folder


every_archive = pytest.mark.parametrize("stored", ARCHIVES, indirect=True, ids=lambda p: p.stem)


def store_of(stored, run):
    return stored / f"data/{write.RUNS[run][0]}.zarr"


def history_of(run):
    return json.loads((run / "metrics.json").read_text()) | json.loads(
        (run / "history.json").read_text()
    )


@every_archive
def test_the_datasets(stored):
    trees = write.datasets()
    for name in (store.stem for store in stored.glob("data/*.zarr")):
        tree = trees[name]
        opened = open_dataset(stored / f"data/{name}.zarr")
        for path in ("train/f", "train/u", "test/f", "test/u"):
            assert opened[path].dims == tree[path].dims
            atol = 1e-4 * np.abs(tree[path].values).max(initial=0)
            np.testing.assert_allclose(opened[path], tree[path], rtol=0, atol=atol)
        for coordinate in set(tree.variables) - {"kernel", "kernel_row"}:
            np.testing.assert_allclose(opened[coordinate], tree[coordinate])


@each("runs", write.RUNS)
def test_a_model_computes_what_it_did(stored, run):
    expected, file = np.load(stored / "expected.npz"), stored / "runs" / run / "model.mdlus"
    f = write.sources(store_of(stored, run))
    for model in (load_model(file), physicsnemo.Module.from_checkpoint(file)):
        outputs = write.outputs(model, f)
        keys = [name.split()[1] for name in expected if name.split()[0] == run]
        assert len(keys) >= 3
        for key in keys:
            assert relative(outputs[key], expected[f"{run} {key}"]) < 2e-5, key


@every_archive
def test_the_bare_kernel_and_sum(stored):
    modules = (physicsnemo.Module.from_checkpoint(stored / f"{n}.mdlus") for n in ("AugNN", "MLMI"))
    for key, values in write.bare_outputs(*modules).items():
        assert relative(values, np.load(stored / "expected.npz")[key]) < 1e-5


@pytest.mark.slow
@each("runs", ["mask", "sensors", "paper"])
def test_the_commands_take_a_run(stored, run, tmp_path, gmgn):
    folder, store = stored / "runs" / run, store_of(stored, run)
    error = history_of(folder)["solution_error"]
    report.write_report(folder, tmp_path / "report.html")
    assert f"{error:.2e}" in (tmp_path / "report.html").read_text("utf-8")
    evaluated = json.loads(gmgn("evaluate", folder, store, "--json")[1])
    assert evaluated["solution_error"] == pytest.approx(error, rel=1e-3)
    assert gmgn("predict", folder, store, "--out", tmp_path / "u.npy")[0] == 0
    expected = np.load(stored / "expected.npz")[f"{run} frozen"]
    if order := as_dataset(store).file_orders.get("u"):  # predict follows the user's file
        expected = expected[..., np.argsort(order.flat)]
    assert relative(np.load(tmp_path / "u.npy"), expected) < 2e-5
    assert "already finished" in gmgn("train", store, "--out", folder, "--resume")[2]


def net_error(history, like=None):
    """The error that every version takes net of the offset, if the old run has that."""
    return history[
        "response_error" if (like or history).get("response_error") else "solution_error"
    ]


def is_todays_default(folder):
    """Such a run may take other steps than it did, as the default recipe improves."""
    return read_config(folder / "config.yaml")["training"]["protocol"] == "solved"


@pytest.mark.slow
@each("runs", write.RUNS.keys() - {"trials"})
def test_a_runs_config_repeats_it(stored, run):
    folder = stored / "runs" / run
    old = history_of(folder)
    _, new = train(store_of(stored, run), config=folder / "config.yaml")
    if is_todays_default(folder) and "training.steps=12" not in write.RUNS[run][1]:
        assert net_error(new, old) < max(1.5 * net_error(old), 1e-6)
        assert new["chosen"]["kernel"] in (old["chosen"]["kernel"], "shifted")
        return
    # The tolerances allow for another processor's rounding, which training magnifies.
    np.testing.assert_allclose(new["loss"], old["loss"], rtol=1e-2, atol=1e-12)
    tolerance = 2e-2
    if is_todays_default(folder):  # its last solve may differ, and so may a false offset
        tolerance = 0.2
        if old["chosen"].get("levels") == 0:  # the dense sum has no use for it
            del old["chosen"]["correction_range"]
        assert new["chosen"].pop("offset") <= old["chosen"].pop("offset")
    assert net_error(new, old) == pytest.approx(net_error(old), rel=tolerance, abs=1e-7)
    assert old["chosen"].items() <= new["chosen"].items()


@pytest.mark.slow
@each("stopped", write.STOPPED)
def test_a_stopped_run_ends_as_the_whole_one_did(stored, run):
    run, folder = write.STOPPED[run][0], stored / "stopped" / run
    state = upgraded_checkpoint(torch.load(folder / "checkpoint.pt"), folder)
    done = len(state["model"]["origin"]["losses"]) if "model" in state else 0
    settings, whole = write.RUNS[run][1], history_of(stored / "runs" / run)
    settings = settings if "recipe=paper" in settings else [*settings, "recipe=default"]
    _, resumed = train(store_of(stored, run), overrides=settings, out=folder, resume=True)
    assert done < len(resumed["loss"])
    if done or not is_todays_default(folder):  # else it chooses again, by today's rule
        assert len(resumed["loss"]) == len(whole["loss"])
        first = np.s_[: done + 4]
        np.testing.assert_allclose(resumed["loss"][first], whole["loss"][first], rtol=1e-2)
    assert resumed["chosen"]["features"] == whole["chosen"]["features"]
    assert net_error(resumed, whole) < 1.5 * net_error(whole)
