"""Tables as plain text and as Markdown.

The tabulate library draws them. It has no cells that span several columns, so text tables with such
cells are drawn here.
"""

import re
import textwrap
import unicodedata
from collections.abc import Sequence

from hospido_mc.report.table import Cells, Table, WideCell, with_columns

GAP = "  "
NOTES_WIDTH = 72  # or the table's, if that is more


def one_line(text: str) -> str:
    """Replace line breaks and control characters, which could steer a terminal, with spaces."""
    if text.isprintable():
        return text
    return "".join(" " if unicodedata.category(c) in ("Cc", "Zl", "Zp") else c for c in text)


def as_text(table: Table) -> str:
    """Draw a table for a terminal or a text file: its title, its body between rules, its notes."""
    head, body = _draw_wide_cells(table) if table.has_wide_cells else _draw_plain_cells(table)
    lines = iter(body)
    sections = ["\n".join(next(lines) for _ in section) for section in table.sections]
    width = text_width(table)
    rule = "-" * width
    notes = [line for text in table.paragraphs for line in _wrap(text, max(width, NOTES_WIDTH))]
    parts = [one_line(table.title), rule, *head, rule, "\n\n".join(sections), rule, *notes]
    return "\n".join(parts) + "\n"


def _wrap(paragraph: str, width: int) -> list[str]:
    """Break a paragraph into lines, but never next to the = of a setting or the ~ of a formula."""
    tie = "\0"  # which `one_line` has removed from the text
    tied = re.sub(" ([=~]) ", rf"{tie}\1{tie}", one_line(paragraph))
    return [line.replace(tie, " ") for line in textwrap.wrap(tied, width)]


def text_width(table: Table) -> int:
    """Return the width in characters of a table that is drawn as text."""
    return _joint_width(_column_widths(table))


def as_markdown(table: Table) -> str:
    """Draw a table as Markdown, where a group's name is put before each of its headings."""
    header = list(table.header)
    for first, group in (each for line in table.group_lines[::-1] for each in with_columns(line)):
        for column in range(first, first + group.width):
            header[column] = f"{group.text} {header[column]}".strip()
    rows = [[markdown_text(text) for text in _one_per_column(row)] for row in table.rows]
    drawn = _tabulate(table, rows, style="pipe", header=[markdown_text(text) for text in header])
    parts = [f"### {markdown_text(table.title)}", drawn]
    parts += map(markdown_text, table.paragraphs)
    return "\n\n".join(parts) + "\n"


def markdown_text(text: str) -> str:
    """Escape text so that Markdown shows it as it is."""
    return re.sub(r"([\\`*_\[\]<>|&$~#])", r"\\\1", one_line(text))


def _tabulate(
    table: Table, rows: Sequence[Sequence[str]], *, style: str, header: Sequence[str] = ()
) -> str:
    from tabulate import tabulate

    alignment = ["left" if table.is_left(j) else "right" for j in range(len(table.header))]
    return tabulate(
        rows,
        header,
        tablefmt=style,
        colalign=alignment if rows else None,
        disable_numparse=True,
        preserve_whitespace=True,
    )


def _one_per_column(row: Cells) -> list[str]:
    """Return one text for each column. A spanning cell's text goes in its first column."""
    texts = []
    for cell in row:
        if isinstance(cell, WideCell):
            texts += [cell.text] + [""] * (cell.width - 1)
        else:
            texts.append(cell)
    return texts


def _draw_plain_cells(table: Table) -> tuple[list[str], list[str]]:
    """Return the lines of the headings and of the body, for a table without spanning cells."""
    # The header goes in as a row, since tabulate would widen every column for a header.
    rows = [list(map(one_line, _one_per_column(row))) for row in (table.header, *table.rows)]
    header, *body = _tabulate(table, rows, style="plain").split("\n")
    return [header], body


def _draw_wide_cells(table: Table) -> tuple[list[str], list[str]]:
    """Return the lines of the headings and of the body, for a table with spanning cells."""
    widths = _column_widths(table)

    def room(first: int, cell: WideCell) -> int:
        return _joint_width(widths[first : first + cell.width])

    def padded(first: int, cell: WideCell) -> str:
        spare = room(first, cell) - _width(cell.text)
        if table.is_left(first):
            before = 0
        elif cell.width > 1:
            before = spare // 2
        else:
            before = spare
        return " " * before + one_line(cell.text) + " " * (spare - before)

    def line(row: Cells) -> str:
        return GAP.join(padded(first, cell) for first, cell in with_columns(row)).rstrip()

    head = []
    for groups in table.group_lines:
        underlines = [
            ("-" if cell.text else " ") * room(first, cell) for first, cell in with_columns(groups)
        ]
        head += [line(groups), GAP.join(underlines).rstrip()]
    return [*head, line(table.header)], [line(row) for row in table.rows]


def _column_widths(table: Table) -> list[int]:
    """Return the columns' widths. A spanning cell that lacks room widens its last column."""
    widths = [0] * len(table.header)
    rows = (*table.group_lines, table.header, *table.rows)
    placed = [each for row in rows for each in with_columns(row)]
    for first, cell in sorted(placed, key=lambda each: each[1].width):
        end = first + cell.width
        widths[end - 1] += max(_width(cell.text) - _joint_width(widths[first:end]), 0)
    return widths


def _joint_width(widths: Sequence[int]) -> int:
    """Return the width of adjacent columns together, with the gaps between them."""
    return sum(widths) + len(GAP) * (len(widths) - 1)


def _width(text: str) -> int:
    """Return the width of text in a terminal, where a Chinese character takes two places."""
    if text.isascii():
        return len(text)
    from wcwidth import wcswidth

    return wcswidth(one_line(text))
