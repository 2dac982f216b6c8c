"""Readers of SPSS and SAS files, which load only the wanted columns through pyreadstat."""

import codecs
import io
import re
from collections.abc import Callable, Iterable
from typing import IO, Any

from hospido_mc.errors import InputError
from hospido_mc.io.query import BYTES_A_VALUE, Query
from hospido_mc.io.raw_table import RawTable, count_matches
from hospido_mc.io.text import decode_cells
from hospido_mc.io.timestamps import DAY, as_datetimes

# A pattern for the names of date formats maps to the origin and to the seconds in one count.
# pyreadstat's own list lacks the formats for months and quarters, which periods often have.
Dates = dict[str, tuple[str, int]]
_SPSS_DATES: Dates = {r"[AEJS]?DATE|QYR|MOYR|WKYR|YMDHMS": ("1582-10-14", 1)}
_SAS_DATES: Dates = {
    r"DATETIME|DATEAMPM|MDYAMPM|DT[A-Z]|NLDATM|EURDFDT|(IS|[BE])8601D[NTXZ]": ("1960-01-01", 1),
    r"DATE|NLDATE|EURDF|(IS|[BE])8601DA|DDMMYY|MMDDYY|MMYY|MONYY|YY(MM|MON|Q|WEEK)|JULIAN"
    r"|(WEEK|WORD)DAT[EX]|(YEAR|WEEK[UVW])\d*\.?$": ("1960-01-01", DAY),
}
# Maps each byte to one character, so that this module can do the decoding.
_BYTES_AS_TEXT = "ISO-8859-1"
_RECORD = 80  # the bytes in each record of a transport file
_MEMBER = re.compile(rb"HEADER RECORD\*{7}MEMB(?:ER|V8)  HEADER RECORD!{7}")
_ROWS = re.compile(rb"HEADER RECORD\*{7}OBS(?:  |V8)   HEADER RECORD!{7}")


def read_spss(file: IO[bytes], query: Query) -> RawTable:
    """Return the wanted columns of a .sav file.

    A labelled variable is read as its numbers, and values that the file declares missing are empty.
    """
    read = query.library("pyreadstat", "SPSS").read_sav
    return _DataSet(file, read, query).read_columns(_SPSS_DATES)


def read_sas(file: IO[bytes], query: Query) -> RawTable:
    """Return the wanted columns of a .sas7bdat file, with missing values such as .A empty."""
    read = query.library("pyreadstat", "SAS").read_sas7bdat
    return _DataSet(file, read, query).read_columns(_SAS_DATES)


def read_sas_transport(file: IO[bytes], query: Query) -> RawTable:
    """Return the wanted columns of one data set in a SAS transport (.xpt) file.

    The file is split first, since pyreadstat would read a second data set as rows of the first.
    """
    read, raw = query.library("pyreadstat", "SAS").read_xport, file.read()
    starts = [found.start() for found in _MEMBER.finditer(raw) if found.start() % _RECORD == 0]
    if len(raw) % _RECORD or not starts:
        raise ValueError("it ends too early")
    ends = [*starts[1:], len(raw)]
    members = [raw[: starts[0]] + raw[start:end] for start, end in zip(starts, ends, strict=True)]
    data_sets = [_DataSet(io.BytesIO(member), read, query, trust_file=False) for member in members]
    scores = {
        each.metadata.table_name or "": count_matches(each.header, query.wanted)
        for each in data_sets
    }
    if len(scores) < len(data_sets):
        raise ValueError("two of its data sets have the same name")
    chosen = list(scores).index(query.choose(scores, "data set")) if len(data_sets) > 1 else 0
    row_bytes = sum(data_sets[chosen].metadata.variable_storage_width.values())
    _check_last_row(members[chosen], row_bytes)
    return data_sets[chosen].read_columns(_SAS_DATES)


def _check_last_row(member: bytes, row_bytes: int) -> None:
    """Raise a ValueError if a transport file's data set ends in the middle of a row.

    The file does not record its number of rows, so this is the only sign that it was cut short.
    """
    found = _ROWS.search(member)
    left_over = (len(member) - found.start() - _RECORD) % row_bytes if found else 0
    if member[len(member) - left_over :].strip(b" \0"):
        raise ValueError("it ends within a row")


class _DataSet:
    """One SPSS or SAS data set, whose metadata have been read but whose rows have not."""

    def __init__(
        self, file: IO[bytes], read: Callable[..., Any], query: Query, *, trust_file: bool = True
    ) -> None:
        """Read the metadata of `file` with `read`, one of pyreadstat's functions.

        With `trust_file`, the encoding that the file declares is used unless the user named one.
        """
        self.file, self.read, self.query = file, read, query
        self.declared = None
        if trust_file and not query.encoding:
            self.declared = self._read(None, metadataonly=True)[1].file_encoding
        # pyreadstat drops what looks like half a character at the end of a text, so that words can
        # merge. It is left to decode only an encoding that Python lacks.
        self.read_as = _BYTES_AS_TEXT if _is_python_encoding(self.declared or "utf-8") else None
        _, self.metadata = self._read(self.read_as, metadataonly=True)
        names = self.metadata.column_names
        decoded = self._decode(names, may_be_cut=True)
        self.header = [decoded.get(name, name) for name in names]

    def read_columns(self, dates: Dates) -> RawTable:
        """Read and return the wanted columns, as dates if their format is among `dates`."""
        query, metadata = self.query, self.metadata
        needed = {j: metadata.column_names[j] for j in query.find(self.header).values()}
        widths = [metadata.variable_storage_width[name] for name in needed.values()]
        row_bytes = sum(max(width, BYTES_A_VALUE) for width in widths)
        query.check_size((metadata.number_rows or 0) * row_bytes)  # some files do not say
        frame, _ = self._read(
            self.read_as, usecols=list(needed.values()), disable_datetime_conversion=True
        )
        query.check_rows(len(frame))
        query.check_size(len(frame) * row_bytes)

        texts = [name for name in frame if metadata.readstat_variable_types[name] == "string"]
        decoded = self._decode(word for name in texts for word in frame[name].dropna().unique())
        columns, labels = {}, {}
        for j, name in needed.items():
            if name in texts:
                columns[j] = frame[name].astype(object).map(lambda word: decoded.get(word, word))
            else:
                display_format = metadata.original_variable_types[name]
                columns[j] = _convert_dates(frame[name].astype(float), display_format, dates)
            own = metadata.variable_value_labels.get(name, {})
            spelt = self._decode(own.values(), may_be_cut=True)
            labels[j] = {decoded.get(code, code): spelt.get(own[code], own[code]) for code in own}
        return query.make_table(columns, self.header, labels)

    def _read(self, encoding: str | None, **options: Any) -> Any:
        self.file.seek(0)
        try:
            return self.read(self.file, encoding=encoding, **options)
        except Exception as error:
            if encoding or not re.search("encoding|decode|character set", str(error)):
                raise
            raise self._misdeclared() from None

    def _misdeclared(self) -> InputError:
        return InputError(
            f"{self.query.name} has text that is not in the encoding that it declares. Name "
            "the right one with --encoding, such as cp1252."
        )

    def _decode(self, words: Iterable[str], *, may_be_cut: bool = False) -> dict[str, str]:
        """Map each of the `words` that was read as raw bytes, and is not ASCII, to its true text.

        Programs cut text to a width in bytes, which can split its last character. That is tolerated
        with `may_be_cut`, or if the rest of the text confirms the declared encoding.
        """
        if self.read_as is None:
            return {}
        raw = {word: word.encode(_BYTES_AS_TEXT) for word in words if not word.isascii()}
        if not self.declared:
            decoded = decode_cells(set(raw.values()), self.query.name, self.query.encoding)
            return {word: decoded[cell] for word, cell in raw.items()}
        decoder = codecs.getincrementaldecoder(self.declared)
        try:
            whole = {word: decoder().decode(cell) for word, cell in raw.items()}
        except UnicodeDecodeError:
            raise self._misdeclared() from None
        if whole and not may_be_cut and all(text.isascii() for text in whole.values()):
            raise self._misdeclared()
        # Half a character is shown by its bytes, so that words which differ there stay apart.
        return {word: cell.decode(self.declared, "backslashreplace") for word, cell in raw.items()}


def _is_python_encoding(encoding: str) -> bool:
    try:
        codecs.lookup(encoding)
    except LookupError:
        return False
    return True


def _convert_dates(column: Any, display_format: str | None, dates: Dates) -> Any:
    for start, (origin, seconds_each) in dates.items():
        if re.match(start, (display_format or "").upper()):
            return as_datetimes(column, origin, seconds_each)
    return column
