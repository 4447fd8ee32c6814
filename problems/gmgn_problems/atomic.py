"""Writing files and folders so that they are either whole or absent."""

import ctypes
import os
import shutil
import sys
import tempfile
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path

from gmgn_problems.errors import InputError

# Linux's renameat2: paths count from the working folder, and the two change places.
AT_FDCWD = -100
RENAME_EXCHANGE = 2


def require_no_input(path: Path, inputs: Iterable[str | Path]) -> None:
    """Refuse to replace a path that is one of the inputs, or holds one, by any name or link."""
    for given in map(Path, inputs):
        places = given.resolve(), *given.resolve().parents, *given.absolute().parents
        if path.exists() and given.exists() and any(map(path.samefile, places)):
            raise InputError(
                f"Writing {path} would replace the input {given}, which --force never does. "
                "Choose another --out."
            )


def require_absent(path: Path, force: bool) -> None:
    if path.exists() and not force:
        raise InputError(f"{path} already exists. Choose another path, or pass --force.")


@contextmanager
def staged(path: Path) -> Iterator[Path]:
    """Yield a scratch path to write; it replaces `path` only if the block succeeds."""
    path = path.resolve()
    path.parent.mkdir(parents=True, exist_ok=True)
    with tempfile.TemporaryDirectory(dir=path.parent, prefix=f".{path.name}.") as scratch:
        draft = Path(scratch) / path.name
        yield draft
        if draft.is_file():
            with draft.open("r+b") as file:
                os.fsync(file.fileno())
        replace(draft, path)


def replace(draft: Path, path: Path) -> None:
    """Move `draft` to `path`. A folder that is in the way is deleted only afterwards."""
    if not (draft.is_dir() and path.is_dir()):
        draft.replace(path)
        return
    if _exchanged(draft, path):
        shutil.rmtree(draft)
        return
    aside = Path(tempfile.mkdtemp(dir=path.parent, prefix=f"{path.name}.replaced-")) / path.name
    path.rename(aside)
    try:
        draft.rename(path)
    except BaseException:
        aside.rename(path)
        raise
    shutil.rmtree(aside.parent)


def _exchanged(first: Path, second: Path) -> bool:
    """In one step, so that no kill finds the path empty; False if the system cannot."""
    if sys.platform != "linux" or not hasattr(library := ctypes.CDLL(None), "renameat2"):
        return False
    return library.renameat2(AT_FDCWD, bytes(first), AT_FDCWD, bytes(second), RENAME_EXCHANGE) == 0
