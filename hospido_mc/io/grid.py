"""Finding the header and the wanted columns among the rows of a text file or a workbook."""

import itertools
from collections.abc import Callable, Iterator
from typing import Any, Literal

from hospido_mc.errors import InputError
from hospido_mc.io.layout import refuse_two_row_header
from hospido_mc.io.query import Query
from hospido_mc.io.raw_table import RawTable, clean, count_matches

HEADER_LINES = 100  # a title, notes and blank lines may come before the header
NumberedRows = Iterator[tuple[int, list[Any]]]  # each row's line number and its cells


def split_at_header(rows: NumberedRows, query: Query) -> tuple[list[Any], NumberedRows]:
    """Return the row that has most of the wanted names, and the non-empty rows below it."""
    filled = ((n, row) for n, row in rows if any(cell != "" and str(cell).strip() for cell in row))
    top = list(itertools.islice(filled, HEADER_LINES))
    if not top:
        raise InputError(f"{query.name} is empty. Check that it was saved with its data.")
    matches = [count_matches(row, query.wanted) for _, row in top]
    at = matches.index(max(matches))
    return top[at][1], itertools.chain(top[at + 1 :], filled)


def read_grid(
    rows: NumberedRows,
    query: Query,
    *,
    row_word: Literal["line", "row"],
    fill: Callable[[NumberedRows, int], NumberedRows] | None = None,
) -> RawTable:
    """Return the wanted columns, taking as the header the row that has most of their names.

    `row_word` is "line" for a text file, where a short row is an error, and "row" for a workbook,
    whose rows may end early. `fill` takes the rows below the header and the header's width, and
    returns them with their merged cells filled in.
    """
    import pandas as pd

    header, below = split_at_header(rows, query)
    while len(header) > 1 and header[-1] == "":
        header.pop()
    try:
        positions = query.find(header)
    except InputError:
        _, second_row = next(below, (0, []))
        refuse_two_row_header(query.name, list(map(clean, header)), list(map(clean, second_row)))
        raise
    width = len(header)
    lines, kept = [], []
    for line, row in fill(below, width) if fill else below:
        if len(row) != width:
            if row_word == "line" and (len(row) < width or any(map(str.strip, row[width:]))):
                raise InputError(
                    f"{query.name}, line {line}: the row has {len(row)} value(s) where the header "
                    f"has {width} ('{str(row[0])[:30]}', ...). Remove any note below the data, put "
                    "quotes round values that contain the separator, and give any column of row "
                    "names a header."
                )
            row = row + [""] * (width - len(row))
        lines.append(line)
        kept.append([row[j] for j in positions.values()])
    if not kept:
        raise InputError(f"{query.name} has a header but no rows. Put the data below the header.")
    columns = zip(positions, zip(*kept, strict=True), strict=True)
    series = {key: pd.Series(values, dtype=object) for key, values in columns}
    return RawTable(query.name, series, header, positions, lambda row: f"{row_word} {lines[row]}")
