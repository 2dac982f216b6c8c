"""The reader of text tables, which finds their separator, header and decimal mark."""

import csv
import io
import itertools
import re
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

from hospido_mc.errors import InputError
from hospido_mc.io.grid import HEADER_LINES, NumberedRows, read_grid
from hospido_mc.io.query import Query
from hospido_mc.io.raw_table import RawTable, count_matches
from hospido_mc.io.row_names import with_doubled_quotes, without_row_names

_SEPARATORS = ",;\t| "
_MOST_LINES_IN_A_ROW = 50  # a quoted cell may hold line ends
_SAMPLED_ROWS = 2000  # the number of rows that are searched for the decimal mark
# The csv module does not say which cells were quoted, so a quoted "NA" is marked before parsing.
# The mark is a zero-width space, which is ignored when names are matched to the header.
_QUOTED_NA = "N\u200bA"
_PLAIN_WORD = r'[^\s",;|]+'  # text that needs no quotation marks


def read_delimited(text: str, query: Query) -> RawTable:
    """Return the wanted columns of a delimited text file, with every cell still as text."""
    text = text.replace('"NA"', f'"{_QUOTED_NA}"')
    top = re.split(r"\r\n?|\n", text[:2_000_000], maxsplit=HEADER_LINES)[:HEADER_LINES]
    separator = max(_SEPARATORS, key=lambda candidate: _score(candidate, top, query.wanted))
    header = max(top, key=lambda line: count_matches(_split_roughly(line, separator), query.wanted))
    quoted_header = _is_all_quoted(header, separator)
    if quoted_header:
        text = with_doubled_quotes(text)
    rows = without_row_names(lambda: _rows(text, separator, query.name), top, query, separator)
    sample = list(itertools.islice(rows, _SAMPLED_ROWS))
    table = read_grid(itertools.chain(sample, rows), query, row_word="line")

    columns = {
        key: _blank_bare_na(column, text, quoted_header) for key, column in table.columns.items()
    }
    cells = [cell for _, row in sample for cell in row]
    return replace(table, columns=columns, decimal=_decimal_mark(cells, separator))


def _rows(text: str, separator: str, name: str) -> NumberedRows:
    reader = csv.reader(io.StringIO(text, newline=""), delimiter=separator, skipinitialspace=True)
    last = 0
    try:
        for row in reader:
            if reader.line_num > last + _MOST_LINES_IN_A_ROW:
                raise csv.Error("a quotation mark is never closed")
            yield last + 1, row
            last = reader.line_num
    except csv.Error as error:
        raise InputError(f"{name}, line {last + 1}: {error}. Check the quotes there.") from None


def _split_roughly(line: str, separator: str) -> list[str]:
    """Split a line at every separator, even a quoted one, which is enough to find the header."""
    return line.replace('"', "").split(separator)


def _score(separator: str, top: list[str], wanted: Sequence[str] | None) -> tuple[int, int]:
    """Rank a separator by the wanted names that it reveals, and then by its number of columns."""
    lines = [_split_roughly(line, separator) for line in top]
    found = max(count_matches(line, wanted) for line in lines)
    if separator == " ":  # any sentence has spaces, so their number proves nothing
        return found, 0
    whole_lines = lines[:-1]  # the last may be empty or cut short
    return found, min(map(len, whole_lines[-2:]), default=0)


def _is_all_quoted(line: str, separator: str) -> bool:
    """Return whether every cell of the line is quoted, including one that needs no quotes."""
    outside = re.sub(r'"[^"]*"', "", line)
    return not outside.strip(f"{separator} ") and bool(re.search(f'"{_PLAIN_WORD}"', line))


def _blank_bare_na(column: Any, text: str, quoted_header: bool) -> Any:
    """Return the column with each unquoted NA made empty, if the file quotes its text as R does.

    In such a file a bare NA is a missing value, whereas "NA" is text, such as Namibia's code.
    """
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


def _shows_mark(cell: str, mark: str) -> bool:
    """Return whether the cell is a number in which `mark` can only be the decimal mark."""
    pattern = rf"[-+]?(0[{mark}]\d+|\d+[{mark}](\d\d?|\d{{4,}})|\d{{4,}}[{mark}]\d+)"
    return re.fullmatch(pattern, cell.strip()) is not None


def _decimal_mark(cells: list[str], separator: str) -> str | None:
    """Return the decimal mark that the cells show, or None if it cannot be told.

    If no number settles it, the mark is taken to be a point, unless the separator is a semicolon or
    some numbers contain commas.
    """
    marks = {mark for mark in ".," if any(_shows_mark(cell, mark) for cell in cells)}
    if len(marks) == 1:
        return marks.pop()
    with_commas = any(re.fullmatch(r"[-+]?\d+,\d+", cell) for cell in cells)
    return "." if separator != ";" and not with_commas else None
