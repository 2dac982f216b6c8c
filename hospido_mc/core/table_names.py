"""The names of a report's tables, which become files to input in LaTeX and their labels."""

import re
import unicodedata

LONGEST = 60  # characters
_NAME = re.compile(r"[a-z0-9][a-z0-9_-]*")
_DEVICE = re.compile(r"con|prn|aux|nul|com[0-9]|lpt[0-9]")  # which Windows allows no file to be
_NUMBERED = re.compile(r"(Table [A-Z]?\.?[0-9]+[a-z]?)[.:] +(.+)")


def table_file(name: str) -> str:
    """Return the name of a table's own file, relative to the result folder."""
    return f"tables/{name}.tex"


def is_table_file(file: str) -> bool:
    """Say whether a table's own file can have this name, which is relative to the folder."""
    name = file.removeprefix("tables/").removesuffix(".tex")
    return file == table_file(name) and is_safe_name(name)


def is_safe_name(name: str) -> bool:
    """Say whether this name serves as a file's on every system, and as a label in LaTeX."""
    return bool(_NAME.fullmatch(name)) and not _DEVICE.fullmatch(name)


def split_title(title: str) -> tuple[str, str]:
    """Return a title's opening number, such as 'Table 3', if it has one, and the rest of it."""
    numbered = _NUMBERED.fullmatch(title)
    return (numbered[1], numbered[2]) if numbered else ("", title)


def name_from(title: str) -> str:
    """Make a safe name from a title: 'table-3' if it opens with that number, or else its words."""
    number, words = split_title(title)
    text = re.sub(r"(?<!\w)-(?=[0-9.])", " minus ", number or words)
    plain = unicodedata.normalize("NFKD", text).encode("ascii", "ignore").decode().lower()
    name = "-".join(re.findall(r"[a-z0-9]+", plain))
    if len(name) > LONGEST:
        name = name[: LONGEST + 1].rpartition("-")[0]
    return name if is_safe_name(name) else "table"


def unused_name(name: str, taken: set[str]) -> str:
    """Return the name, with a number after it if it is among those that are taken."""
    candidate, number = name, 1
    while candidate in taken:
        number += 1
        candidate = f"{name}-{number}"
    return candidate
