"""Text tables: finding the separator, the header and the decimal mark."""

import csv
import io
import itertools
import re
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any

from hospido_mc.errors import InputError
from hospido_mc.io.sheet import Sheet, count_matches, find_columns

HEADER_LINES = 100  # a title, notes and blank lines may come before the header
# The csv module does not say which cells were quoted, so "NA" is marked before it is parsed.
# The mark is a space of no width, which names in the header ignore.
_QUOTED_NA = "N\u200bA"
_PLAIN_WORD = r'[^\s",;|]+'  # needs no quotation marks
Rows = Iterator[tuple[int, list[Any]]]  # with their line numbers


def read_delimited(
    text: str, name: str, wanted: Sequence[str] | None, optional: Sequence[str]
) -> Sheet:
    """The wanted columns of a text table, as text."""
    text = text.replace('"NA"', f'"{_QUOTED_NA}"')

    def rows(separator: str, text: str) -> Rows:
        reader = csv.reader(
            io.StringIO(text, newline=""), delimiter=separator, skipinitialspace=True
        )
        last = 0
        try:
            for row in reader:
                if reader.line_num > last + 50:
                    raise csv.Error("a quotation mark is never closed")
                yield last + 1, row
                last = reader.line_num
        except csv.Error as error:
            raise InputError(f"{name}, line {last + 1}: {error}. Check its quotes.") from None

    top = re.split(r"\r\n?|\n", text[:2_000_000], maxsplit=HEADER_LINES)[:HEADER_LINES]

    def score(separator: str) -> tuple[int, int]:
        lines = [line.replace('"', "").split(separator) for line in top]
        found = max(count_matches(line, wanted or ["unit"]) for line in lines)
        return found, (separator != " ") * min(map(len, lines[-3:-1]), default=0)

    separator = max(",;\t| ", key=score)
    sheet = read_grid(rows(separator, text), name, wanted, optional, unit="line")
    cells = [cell for _, row in itertools.islice(rows(separator, text), 2000) for cell in row]
    header = max(
        top,
        key=lambda line: count_matches(line.replace('"', "").split(separator), wanted or ["unit"]),
    )
    quoted_header = _is_all_quoted(header, separator)
    columns = {
        key: _settle_na(column, text, quoted_header) for key, column in sheet.columns.items()
    }
    return replace(sheet, columns=columns, decimal=_decimal_mark(cells, separator))


def _is_all_quoted(line: str, separator: str) -> bool:
    """Whether every cell is in quotation marks, and not just because it must be."""
    outside = re.sub(r'"[^"]*"', "", line)
    return not outside.strip(f"{separator} ") and bool(re.search(f'"{_PLAIN_WORD}"', line))


def _settle_na(column: Any, text: str, quoted_header: bool) -> Any:
    """Where text is quoted, as R does it, a bare NA is missing and "NA" is a value."""
    if "NA" not in text:
        return column
    values = column.unique()
    bare = [value for value in values if value.strip() == "NA"]
    marked = [value for value in values if _QUOTED_NA in value]
    others = [value for value in values[:20] if value.strip() not in ("", "NA")]

    def quotes_its_text() -> bool:
        needless = any(re.fullmatch(_PLAIN_WORD, value) for value in others)
        return needless and all('"' + value.replace('"', '""') + '"' in text for value in others)

    if bare and (quoted_header or _QUOTED_NA in marked or quotes_its_text()):
        column = column.mask(column.isin(bare), "")
    if marked:
        column = column.map(lambda value: value.replace(_QUOTED_NA, "NA")).astype(object)
    return column


def _decimal_mark(cells: list[str], separator: str) -> str | None:
    """From any number that can be read in one way only, and failing that from the separator."""
    marks = {
        mark
        for mark in ".,"
        for cell in cells
        if re.fullmatch(
            rf"[-+]?(0[{mark}]\d+|\d+[{mark}](\d\d?|\d{{4,}})|\d{{4,}}[{mark}]\d+)", cell.strip()
        )
    }
    if len(marks) == 1:
        return marks.pop()
    with_commas = any(re.fullmatch(r"[-+]?\d+,\d+", cell) for cell in cells)
    return "." if separator != ";" and not with_commas else None


def read_grid(
    rows: Rows, name: str, wanted: Sequence[str] | None, optional: Sequence[str], unit: str
) -> Sheet:
    """`unit` is 'line' in a text file, where a short row is an error, and 'row' in a workbook."""
    import pandas as pd

    filled = ((n, row) for n, row in rows if any(cell != "" and str(cell).strip() for cell in row))
    top = list(itertools.islice(filled, HEADER_LINES))
    if not top:
        raise InputError(f"{name} is empty.")
    at = max(range(len(top)), key=lambda j: count_matches(top[j][1], wanted or ["unit"]))
    header = top[at][1]
    while len(header) > 1 and header[-1] == "":
        header.pop()
    positions = find_columns(header, wanted, name, optional)
    lines, kept, width = [], [], len(header)
    for line, row in itertools.chain(top[at + 1 :], filled):
        if len(row) != width:
            if unit == "line" and (len(row) < width or any(map(str.strip, row[width:]))):
                raise InputError(
                    f"{name}, line {line}: {len(row)} value(s) where the header has {width} "
                    f"('{str(row[0])[:30]}', ...). Remove any note below the data, and put "
                    "quotes round values that contain the separator."
                )
            row = row + [""] * (width - len(row))
        lines.append(line)
        kept.append([row[j] for j in positions.values()])
    if not kept:
        raise InputError(f"{name} has a header but no rows.")
    columns = zip(positions, zip(*kept, strict=True), strict=True)
    series = {key: pd.Series(values, dtype=object) for key, values in columns}
    return Sheet(name, series, positions, lambda row: f"{unit} {lines[row]}")
