"""Reading a file of any supported format. Its contents decide the format, not its name."""

import bz2
import contextlib
import gzip
import io
import lzma
import warnings
import zipfile
import zlib
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import IO, Any

from hospido_mc.errors import InputError
from hospido_mc.io.columnar import read_feather, read_parquet, read_stata
from hospido_mc.io.delimited import read_delimited
from hospido_mc.io.file_formats import BY_COLUMN, HEAD_BYTES, ZIP, FileFormat, format_of
from hospido_mc.io.ledger import note_input
from hospido_mc.io.missing import blank_missing, missing_codes
from hospido_mc.io.paths import expand_home
from hospido_mc.io.query import Query
from hospido_mc.io.r_data import read_r
from hospido_mc.io.raw_table import RawTable, from_frame
from hospido_mc.io.spss_sas import read_sas, read_sas_transport, read_spss
from hospido_mc.io.text import decode_table
from hospido_mc.io.workbook import read_workbook

MAX_BYTES = 2 * 10**9  # after decompression
_READERS = {
    FileFormat.WORKBOOK: read_workbook,
    FileFormat.PARQUET: read_parquet,
    FileFormat.FEATHER: read_feather,
    FileFormat.STATA: read_stata,
    FileFormat.SPSS: read_spss,
    FileFormat.SAS: read_sas,
    FileFormat.SAS_TRANSPORT: read_sas_transport,
    FileFormat.R: read_r,
}


def _open_zstd(file: IO[bytes]) -> Any:
    import pyarrow as pa

    return pa.CompressedInputStream(file, "zstd")


_COMPRESSED: dict[bytes, Any] = {
    b"\x1f\x8b": gzip.open,
    b"BZh": bz2.open,
    b"\xfd7zXZ": lzma.open,
    b"\x28\xb5\x2f\xfd": _open_zstd,
}


def read_table(
    data: Any,
    wanted: Sequence[str] | None,
    optional: Sequence[str] = (),
    *,
    encoding: str | None = None,
    decimal: str | None = None,
    sheet: str | None = None,
    missing: Sequence[str] = (),
) -> RawTable:
    """Return the `wanted` columns of `data`, which is a file's path or a data frame.

    If `wanted` is None, all the columns are read. Those in `optional` may be absent. `sheet` names
    the worksheet or data frame to read from a file that has several. Cells that hold one of the
    codes in `missing` are made empty.
    """
    codes = missing_codes(missing)
    if decimal not in (None, ".", ","):
        raise InputError(f"the decimal mark must be '.' or ',', not '{decimal}'.")
    if not isinstance(data, str | Path):
        result = from_frame(data, wanted, optional=optional)
        return blank_missing(replace(result, decimal=decimal or "."), codes)
    name, path = str(data), Path(expand_home(data))
    query = Query(name, wanted, optional, sheet, encoding, codes, MAX_BYTES)
    note_input(path)
    with _open(path) as file:
        file_format = format_of(file.read(HEAD_BYTES), name)
        file.seek(0)
        if file_format is not FileFormat.TEXT:
            result = _read_binary(file, file_format, query)
        else:
            # A config's data are read whole, and a config has no way to name an encoding.
            text = decode_table(file.read(), name, encoding, has_flag=wanted is not None)
            result = read_delimited(text, query)
    return blank_missing(replace(result, decimal=decimal or result.decimal), codes)


def _open(path: Path) -> IO[bytes]:
    """Open the file's decompressed contents, on disk if its format can be read by column."""
    with contextlib.suppress(OSError):  # _read_bytes reports it
        if path.is_file():
            with path.open("rb") as file:
                head = file.read(HEAD_BYTES)
            if format_of(head, str(path)) in BY_COLUMN:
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
        if raw.startswith(ZIP):
            archive = zipfile.ZipFile(io.BytesIO(raw))
            check_size(sum(member.file_size for member in archive.infolist()))
            names = [n for n in archive.namelist() if not n.endswith("/") and "__MACOSX" not in n]
            if len(names) == 1:
                raw = limited(archive.open(names[0]))
            elif "[Content_Types].xml" not in names:
                raise InputError(f"{path} holds {len(names)} files. Extract the one with the data.")
        for _ in range(2):  # R compresses its files itself, and people do so again
            for mark, opener in _COMPRESSED.items():
                if raw.startswith(mark):
                    raw = limited(opener(io.BytesIO(raw)))
                    break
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


def _read_binary(file: IO[bytes], file_format: FileFormat, query: Query) -> RawTable:
    try:
        with warnings.catch_warnings(action="ignore"):
            return _READERS[file_format](file, query)
    except (InputError, MemoryError):
        raise
    except Exception as error:  # these libraries raise errors of every kind on a damaged file
        cause = str(error)[:200] or type(error).__name__
        raise InputError(f"cannot read {query.name}; it may be damaged ({cause}).") from None
