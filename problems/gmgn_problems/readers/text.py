"""Text as Windows and spreadsheets save it."""

import codecs
from pathlib import Path

from gmgn_problems.errors import InputError


def decode(path: Path) -> str:
    """The file's text, by its byte-order mark or else its bytes, with plain line ends."""
    if not path.is_file():
        raise InputError(f"There is no file {path}. Check the path.")
    raw = path.read_bytes()
    if raw.startswith((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE)):
        encoding = "utf-32"
    elif raw.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        encoding = "utf-16"
    elif b"\0" in raw[:2]:
        encoding = "utf-16-be" if raw[0] == 0 else "utf-16-le"
    else:
        encoding = "utf-8-sig"
    # In a legacy code page only titles and comments can differ: numbers and keys are ASCII.
    text = raw.decode(encoding, errors="replace")
    return text.replace("\r\n", "\n").replace("\r", "\n").rstrip("\x1a")
