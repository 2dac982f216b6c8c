"""Excel workbooks: finding the sheet that has the data."""

import itertools
from collections.abc import Sequence
from dataclasses import replace
from typing import IO

from hospido_mc.errors import InputError, canonical
from hospido_mc.io.grid import HEADER_LINES, NumberedRows, read_grid
from hospido_mc.io.sheet import Sheet, count_matches


def read_workbook(
    file: IO[bytes],
    name: str,
    wanted: Sequence[str] | None,
    *,
    optional: Sequence[str],
    sheet: str | None,
) -> Sheet:
    """The wanted columns of the named sheet, or else of the one that has most of them."""
    import openpyxl

    book = openpyxl.load_workbook(file, read_only=True, data_only=True)

    def rows(title: str) -> NumberedRows:
        book[title].reset_dimensions()  # some programs record the wrong extent
        for number, row in enumerate(book[title].iter_rows(values_only=True), 1):
            yield number, ["" if cell is None else cell for cell in row]

    def score(title: str) -> int:
        top = itertools.islice(rows(title), HEADER_LINES)
        return max((count_matches(row, wanted) for _, row in top), default=0)

    titles = [page.title for page in book.worksheets]
    if sheet:
        titles = [canonical(sheet, titles, "sheet")]
    scores = {title: score(title) for title in titles}
    best = [title for title in scores if scores[title] == max(scores.values())]
    if len(best) > 1 and scores[best[0]] > 0:
        raise InputError(f"{name}: the sheets {', '.join(best)} all fit. Choose one with --sheet.")
    return replace(read_grid(rows(best[0]), name, wanted, optional, row_word="row"), decimal=None)
