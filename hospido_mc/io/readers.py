"""Reading a file of any supported kind. Its contents decide the kind, not its name."""

import bz2
import contextlib
import gzip
import io
import lzma
import os
import warnings
import zipfile
import zlib
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import IO, Any

from hospido_mc.errors import InputError
from hospido_mc.io.columnar import read_parquet, read_stata
from hospido_mc.io.delimited import read_delimited
from hospido_mc.io.missing import MissingCodes, blank_missing, missing_codes
from hospido_mc.io.sheet import Sheet, from_frame
from hospido_mc.io.text import decode_table
from hospido_mc.io.workbook import read_workbook

MAX_BYTES = 2 * 10**9  # after decompression
_HEAD_BYTES = 16  # enough to tell a file's kind
# How each kind of file starts. A workbook is a zip archive.
_ZIP = b"PK\3\4"
_OLD_EXCEL = b"\xd0\xcf\x11\xe0"
_PARQUET = b"PAR1"
_STATA = b"<stata_dta>"
_COMPRESSED: dict[bytes, Any] = {b"\x1f\x8b": gzip.open, b"BZh": bz2.open, b"\xfd7zXZ": lzma.open}


def read_sheet(
    data: Any,
    wanted: Sequence[str] | None,
    optional: Sequence[str] = (),
    *,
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
    with _open(Path(os.path.expanduser(data))) as file:
        head = file.read(_HEAD_BYTES)
        file.seek(0)
        if head.startswith(_OLD_EXCEL):
            raise InputError(f"{name} is an old or encrypted Excel file. Save it as .xlsx or CSV.")
        if head.startswith(_ZIP) or _is_columnar(head):
            result = _read_binary(
                file, head, name, wanted=wanted, optional=optional, sheet=sheet, missing=codes
            )
        else:
            # A config's data are read whole, and a config has no way to name an encoding.
            text = decode_table(file.read(), name, encoding, has_flag=wanted is not None)
            result = read_delimited(text, name, wanted, optional)
    return blank_missing(replace(result, decimal=decimal or result.decimal), codes)


def _is_columnar(head: bytes) -> bool:
    """Whether a file that starts so is Parquet or Stata's."""
    return head.startswith((_PARQUET, _STATA)) or _is_old_stata(head)


def _is_old_stata(head: bytes) -> bool:
    """Files from before Stata 13 start with three numbers, and no mark."""
    if len(head) <= 4:
        return False
    release, byte_order, file_type = head[:3]
    return 102 <= release <= 115 and byte_order in (1, 2) and file_type == 1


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
        if raw.startswith(_ZIP):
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
    *,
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
            if head.startswith(_ZIP):
                return read_workbook(file, name, wanted, optional=optional, sheet=sheet)
            if head.startswith(_PARQUET):
                return read_parquet(file, name, wanted, optional=optional, check_size=check_size)
            return read_stata(
                file, name, wanted, optional=optional, check_size=check_size, missing=missing
            )
    except (InputError, MemoryError):
        raise
    except Exception as error:  # these libraries raise errors of every kind on a damaged file
        raise InputError(f"cannot read {name}; it may be damaged ({error}).") from None
