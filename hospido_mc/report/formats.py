"""Tables as text and Markdown."""

import re
import textwrap
import unicodedata

from hospido_mc.report.table import Cells, Span, Table, spans

GAP = "  "


def one_line(text: str) -> str:
    """Line breaks and control characters, which could steer a terminal, become spaces."""
    return "".join(" " if unicodedata.category(c) in ("Cc", "Zl", "Zp") else c for c in text)


def _width(text: str) -> int:
    return sum(
        1 + (unicodedata.east_asian_width(c) in "WF") - bool(unicodedata.combining(c)) for c in text
    )


def as_text(table: Table) -> str:
    rows = [row for section in table.sections for row in section]
    widths = [0] * len(table.header)
    cells = [cell for row in (table.groups, table.header, *rows) for cell in spans(row)]

    def room(column: int, span: Span) -> int:
        return sum(widths[column : column + span.width]) + len(GAP) * (span.width - 1)

    for column, span in sorted(cells, key=lambda cell: cell[1].width):
        widths[column + span.width - 1] += max(_width(span.text) - room(column, span), 0)

    def line(row: Cells, fill: str = " ") -> str:
        parts = []
        for column, span in spans(row):
            text = one_line(span.text)
            pad = room(column, span) - _width(text)
            before = 0 if table.is_left(column) else pad // 2 if span.width > 1 else pad
            parts.append(
                fill * room(column, span)
                if text and fill != " "
                else " " * before + text + " " * (pad - before)
            )
        return GAP.join(parts).rstrip()

    rule = "-" * (sum(widths) + len(GAP) * (len(widths) - 1))
    lines = [one_line(table.title), rule]
    if table.groups:
        lines += [line(table.groups), line(table.groups, "-")]
    lines += [line(table.header), rule]
    lines += ["\n\n".join("\n".join(map(line, section)) for section in table.sections), rule]
    return "\n".join(lines + textwrap.wrap(one_line(table.notes), max(len(rule), 72))) + "\n"


def markdown_text(text: str) -> str:
    return re.sub(r"([\\`*_\[\]<>|&$~#])", r"\\\1", one_line(text))


def as_markdown(table: Table) -> str:
    """Markdown has no spans, so a group's name joins each header under it."""
    header = list(table.header)
    for column, span in spans(table.groups):
        for j in range(column, column + span.width):
            header[j] = f"{span.text} {header[j]}".strip()

    def line(row: Cells) -> str:
        cells = [text for _, s in spans(row) for text in [s.text] + [""] * (s.width - 1)]
        return "| " + " | ".join(map(markdown_text, cells)) + " |"

    align = "|" + "|".join(":--" if table.is_left(j) else "--:" for j in range(len(header))) + "|"
    lines = [f"### {markdown_text(table.title)}", "", line(header), align]
    lines += [line(row) for section in table.sections for row in section]
    return "\n".join(lines + ["", markdown_text(table.notes)] * bool(table.notes)) + "\n"
