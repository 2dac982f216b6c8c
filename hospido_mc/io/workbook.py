"""The reader of Excel workbooks, which finds the worksheet that has the data."""

import functools
import itertools
import re
from dataclasses import replace
from typing import IO

from hospido_mc.errors import InputError
from hospido_mc.io.grid import HEADER_LINES, NumberedRows, read_grid
from hospido_mc.io.merged_cells import filled, merged_blocks
from hospido_mc.io.query import Query
from hospido_mc.io.raw_table import RawTable, count_matches


def read_workbook(file: IO[bytes], query: Query) -> RawTable:
    """Return the wanted columns of the named worksheet, or else of the one with most of them."""
    from openpyxl.reader.excel import ExcelReader

    reader = ExcelReader(file, read_only=True, data_only=True)
    reader.read()
    book = reader.wb

    def rows(title: str) -> NumberedRows:
        book[title].reset_dimensions()  # some programs record the wrong extent
        for number, row in enumerate(book[title].iter_rows(values_only=True), 1):
            yield number, ["" if cell is None else cell for cell in row]

    def score(title: str) -> int:
        top = itertools.islice(rows(title), HEADER_LINES)
        return max((count_matches(row, query.wanted) for _, row in top), default=0)

    scores = {page.title: score(page.title) for page in book.worksheets}
    title = query.choose(scores, "sheet")
    if not scores[title]:
        _refuse_unsplit_lines(rows(title), query)
    fill = functools.partial(filled, merged_blocks(reader, title))
    table = read_grid(rows(title), query, row_word="row", fill=fill)
    return replace(table, decimal=None)


def _refuse_unsplit_lines(rows: NumberedRows, query: Query) -> None:
    """Refuse a worksheet that has a whole line of a CSV file in each cell of its first column.

    Excel opens a CSV file in this way if it expects another separator.
    """
    for _, row in itertools.islice(rows, HEADER_LINES):
        if row and count_matches(re.split(r'[,;\t"]', str(row[0])), query.wanted) > 1:
            raise InputError(
                f"{query.name} has whole lines of text in one column, as in '{str(row[0])[:40]}'. "
                "Use the original CSV file, or split the column with Data > Text to Columns."
            )
