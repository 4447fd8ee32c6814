"""Binary files of named arrays. Nothing in them is evaluated, or loaded before its size is known.

A file's kind is told by its first bytes, whatever its suffix.
"""

import zipfile
from pathlib import Path

import h5py

from gmgn_problems.errors import InputError
from gmgn_problems.limits import require_within
from gmgn_problems.readers.containers import hdf5, matlab, netcdf, numpy_files, torch_file, zarrs
from gmgn_problems.readers.variables import Variables
from gmgn_problems.store import is_zarr

ZIP = b"PK\x03\x04"
SUFFIXES = (".npz", ".mat", ".h5", ".hdf5", ".nc", ".pt")
FORMATS = ".npz, .npy, .mat, .h5, .nc, .zarr, .pt, .uff, .xlsx, .csv or a mesh file"
_SAVE_AS_NPZ = "Load it in Python and save its arrays with numpy.savez."
# By first bytes: what a file that gmgn does not read is, and how to convert it.
_OTHER_FORMATS = {
    (b"# Created by Octave", b"Octave-1", b"# name:"): "Octave's own format. Use save -v7.",
    (b"\x80\x02", b"\x80\x03", b"\x80\x04", b"\x80\x05"): (
        f"a pickle, which could run code when opened. {_SAVE_AS_NPZ}"
    ),
    (b"\x1f\x8b", b"BZh", b"\xfd7zXZ", b"7z\xbc\xaf", b"Rar!"): "compressed. Unpack it first.",
    (b"\xd0\xcf\x11\xe0",): "an old or protected Excel workbook. Save it as plain .xlsx or CSV.",
    (b"PAR1", b"ARROW1"): "a Parquet or Arrow table. Save it as CSV, with DataFrame.to_csv.",
    (b"\x0e\x03\x13\x01",): "an HDF4 file. Convert it with h4toh5.",
    (b"version https://git-lfs",): "a Git LFS pointer, not the data. Run git lfs pull.",
    (b"<!DOCTYPE", b"<!doctype", b"<html"): "a web page, not the data. Download the file again.",
    (b"{", b"["): f"JSON or other text. {_SAVE_AS_NPZ}",
}


def first_bytes(path: Path) -> bytes:
    if not path.is_file():
        return b""
    with path.open("rb") as file:
        return file.read(128)


def open_container(path: Path, name: str) -> Variables | None:
    """None if the file is no container. One array that has no name gets `name`."""
    start = first_bytes(path)
    if is_zarr(path) or (path / ".zarray").exists():
        return zarrs.read(path, name)
    if start.startswith(b"\x93NUMPY"):
        return numpy_files.read_npy(path, name)
    if start.startswith(ZIP):
        return _read_zip(path, name)
    if start.startswith((b"CDF\x01", b"CDF\x02", b"CDF\x05")):
        return netcdf.read(path)
    if start.startswith(b"MATLAB") and b"MAT-file" in start or matlab.is_version_4(start):
        return matlab.read(path)
    if path.is_file() and h5py.is_hdf5(path):
        return hdf5.read(path)
    return None


def refuse_other_format(path: Path) -> None:
    """If the file is of a kind that is known and not read, say how to convert it."""
    start = first_bytes(path)
    for magic, what in _OTHER_FORMATS.items():
        is_a_title = start[:1] in b"[{" and path.suffix.lower() != ".json"
        if start.startswith(magic) and not is_a_title:
            raise InputError(f"{path} is {what}")


def _read_zip(path: Path, name: str) -> Variables | None:
    with zipfile.ZipFile(path) as archive:
        sizes = {member.filename: member.file_size for member in archive.infolist()}
    if any(member.endswith(".npy") for member in sizes):
        return numpy_files.read_npz(path, name)
    require_within("bytes", sum(sizes.values()), f"{path}, once unpacked,")
    if any(member.endswith("/data.pkl") for member in sizes):
        return torch_file.read(path, name)
    if "xl/workbook.xml" in sizes:
        return None
    raise InputError(f"{path} is a zip file but not an .npz. Unpack it, and give {FORMATS}.")
