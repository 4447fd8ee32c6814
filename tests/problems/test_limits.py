"""Input past a limit is refused before it is unpacked, and long work shows that it goes on."""

import json
import subprocess
import sys
import threading
import zipfile

import h5py
import netCDF4
import numpy as np
import pytest
import zarr

from gmgn_problems import InputError, from_arrays, generate, open_dataset, progress, save_dataset
from gmgn_problems.limits import SETTING

# Any of these would take gigabytes, or minutes, if it were read.
UNDER_CAPS = """
import json, resource, sys, time
import netCDF4, openpyxl, psutil, pyvista
from gmgn_problems import InputError, open_dataset
resource.setrlimit(resource.RLIMIT_AS, [psutil.Process().memory_info().vms + 2**30] * 2)
messages = {}
for path in sys.argv[1:]:
    resource.setrlimit(resource.RLIMIT_CPU, (int(time.process_time()) + 4, -1))
    try:
        open_dataset(path)
    except InputError as error:
        messages[path] = str(error)
print(json.dumps(messages))
"""


def declared_in_hdf5(shape):
    def write(path):
        with h5py.File(path, "w") as file:
            for name in "fu":
                file.create_dataset(name, shape, "f4", chunks=True)

    return write


def declared_in_npz(path):
    with zipfile.ZipFile(path, "w") as archive:
        for name in "fu":
            with archive.open(f"{name}.npy", "w") as member:
                header = {"descr": "<f8", "fortran_order": False, "shape": (20, 2000, 2000)}
                np.lib.format.write_array_header_1_0(member, header)


def many_channels(path):
    with netCDF4.Dataset(path, "w") as file:
        sizes = {"sample": 1000, "channel": 500, "x": 1000}
        dims = [file.createDimension(*item) for item in sizes.items()]
        for name in "fu":
            file.createVariable(name, "f8", dims, chunksizes=(1, 1, 1000))


def text_of(size):
    def write(path):
        with path.open("wb") as file:
            file.write(b"1,2,3,4\n" * 10_000)
            file.truncate(size)  # which takes no room on the disk

    return write


def declared_in_zip(member, size):
    def write(path):
        with zipfile.ZipFile(path, "w") as archive:
            archive.writestr("xl/workbook.xml", "")
            archive.writestr(member, "")
            archive.getinfo(member).file_size = size

    return write


def declared_in_vtu(path):
    piece = '<Piece NumberOfPoints="900000000" NumberOfCells="1"/>'
    path.write_text(f'<VTKFile type="UnstructuredGrid"><UnstructuredGrid>{piece}')


def declared_in_a_store(path):
    save_dataset(generate("poisson1d", grid=9, train=3, test=1), path)
    for name in "fu":
        zarr.open_array(path / "train" / name).resize((50_000_000, 1, 9))


TOO_LARGE = {
    "points.h5": declared_in_hdf5((20, 2000, 2000)),
    "points.npz": declared_in_npz,
    "points.vtu": declared_in_vtu,
    "samples.h5": declared_in_hdf5((5_000_000, 65)),
    "samples.zarr": declared_in_a_store,
    "channels.nc": many_channels,
    "bytes.h5": declared_in_hdf5((100_000, 300, 300)),
    "bytes.csv": text_of(20 * 10**9),
    "bytes.pt": declared_in_zip("a/data.pkl", 10**11),
    "cells.csv": text_of(10**9),
    "cells.xlsx": declared_in_zip("xl/worksheets/sheet1.xml", 10**10),
}


@pytest.mark.skipif(sys.platform != "linux", reason="it caps memory, and writes sparse files")
def test_each_limit_holds_under_a_cap_on_memory_and_time(tmp_path):
    for name, write in TOO_LARGE.items():
        write(tmp_path / name)
    command = [sys.executable, "-c", UNDER_CAPS, *TOO_LARGE]
    done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    messages = json.loads(done.stdout)
    for name in TOO_LARGE:
        assert f"{name.partition('.')[0]}, and the limit is" in messages[name]
        assert SETTING in messages[name]


def test_one_setting_raises_the_limits(monkeypatch):
    f = np.random.default_rng(0).random((3, 100, 5))
    with pytest.raises(InputError, match=f"100 channels, and the limit is 64.*{SETTING}=2"):
        from_arrays(f, f, channel_axis="first")
    monkeypatch.setenv(SETTING, "2")
    assert from_arrays(f, f, channel_axis="first")["train/f"].shape[1] == 100
    monkeypatch.setenv(SETTING, "more")
    with pytest.raises(InputError, match="Give a number"):
        from_arrays(f, f)


def test_slow_reading_shows_progress_and_quick_reading_none(tmp_path, monkeypatch, capsys):
    f = np.random.default_rng(0).random((8, 20))
    np.savez(tmp_path / "d.npz", f=f, u=f)
    open_dataset(tmp_path / "d.npz")
    assert "reading" not in capsys.readouterr().err

    load, shown = np.load, threading.Event()
    display = progress.tqdm.display
    monkeypatch.setattr(progress, "QUIET_SECONDS", 0.01)
    monkeypatch.setattr(progress.tqdm, "display", lambda *a, **k: (display(*a, **k), shown.set()))
    monkeypatch.setattr(np, "load", lambda *a, **k: shown.wait(60) and load(*a, **k))
    open_dataset(tmp_path / "d.npz")
    assert "d.npz [00:0" in capsys.readouterr().err
