"""Reading a file of any supported kind. Its contents decide the kind, not its name."""

import bz2
import contextlib
import gzip
import io
import itertools
import lzma
import warnings
import zipfile
import zlib
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import IO, Any

from hospido_mc.errors import InputError, canonical
from hospido_mc.io.columnar import read_parquet, read_stata
from hospido_mc.io.delimited import HEADER_LINES, read_delimited, read_grid
from hospido_mc.io.missing import MissingCodes, blank_missing, missing_codes
from hospido_mc.io.sheet import Sheet, count_matches, from_frame
from hospido_mc.io.text import decode_table

MAX_BYTES = 2 * 10**9  # after decompression
_HEAD_BYTES = 16  # enough to tell a file's kind
_COMPRESSED: dict[bytes, Any] = {b"\x1f\x8b": gzip.open, b"BZh": bz2.open, b"\xfd7zXZ": lzma.open}


def read_sheet(
    data: Any,
    wanted: Sequence[str] | None,
    optional: Sequence[str] = (),
    encoding: str | None = None,
    decimal: str | None = None,
    sheet: str | None = None,
    missing: Sequence[str] = (),
) -> Sheet:
    """The `wanted` columns (None for all) of a file or a frame, empty where they hold `missing`."""
    codes = missing_codes(missing)
    if decimal not in (None, ".", ","):
        raise InputError(f"the decimal mark is '.' or ',', not '{decimal}'.")
    if not isinstance(data, str | Path):
        result = from_frame(data, wanted, optional=optional)
        return blank_missing(replace(result, decimal=decimal or "."), codes)
    name = str(data)
    with _open(Path(data)) as file:
        head = file.read(_HEAD_BYTES)
        file.seek(0)
        if head.startswith(b"\xd0\xcf\x11\xe0"):
            raise InputError(f"{name} is an old or encrypted Excel file. Save it as .xlsx or CSV.")
        if head.startswith(b"PK\3\4") or _is_columnar(head):
            result = _read_binary(file, head, name, wanted, optional, sheet, codes)
        else:
            # A config's data are read whole, and a config has no way to name an encoding.
            text = decode_table(file.read(), name, encoding, has_flag=wanted is not None)
            result = read_delimited(text, name, wanted, optional)
    return blank_missing(replace(result, decimal=decimal or result.decimal), codes)


def _is_columnar(head: bytes) -> bool:
    """Whether a file that starts so is Parquet or Stata's."""
    old_stata = len(head) > 4 and 102 <= head[0] <= 115 and head[1] in (1, 2) and head[2] == 1
    return old_stata or head.startswith((b"PAR1", b"<stata_dta>"))


def _open(path: Path) -> IO[bytes]:
    """The contents, decompressed. They stay on disk where single columns can be read from there."""
    with contextlib.suppress(OSError):  # _read_bytes reports it
        if path.is_file():
            with path.open("rb") as file:
                head = file.read(_HEAD_BYTES)
            if _is_columnar(head):
                return path.open("rb")
    return io.BytesIO(_read_bytes(path))


def _read_bytes(path: Path) -> bytes:
    def limited(file: IO[bytes]) -> bytes:
        buffer = io.BytesIO()
        while chunk := file.read(1 << 24):
            buffer.write(chunk)
            check_size(buffer.tell())
        return buffer.getvalue()

    def check_size(size: int) -> None:
        if size > MAX_BYTES:
            raise InputError(
                f"{path} holds over {MAX_BYTES / 1e9:g} GB. Save only the columns you need, "
                "or pass a data frame to hospido_mc.fit."
            )

    try:
        check_size(path.stat().st_size)
        with path.open("rb") as file:
            raw = limited(file)
        for mark, opener in _COMPRESSED.items():
            if raw.startswith(mark):
                return limited(opener(io.BytesIO(raw)))
        if raw.startswith(b"PK\3\4"):
            archive = zipfile.ZipFile(io.BytesIO(raw))
            check_size(sum(member.file_size for member in archive.infolist()))
            names = [n for n in archive.namelist() if not n.endswith("/") and "__MACOSX" not in n]
            if len(names) == 1:
                return limited(archive.open(names[0]))
            if "[Content_Types].xml" not in names:
                raise InputError(f"{path} holds {len(names)} files. Extract the one with the data.")
        return raw
    except (
        OSError,
        EOFError,
        RuntimeError,
        zlib.error,
        lzma.LZMAError,
        zipfile.BadZipFile,
    ) as error:
        raise InputError(
            f"cannot read {path}: {getattr(error, 'strerror', None) or error}."
        ) from None


def _read_binary(
    file: IO[bytes],
    head: bytes,
    name: str,
    wanted: Sequence[str] | None,
    optional: Sequence[str],
    sheet: str | None,
    missing: MissingCodes,
) -> Sheet:
    def check_size(size: int) -> None:
        if size > MAX_BYTES:
            raise InputError(
                f"{name} holds over {MAX_BYTES / 1e9:g} GB in the columns that are needed. "
                "Save fewer rows, or pass a data frame to hospido_mc.fit."
            )

    try:
        with warnings.catch_warnings(action="ignore"):
            if head.startswith(b"PK"):
                return _read_workbook(file, name, wanted, optional, sheet)
            if head.startswith(b"PAR1"):
                return read_parquet(file, name, wanted, optional, check_size)
            return read_stata(file, name, wanted, optional, check_size, missing)
    except (InputError, MemoryError):
        raise
    except Exception as error:  # these libraries raise errors of every kind on a damaged file
        raise InputError(f"cannot read {name}; it may be damaged ({error}).") from None


def _read_workbook(
    file: IO[bytes],
    name: str,
    wanted: Sequence[str] | None,
    optional: Sequence[str],
    sheet: str | None,
) -> Sheet:
    import openpyxl

    book = openpyxl.load_workbook(file, read_only=True, data_only=True)

    def rows(title: str) -> Any:
        book[title].reset_dimensions()  # some programs record the wrong extent
        for number, row in enumerate(book[title].iter_rows(values_only=True), 1):
            yield number, ["" if cell is None else cell for cell in row]

    def score(title: str) -> int:
        top = itertools.islice(rows(title), HEADER_LINES)
        return max((count_matches(row, wanted or ["unit"]) for _, row in top), default=0)

    titles = [page.title for page in book.worksheets]
    scores = {t: score(t) for t in ([canonical(sheet, titles, "sheet")] if sheet else titles)}
    best = [title for title in scores if scores[title] == max(scores.values())]
    if len(best) > 1 and scores[best[0]]:
        raise InputError(f"{name}: the sheets {', '.join(best)} all fit. Choose one with --sheet.")
    return replace(read_grid(rows(best[0]), name, wanted, optional, unit="row"), decimal=None)
