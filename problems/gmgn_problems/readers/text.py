"""Text as Windows and spreadsheets save it."""

from pathlib import Path

from charset_normalizer import from_path

from gmgn_problems.errors import InputError

# In any other code page only titles can differ: numbers and keys are ASCII.
ENCODINGS = ["utf_8", "utf_16", "utf_16_le", "utf_16_be", "utf_32", "cp1252", "latin_1"]


def decode(path: Path) -> str:
    if not path.is_file():
        raise InputError(f"There is no file {path}. Check the path.")
    text = from_path(path, cp_isolation=ENCODINGS, threshold=1).best()
    if text is None:
        raise InputError(f"{path} is not text in a known encoding. Save it as UTF-8.")
    return str(text)
