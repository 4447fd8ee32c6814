"""Old files do not depend on today's defaults, and only newer files are refused."""

import json
import shutil
import zipfile
from pathlib import Path

import pytest

from gmgn_plugin import load_model, train
from gmgn_plugin.compat.upgrades import read_config
from gmgn_plugin.config import compose
from gmgn_plugin.config.file import leaves, with_values
from gmgn_plugin.runs.folder import read_json
from gmgn_problems import InputError, open_dataset
from gmgn_problems.formats import DATASET, MODEL, RUN, Format
from gmgn_problems.loading import as_dataset


@pytest.fixture
def stored(tmp_path):
    shutil.unpack_archive(Path(__file__).with_name("version1.zip"), tmp_path)
    return tmp_path


def test_no_default_shows_through_an_old_config(stored, monkeypatch):
    """This fails for a new key until an upgrade gives it the value that old runs need."""
    real = compose._compose

    def every_default_changed(overrides):
        config = real(overrides)
        return with_values(config, {k: "changed" for k, _ in leaves(config) if k in compose.RULES})

    files = list(stored.glob("*/*/config.yaml"))
    assert len(files) == 17
    for file in files:
        expected = compose.make_config(base=read_config(file))
        with monkeypatch.context() as patch:
            patch.setattr(compose, "_compose", every_default_changed)
            assert compose.make_config(base=read_config(file)) == expected


def test_a_format_reads_every_version_up_to_its_own():
    assert [Format("run", 3).readable(version, "it") for version in (1, "2", 3)] == [1, 2, 3]
    for version, message in (4, "newer"), ("10", "newer"), (0, "no valid"), (None, "no valid"):
        with pytest.raises(InputError, match=message):
            Format("run", 3).readable(version, "it")


def test_newer_files_ask_for_a_newer_release(stored):
    run, store = stored / "runs/line", stored / "data/line.zarr"
    tree = open_dataset(store)
    tree.attrs["gmgn_format_version"] = DATASET.version + 1
    with zipfile.ZipFile(run / "model.mdlus") as old, zipfile.ZipFile(run / "m.mdlus", "w") as new:
        newer = json.dumps({"mdlus_file_version": str(MODEL.version + 1)})
        for name in old.namelist():
            new.writestr(name, newer if name == "metadata.json" else old.read(name))
    (run / "metrics.json").write_text(json.dumps({"format_version": RUN.version + 1}))
    config = run / "config.yaml"
    config.write_text(config.read_text().replace("version: 1", f"version: {RUN.version + 1}"))
    for job in (
        lambda: as_dataset(tree),
        lambda: load_model(run / "m.mdlus"),
        lambda: read_json(run / "metrics.json"),
        lambda: train(store, config=config),
    ):
        with pytest.raises(InputError, match="newer than .* Upgrade greenmgnet"):
            job()
