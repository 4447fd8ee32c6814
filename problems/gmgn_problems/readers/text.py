"""Text as Windows and spreadsheets save it."""

import codecs
from collections.abc import Iterator
from pathlib import Path

from gmgn_problems.errors import InputError


def _encoding(path: Path) -> str:
    """By the byte-order mark, or else by the first bytes."""
    if not path.is_file():
        raise InputError(f"There is no file {path}. Check the path.")
    with path.open("rb") as file:
        start = file.read(2**16)
    if start.startswith((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE)):
        return "utf-32"
    if start.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        return "utf-16"
    if b"\0" in start[:2]:
        return "utf-16-be" if start[0] == 0 else "utf-16-le"
    try:
        codecs.getincrementaldecoder("utf-8")().decode(start)
    except UnicodeDecodeError:
        # In a legacy code page only titles and comments can differ: numbers and keys are ASCII.
        return "cp1252"
    return "utf-8-sig"


def lines_of(path: Path) -> Iterator[str]:
    """Without their ends, of whichever kind."""
    with path.open(encoding=_encoding(path), errors="replace") as file:
        for line in file:
            yield line.rstrip("\n\x1a").lstrip("\ufeff")


def decode(path: Path) -> str:
    return "".join(f"{line}\n" for line in lines_of(path))
