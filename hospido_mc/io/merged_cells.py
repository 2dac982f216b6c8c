"""A workbook's merged cells, such as a unit's id beside all of its rows.

The file holds a merged block's value in its first cell alone. openpyxl lists the blocks only if it
keeps every cell of the workbook as an object, so they are sought in the sheet's XML.
"""

import re
from collections import defaultdict
from collections.abc import Mapping
from typing import Any, NamedTuple

from hospido_mc.io.grid import NumberedRows

_MERGE = re.compile(rb"<(?:\w+:)?mergeCell\s+ref=[\"']([A-Z]+\d+:[A-Z]+\d+)")
_CHUNK_BYTES = 1 << 22


class Block(NamedTuple):
    """A block of merged cells. Its columns count from 0, and its rows from 1, as in Excel."""

    columns: range
    last_row: int


def merged_blocks(reader: Any, title: str) -> dict[int, list[Block]]:
    """Return the merged blocks of the sheet with this title, by their first row.

    `reader` is the ExcelReader with which openpyxl has read the workbook.
    """
    from openpyxl.utils import range_boundaries

    member = next(link.target for sheet, link in reader.parser.find_sheets() if sheet.name == title)
    references, text = set(), b""
    with reader.archive.open(member) as source:
        while chunk := source.read(_CHUNK_BYTES):
            text = text[text.rfind(b"<") :] + chunk  # a tag may lie across two chunks
            if b"mergeCell" in text:
                references.update(_MERGE.findall(text[: text.rfind(b">") + 1]))
    blocks = defaultdict(list)
    for reference in references:
        left, top, right, bottom = range_boundaries(reference.decode())
        blocks[top].append(Block(range(left - 1, right), bottom))
    return blocks


def filled(blocks: Mapping[int, list[Block]], rows: NumberedRows, width: int) -> NumberedRows:
    """Yield the rows with each merged cell in the first `width` columns set to its block's value.

    Text across several columns is a heading or a note, and stays in the first of them.
    """
    carried: dict[int, tuple[int, Any]] = {}  # by column: the last row to fill, and the value
    for number, row in rows:
        cells = row + [""] * (width - len(row))
        for columns, last_row in blocks.get(number, ()):
            if columns.start < width:
                value = cells[columns.start]
                end = columns.start + 1 if isinstance(value, str) else min(columns.stop, width)
                carried |= dict.fromkeys(range(columns.start, end), (last_row, value))
        for column, (last_row, value) in carried.items():
            if number <= last_row:
                cells[column] = value
        yield number, cells
