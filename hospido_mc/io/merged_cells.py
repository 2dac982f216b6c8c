"""A workbook's merged cells, such as a unit's id beside all of its rows.

The file holds a merged block's value in its first cell alone. openpyxl lists the blocks only if it
keeps every cell of the workbook as an object, so they are sought in the sheet's XML.
"""

import posixpath
import re
import zipfile
from collections import defaultdict
from collections.abc import Mapping
from typing import IO, Any, NamedTuple
from xml.etree import ElementTree

from hospido_mc.io.grid import NumberedRows

_MERGE = re.compile(rb"<(?:\w+:)?mergeCell\s+ref=[\"']([A-Z]+\d+:[A-Z]+\d+)")
_CHUNK_BYTES = 1 << 22


class Block(NamedTuple):
    """A block of merged cells. Its columns count from 0, and its rows from 1, as in Excel."""

    columns: range
    last_row: int


def merged_blocks(file: IO[bytes], title: str) -> dict[int, list[Block]]:
    """Return the merged blocks of the sheet with this title, by their first row."""
    from openpyxl.utils import range_boundaries

    references, text = set(), b""
    with zipfile.ZipFile(file) as archive, archive.open(_sheet_part(archive, title)) as source:
        while chunk := source.read(_CHUNK_BYTES):
            text = text[text.rfind(b"<") :] + chunk  # a tag may lie across two chunks
            if b"mergeCell" in text:
                references.update(_MERGE.findall(text[: text.rfind(b">") + 1]))
    blocks = defaultdict(list)
    for reference in references:
        left, top, right, bottom = range_boundaries(reference.decode())
        blocks[top].append(Block(range(left - 1, right), bottom))
    return blocks


def _sheet_part(archive: zipfile.ZipFile, title: str) -> str:
    """Return the name of the archive's member that holds the sheet with this title."""
    (book,) = _links(archive, "", "officeDocument").values()
    sheets = ElementTree.fromstring(archive.read(book)).iterfind("{*}sheets/{*}sheet")
    entry = next(each for each in sheets if each.get("name") == title)
    link = next(value for key, value in entry.items() if key.endswith("}id"))
    return _links(archive, book, "worksheet")[link]


def _links(archive: zipfile.ZipFile, member: str, kind: str) -> dict[str, str]:
    """Return the members of one kind to which a member refers, by the id of each link."""
    folder, name = posixpath.split(member)
    links = ElementTree.fromstring(archive.read(posixpath.join(folder, "_rels", f"{name}.rels")))
    return {
        link.attrib["Id"]: posixpath.normpath(posixpath.join("/", folder, link.attrib["Target"]))[
            1:
        ]
        for link in links
        if link.attrib["Type"].endswith(f"/{kind}")
    }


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
