"""Writing files so that a crash loses nothing, and CSV that spreadsheets read as data."""

import itertools
import math
import os
import re
import secrets
import stat
import sys
import time
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import IO, Any

from hospido_mc.errors import McsimError
from hospido_mc.io import ledger

_PARTIAL = re.compile(r"\.(.+)\.[0-9]+\.partial")
# A cell is quoted if it has a comma, a line end, or what some readers take for a separator or for
# padding.
_NEEDS_QUOTES = re.compile(r'[,"\r\n;\t]|^ | $')
_PAUSES = (0.01, 0.05, 0.1, 0.2, 0.4, 0.6, 0.8)  # the seconds between attempts on a locked file
_LINES_IN_A_CHUNK = 5000
_FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r", "'")


@contextmanager
def replacing(path: Path) -> Iterator[IO[bytes]]:
    """Yield a file to write, which replaces `path` once it is complete, with its permissions."""
    ledger.check_not_input(path)
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        if path.exists() and not path.is_file():  # a device or a pipe, such as /dev/stdout
            with path.open("wb") as file:
                yield file
            return
        target = Path(os.path.realpath(path))  # a link stays a link
        partial = target.with_name(f".{target.name}.{secrets.randbelow(10**9)}.partial")
        earlier = ledger.earlier_status(path)
        file = partial.open("xb")
        try:
            with file:
                if earlier:  # before any content, which may be confidential
                    _copy_permissions(earlier, file)
                yield file
            patiently(lambda: partial.replace(target))
        finally:
            with suppress(OSError):
                partial.unlink()
    except OSError as error:
        remedy = "fix that problem"
        if isinstance(error, PermissionError):
            remedy = "close any program that has the file open, check its permissions,"
        raise McsimError(
            f"cannot write {path}: {error.strerror}. Nothing stored before is lost; "
            f"{remedy} and run the same command again."
        ) from None


def _copy_permissions(earlier: os.stat_result, file: IO[bytes]) -> None:
    """Give the file the earlier one's group and mode, as far as the file system has them."""
    if sys.platform != "win32":
        with suppress(OSError):
            os.fchown(file.fileno(), -1, earlier.st_gid)
        with suppress(OSError):
            os.fchmod(file.fileno(), stat.S_IMODE(earlier.st_mode))


def patiently(change: Callable[[], object]) -> None:
    """Rename or delete a file, trying for two seconds while another program holds it.

    On Windows, virus scanners and synchronisers briefly hold each file that has just been written.
    """
    for pause in _PAUSES:
        try:
            change()
            return
        except PermissionError:
            time.sleep(pause)
    change()


def unfinished_name(path: Path) -> str:
    """Return the name of the file that `replacing` was writing when it left `path`, or ""."""
    match = _PARTIAL.fullmatch(path.name)
    return match[1] if match else ""


def remove(path: Path) -> None:
    """Delete a file, if it is there."""
    ledger.note_removal(path)
    try:
        patiently(lambda: path.unlink(missing_ok=True))
    except OSError as error:
        raise McsimError(
            f"cannot remove {path}: {error.strerror}. Close any program that has it open, "
            "check its permissions, and run the same command again."
        ) from None


def encode(text: str) -> bytes:
    """Return `text` in UTF-8, with a backslash escape for any unpaired surrogate."""
    return text.encode(errors="backslashreplace")


def write_text(path: Path, text: str) -> None:
    """Write `text` to `path` in UTF-8, leaving its line ends as they are."""
    with replacing(path) as file:
        file.write(encode(text))


def csv_cell(value: Any) -> str:
    """Return the text of a CSV cell: a number at full precision, or text that is no formula.

    Text that a spreadsheet would run as a formula gets a leading apostrophe.
    """
    if isinstance(value, str):
        return f"'{value}" if value.startswith(_FORMULA_STARTS) else value
    if isinstance(value, float):
        return "" if math.isnan(value) else repr(float(value))
    return "" if value is None else str(value)


def _csv_line(row: Iterable[Any]) -> str:
    """Return one line of a CSV file, with quotation marks round the cells that need them.

    The csv module would leave a carriage return unquoted in a file whose lines end in LF.
    """
    cells = []
    for value in row:
        cell = csv_cell(value)
        if not isinstance(value, float) and _NEEDS_QUOTES.search(cell):
            cell = '"' + cell.replace('"', '""') + '"'
        cells.append(cell)
    return (",".join(cells) or '""') + "\n"  # readers skip a line that is empty


def csv_chunks(header: Sequence[str], rows: Iterable[Iterable[Any]]) -> Iterator[str]:
    """Yield the text of a CSV file, some thousands of lines at a time."""
    lines = map(_csv_line, itertools.chain([header], rows))
    while chunk := "".join(itertools.islice(lines, _LINES_IN_A_CHUNK)):
        yield chunk


def write_csv(path: Path, header: Sequence[str], rows: Iterable[Iterable[Any]]) -> None:
    """Write a CSV file in UTF-8."""
    with replacing(path) as file:
        for chunk in csv_chunks(header, rows):
            file.write(encode(chunk))
