"""Paths and names that mean different things on different systems."""

import os
import re
import sys
import unicodedata
from pathlib import Path

# Windows keeps these names for devices, in any letter case and whatever follows a dot.
_DEVICE = re.compile(r"(aux|con|nul|prn|(com|lpt)[1-9¹²³]) *(\..*)?", re.IGNORECASE)


def expand_home(path: str | os.PathLike[str]) -> str:
    """Replace a leading ~ by the home folder, which the shells of Windows do not do."""
    text = os.fspath(path)
    if sys.platform == "win32" and not re.match(r"~($|[/\\])", text):
        return text  # Python would take a file ~panel.csv for the home of a user panel.csv
    return os.path.expanduser(text)


def folder_name(name: str) -> str:
    """Return the folder name for a study, which is its own name unless Windows would refuse it."""
    if sys.platform != "win32":
        return name
    name = name.rstrip(". ")
    return f"study-{name}" if _DEVICE.fullmatch(name) else name


def is_same_file(one: Path, other: Path) -> bool:
    """Return whether two paths lead to one ordinary file, or will do so once it is written."""
    try:
        return os.path.samefile(one, other) and os.path.isfile(one)
    except OSError:
        return _full_name(one) == _full_name(other)


def _full_name(path: Path) -> str:
    """Return the path with its links resolved, in lower case on systems that ignore case."""
    name = os.path.realpath(path)
    if sys.platform in ("win32", "darwin"):
        return unicodedata.normalize("NFC", name).lower()
    return name
