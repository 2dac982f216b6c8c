"""Decoding the text files that people save."""

import codecs
import logging

from hospido_mc.errors import InputError

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def decode(raw: bytes, name: str, encoding: str | None = None) -> str:
    """The text, with plain line ends and no byte-order mark or end-of-file character."""
    marked = encoding or _marked_encoding(raw)
    try:
        try:
            text = raw.decode(marked or "utf-8")
        except UnicodeDecodeError:
            # Mostly UTF-8 with some stray bytes: a code page would split one name into two.
            lenient = raw.decode("utf-8", "replace")
            accents = len(lenient) - len(lenient.encode("ascii", "ignore"))
            if marked or accents > 2 * lenient.count("\ufffd"):
                raise
            text = raw.decode("cp1252")
            logging.getLogger(__name__).warning(
                "%s is not UTF-8, so it was read as Windows-1252. "
                "If its accents look wrong, save it as UTF-8.",
                name,
            )
    except UnicodeDecodeError as error:
        line = raw[: error.start].count(b"\n") + 1
        raise InputError(
            f"{name}, line {line}: not valid {marked or 'UTF-8'} text. Save the file as UTF-8."
        ) from None
    except LookupError:
        raise InputError(f"unknown encoding '{encoding}'. Examples: cp1252, cp1251, gbk.") from None
    if "\0" in text.rstrip("\0"):
        raise InputError(f"{name} is not a text file.")
    return text.lstrip("\ufeff").rstrip("\0\x1a").replace("\r\n", "\n").replace("\r", "\n")


def _marked_encoding(raw: bytes) -> str | None:
    for mark, encoding in _MARKS:
        if raw.startswith(mark):
            return encoding
    # UTF-16 without a mark shows as a zero byte beside each Latin letter.
    head = raw[:400]
    for zeros, encoding in ((head[1::2], "utf-16-le"), (head[::2], "utf-16-be")):
        if zeros.count(0) > 0.6 * len(zeros):
            return encoding
    return None
