"""Decoding the text files that people save."""

import codecs
import logging
import re
import unicodedata
from collections.abc import Collection

from hospido_mc.errors import InputError

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_CELL = re.compile(r'[^,;\t"\r\n]+')
# Western words seldom have two accents in a row, or the signs that lead Shift-JIS characters.
_NOT_WESTERN = re.compile("[^\x00-\x7f]{2}|[\u201a\u0192]")


def decode(raw: bytes, name: str, encoding: str | None = None) -> str:
    """Return the text of `raw`, with LF line ends and no byte-order mark or end-of-file mark."""
    return decode_table(raw, name, encoding).replace("\r\n", "\n").replace("\r", "\n")


def decode_table(
    raw: bytes, name: str, encoding: str | None = None, *, has_flag: bool = False
) -> str:
    """Return the text of `raw` with its line ends unchanged, since a quoted cell may hold one.

    Without an `encoding` or a byte-order mark, UTF-8 is tried and then Windows-1252. `has_flag`
    says that the user can give --encoding, so that messages propose it.
    """
    remedy = "save the file as UTF-8"
    if has_flag:
        remedy += ", or name its encoding with --encoding (such as cp932, gbk, cp949 or cp1251)"
    marked = encoding or _marked_encoding(raw)
    try:
        try:
            text = raw.decode(marked or "utf-8")
        except UnicodeDecodeError:
            if marked or _is_mostly_utf8(raw):
                raise  # it is UTF-8 with stray bytes, and a code page would garble its names
            text = _decode_western(raw, name, remedy)
    except UnicodeDecodeError as error:
        line = raw[: error.start].count(b"\n") + 1
        raise InputError(
            f"{name}, line {line}: the text is not valid {marked or 'UTF-8'}. To read it, {remedy}."
        ) from None
    except (LookupError, UnicodeError):
        raise _unknown_encoding(encoding) from None
    if "\0" in text.rstrip("\0"):
        raise InputError(f"{name} is not a text file. If it is meant to be, {remedy}.")
    if not marked and "\x1b$" in text:
        # It passes for ASCII, but its characters are spelt with commas and quotation marks.
        raise InputError(f"{name} looks like ISO-2022 text (iso2022_jp). To read it, {remedy}.")
    return text.lstrip("\ufeff").rstrip("\0\x1a")


def decode_cells(cells: Collection[bytes], name: str, encoding: str | None) -> dict[bytes, str]:
    """Map each of a binary file's text `cells` to its decoded text.

    Without an `encoding`, UTF-8 is tried and then Windows-1252, as for a text file.
    """
    remedy = "name its encoding with --encoding (such as cp1252, cp932, gbk or cp1251)"
    joined = b"\n".join(cells)
    try:
        if not encoding and not _is_utf8(joined) and not _is_mostly_utf8(joined):
            _decode_western(joined, name, remedy)  # for its warning, or its refusal
            encoding = "cp1252"
        return {cell: cell.decode(encoding or "utf-8") for cell in cells}
    except UnicodeDecodeError:
        raise InputError(
            f"{name} has text that is not valid {encoding or 'UTF-8'}. To read it, {remedy}."
        ) from None
    except (LookupError, UnicodeError):
        raise _unknown_encoding(encoding) from None


def _unknown_encoding(encoding: str | None) -> InputError:
    return InputError(f"unknown encoding '{encoding}'. Use a name such as cp1252, cp1251 or gbk.")


def _is_utf8(raw: bytes) -> bool:
    return raw.decode("utf-8", "ignore").encode() == raw


def _is_mostly_utf8(raw: bytes) -> bool:
    lenient = raw.decode("utf-8", "replace")
    accents = len(lenient) - len(lenient.encode("ascii", "ignore"))
    return accents > 2 * lenient.count("\ufffd")


def _decode_western(raw: bytes, name: str, remedy: str) -> str:
    """Return `raw` decoded as Windows-1252, with a warning.

    Text in another script comes out garbled. It is refused if distinct words would then merge.
    """
    text = raw.decode("cp1252")
    words = {cell[0].strip(" ") for cell in _CELL.finditer(text) if not cell[0].isascii()}
    garbled = [word for word in words if _NOT_WESTERN.search(word)]
    if len(garbled) > len(words) / 2:
        tidied = {unicodedata.normalize("NFKC", word).strip() for word in words}
        if len(tidied) < len(words):
            raise InputError(f"{name} is neither UTF-8 nor Western text. To read it, {remedy}.")
    logging.getLogger(__name__).warning(
        "%s is not UTF-8, so it was read as Windows-1252. If its text looks wrong, %s.",
        name,
        remedy,
    )
    return text


def _marked_encoding(raw: bytes) -> str | None:
    for mark, encoding in _MARKS:
        if raw.startswith(mark):
            return encoding
    # UTF-16 without a mark shows as a zero byte beside each Latin letter.
    head = raw[:400]
    even_bytes, odd_bytes = head[0::2], head[1::2]
    for high_bytes, encoding in ((odd_bytes, "utf-16-le"), (even_bytes, "utf-16-be")):
        if high_bytes.count(0) > 0.6 * len(high_bytes):
            return encoding
    return None
