"""Tables as booktabs LaTeX that pdflatex compiles."""

import re
import unicodedata
from collections.abc import Sequence

from hospido_mc.report.formats import one_line, text_width
from hospido_mc.report.table import Cells, Table, with_columns

PAGE_ROWS = 46
PAGE_CHARACTERS = 95  # a table that is wider as text is scaled down to fit
SECTION_GAP = 0.4  # in rows
NOTES_ROOM = 1200  # characters of notes that fit under a full page of rows
NOTES_PER_ROW = 100  # further characters that take the room of one row
_GREEK = [
    "alpha",
    "beta",
    "gamma",
    "delta",
    "theta",
    "kappa",
    "lambda",
    "mu",
    "rho",
    "sigma",
    "tau",
    "phi",
]
_IN_UNICODE = {"lambda": "lamda"}  # its own spelling
_SPECIAL = {
    **{c: "\\" + c for c in "&%$#_{}"},
    **{
        unicodedata.lookup(f"greek small letter {_IN_UNICODE.get(name, name)}"): f"$\\{name}$"
        for name in _GREEK
    },
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "<": "$<$",
    ">": "$>$",
    "|": "$|$",
    "[": "{[}",
    "]": "{]}",
    "*": "{*}",
    '"': "''",
    "`": r"\textasciigrave{}",
    "\u2013": "--",
    "\u2014": "---",
    "\u2019": "'",
    "ß": r"\ss{}",
    "ø": r"\o{}",
}
_ACCENTS = {
    "\N{COMBINING GRAVE ACCENT}": "`",
    "\N{COMBINING ACUTE ACCENT}": "'",
    "\N{COMBINING CIRCUMFLEX ACCENT}": "^",
    "\N{COMBINING TILDE}": "~",
    "\N{COMBINING DIAERESIS}": '"',
    "\N{COMBINING RING ABOVE}": "r",
    "\N{COMBINING CARON}": "v",
    "\N{COMBINING CEDILLA}": "c",
}


def escape(text: str) -> str:
    """Escape text for LaTeX. The name of a Greek letter, such as theta1, becomes its symbol."""
    symbol = re.fullmatch(f"({'|'.join(_GREEK)})([0-9]?)", text)
    if text == "sigma2":
        return r"$\sigma^2$"
    if symbol:
        letter, digit = symbol.groups()
        return f"$\\{letter}_{digit}$" if digit else f"$\\{letter}$"
    if re.match(r"-[0-9]", text):
        return "$-$" + escape(text[1:])
    return "".join(map(_character, unicodedata.normalize("NFC", one_line(text))))


def _character(character: str) -> str:
    if character in _SPECIAL or character.isascii():
        return _SPECIAL.get(character, character)
    letter, *marks = list(unicodedata.normalize("NFD", character))
    if letter.isascii() and len(marks) == 1 and marks[0] in _ACCENTS:
        return f"\\{_ACCENTS[marks[0]]}{{{letter}}}"
    return f"{{[}}U+{ord(character):04X}{{]}}"  # pdflatex would stop at a character it lacks


def _line(table: Table, row: Cells) -> str:
    texts = []
    for column, cell in with_columns(row):
        text = escape(cell.text)
        if cell.width > 1:
            alignment = "l" if table.is_left(column) else "c"
            text = f"\\multicolumn{{{cell.width}}}{{{alignment}}}{{{text}}}"
        texts.append(text)
    return " & ".join(texts) + r" \\"


def as_latex(table: Table) -> str:
    """Draw a table as LaTeX floats, which need the packages booktabs and graphicx."""
    return "".join(_floats(table))


def _floats(table: Table) -> list[str]:
    """Divide a table's rows among pages, and return one float for each page."""
    pages: list[list[Sequence[Cells]]] = [[]]
    taken_by_notes = max(len(table.notes) - NOTES_ROOM, 0) // NOTES_PER_ROW
    room = max(PAGE_ROWS - taken_by_notes, PAGE_ROWS // 4)
    for section in table.sections:
        for at in range(0, len(section), room):
            rows = section[at : at + room]
            if sum(len(earlier) + SECTION_GAP for earlier in pages[-1]) + len(rows) > room + 1:
                pages.append([])
            pages[-1].append(rows)
    wide = text_width(table) > PAGE_CHARACTERS
    return [_float(table, page, continued=n > 0, wide=wide) for n, page in enumerate(pages)]


def _float(table: Table, sections: list[Sequence[Cells]], *, continued: bool, wide: bool) -> str:
    columns = "".join("l" if table.is_left(j) else "r" for j in range(len(table.header)))
    title = f"{escape(table.title)} (continued)" if continued else escape(table.title)
    lines = [r"\begin{table}[!htp]", r"\centering\small"]
    lines += [f"\\textbf{{{title}}}\\par\\medskip"]
    if wide:
        lines += [r"\resizebox{\linewidth}{!}{%"]
    lines += [f"\\begin{{tabular}}{{{columns}}}", r"\toprule"]
    if table.groups:
        rules = [
            f"\\cmidrule(lr){{{first + 1}-{first + group.width}}}"
            for first, group in with_columns(table.groups)
            if group.text
        ]
        lines += [_line(table, table.groups), "".join(rules)]
    lines += [_line(table, table.header), r"\midrule"]
    bodies = ["\n".join(_line(table, row) for row in section) for section in sections]
    lines += ["\n\\addlinespace\n".join(bodies)]
    lines += [r"\bottomrule", r"\end{tabular}}" if wide else r"\end{tabular}"]
    if table.notes:
        lines += [
            f"\\par\\medskip\\parbox{{0.9\\linewidth}}{{\\footnotesize {escape(table.notes)}}}"
        ]
    return "\n".join([*lines, r"\end{table}", ""])


def latex_document(tables: Sequence[Table]) -> str:
    """Return a whole LaTeX document, with each table on pages of its own."""
    preamble = [
        r"\documentclass[a4paper]{article}",
        r"\usepackage[margin=2cm]{geometry}",
        r"\usepackage{booktabs,graphicx}",
        r"\begin{document}",
    ]
    # Each float is flushed, since LaTeX holds only so many.
    body = "".join(page + "\\clearpage\n" for table in tables for page in _floats(table))
    return "\n".join([*preamble, body + r"\end{document}", ""])
