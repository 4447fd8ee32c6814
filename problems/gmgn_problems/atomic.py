"""Writing files and folders so that they are either whole or absent."""

import os
import shutil
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from gmgn_problems.errors import InputError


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
    aside = Path(tempfile.mkdtemp(dir=path.parent, prefix=f"{path.name}.replaced-")) / path.name
    path.rename(aside)
    try:
        draft.rename(path)
    except BaseException:
        aside.rename(path)
        raise
    shutil.rmtree(aside.parent)
