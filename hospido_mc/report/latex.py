"""Tables as booktabs LaTeX that pdflatex compiles."""

import re
import unicodedata
from collections.abc import Sequence

from hospido_mc.core.table_names import split_title
from hospido_mc.report.formats import one_line, text_width
from hospido_mc.report.table import Cells, Table, with_columns

PAGE_LINES = 40  # of rows, headings and notes, which fit on a page of a 12-point article
SECTION_GAP = 0.4  # in lines
NOTES_PER_LINE = 100  # characters
LONGTABLE_CHARACTERS = 135  # a table that is wider as text fits a page only if it is scaled
# While a long table is wider than the text, it takes the next of these sizes and column gaps.
_SMALLER = ((r"\small", 4), (r"\footnotesize", 3), (r"\scriptsize", 3), (r"\scriptsize", 2))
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
    if setting := re.fullmatch(r"(\w+) = (-?[0-9.]+)", text):  # a heading such as rho = 0.5
        return " = ".join(map(escape, setting.groups()))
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
    """Draw a table as LaTeX floats without a number, which need only booktabs and graphicx."""
    return _floats(table, _bold_title(table), f"{_bold_title(table)} (continued)")


def as_latex_input(table: Table) -> str:
    """Draw a table for a paper to input, with a caption and the label 'tab:' and its name.

    The paper numbers its own tables, so the caption leaves out an opening such as 'Table 3.'
    """
    _, title = split_title(table.title)
    label = f"tab:{table.name}"
    caption = rf"\caption{{{escape(title)}}}\label{{{label}}}"
    continued = rf"\tablename~\ref{{{label}}} (continued)"
    comment = "% Written by mcsim. It needs \\usepackage{booktabs,graphicx,longtable}.\n"
    draw = _longtable if _suits_longtable(table) else _floats
    return comment + draw(table, caption, continued)


def latex_document(tables: Sequence[Table]) -> str:
    """Return a whole LaTeX document, with each table on pages of its own under its own title."""
    lines = [
        r"\documentclass[a4paper]{article}",
        r"\usepackage[margin=2cm]{geometry}",
        r"\usepackage{booktabs,graphicx,longtable}",
        r"\begin{document}",
    ]
    for table in tables:
        if _suits_longtable(table):
            title = _across(table, rf"\centering\small{_bold_title(table)}")
            drawn = _longtable(table, title, rf"\small{_bold_title(table)} (continued)")
        else:
            drawn = as_latex(table)
        lines.append(drawn + r"\clearpage")  # which flushes the floats, as LaTeX holds only so many
    return "\n".join([*lines, r"\end{document}", ""])


def _bold_title(table: Table) -> str:
    return rf"\textbf{{{escape(table.title)}}}"


def _suits_longtable(table: Table) -> bool:
    """Say whether a table needs several pages, and is narrow enough to do without scaling."""
    return len(_pages(table)) > 1 and text_width(table) <= LONGTABLE_CHARACTERS


def _pages(table: Table) -> list[list[Sequence[Cells]]]:
    """Divide a table's sections among pages, leaving room on each for the headings and notes."""
    taken = len(table.group_lines) + sum(
        1 + len(text) // NOTES_PER_LINE for text in table.paragraphs
    )
    room = max(PAGE_LINES - taken, PAGE_LINES // 4)
    pages: list[list[Sequence[Cells]]] = [[]]
    for section in table.sections:
        for at in range(0, len(section), room):
            rows = section[at : at + room]
            if sum(len(earlier) + SECTION_GAP for earlier in pages[-1]) + len(rows) > room + 1:
                pages.append([])
            pages[-1].append(rows)
    return pages


def _floats(table: Table, title: str, continued: str) -> str:
    """Return a float for each page of a table, scaled down if it is wider than the text."""
    pages, lines = _pages(table), []
    for sections in pages:
        lines += [r"\begin{table}[!htp]", r"\centering"]
        lines += [title if sections is pages[0] else continued, r"\par\medskip\small"]
        lines += [r"\resizebox{\ifdim\width>\linewidth\linewidth\else\width\fi}{!}{%"]
        lines += [rf"\begin{{tabular}}{{{_alignments(table)}}}", *_head(table)]
        lines += [_body(table, sections), r"\bottomrule", r"\end{tabular}}"]
        if table.notes and sections is pages[-1]:
            lines += [rf"\par\medskip\parbox{{\linewidth}}{{{_notes(table)}}}"]
        lines += [r"\end{table}"]
    return "\n".join([*lines, ""])


def _longtable(table: Table, title: str, continued: str) -> str:
    """Return a table that breaks across pages and repeats its headings on each.

    A longtable cannot be scaled. So LaTeX measures its widest cells and chooses a size that fits,
    and a table that is still too wide reaches equally far into both margins.
    """
    alignments = _alignments(table)
    widest = [*table.group_lines, table.header, *_widest_rows(table)]
    lines = [r"\begingroup\small", rf"\def\measure{{\sbox0{{\begin{{tabular}}{{{alignments}}}"]
    lines += [*(_line(table, row) for row in widest), r"\end{tabular}}}"]
    lines += [
        rf"\measure\ifdim\wd0>\linewidth{size}\setlength{{\tabcolsep}}{{{gap}pt}}\fi"
        for size, gap in _SMALLER
    ]
    # The caption opens with \tablename, and so gets back the size of the paper's other captions.
    lines += [r"\let\plainname\tablename\renewcommand{\tablename}{\normalsize\plainname}"]
    lines += [r"\setlength{\LTleft}{0pt plus 1fill minus 1fill}\setlength{\LTright}{\LTleft}"]
    lines += [r"\setlength{\LTcapwidth}{\linewidth}", rf"\begin{{longtable}}{{{alignments}}}"]
    lines += [title + r" \\", *_head(table), r"\endfirsthead"]
    lines += [_across(table, rf"\centering\normalsize {continued}") + r" \\"]
    lines += [*_head(table), r"\endhead", r"\bottomrule", r"\endfoot"]
    lines += [_body(table, table.sections, keep_together=True), r"\end{longtable}"]
    if table.notes:
        lines += [rf"\nopagebreak\noindent{{{_notes(table)}\par}}\bigskip"]
    return "\n".join([*lines, r"\endgroup", ""])


def _widest_rows(table: Table) -> list[Cells]:
    """Return rows among which each column has its longest text."""
    longest: dict[tuple[int, int], tuple[int, int]] = {}  # a length and its row, by place and span
    for number, row in enumerate(table.rows):
        for column, cell in with_columns(row):
            place = (column, cell.width)
            longest[place] = max(longest.get(place, (0, 0)), (len(cell.text), number))
    rows = table.rows
    return [rows[number] for number in sorted({number for _, number in longest.values()})]


def _across(table: Table, content: str) -> str:
    """Return a cell over all the columns, which is as wide as the text but widens no column."""
    box = rf"\makebox[0pt]{{\parbox[b]{{\linewidth}}{{{content}\par\medskip}}}}"
    return rf"\multicolumn{{{len(table.header)}}}{{c}}{{{box}}}"


def _alignments(table: Table) -> str:
    return "".join("l" if table.is_left(j) else "r" for j in range(len(table.header)))


def _head(table: Table) -> list[str]:
    """Return the lines of the headings, between their rules."""
    lines = [r"\toprule"]
    for groups in table.group_lines:
        rules = [
            f"\\cmidrule(lr){{{first + 1}-{first + group.width}}}"
            for first, group in with_columns(groups)
            if group.text
        ]
        lines += [_line(table, groups) + "".join(rules)]
    return [*lines, _line(table, table.header), r"\midrule"]


def _body(table: Table, sections: Sequence[Sequence[Cells]], *, keep_together: bool = False) -> str:
    """Return the rows. With `keep_together`, no page ends within a section that is short."""
    bodies = []
    for section in sections:
        between = "*\n" if keep_together and len(section) <= PAGE_LINES // 2 else "\n"
        bodies.append(between.join(_line(table, row) for row in section))
    return "\n\\addlinespace\n".join(bodies)


def _notes(table: Table) -> str:
    """Return the notes, with a formula's ~ and the opening quotation marks as print has them."""
    text = "\\newline\n".join(map(escape, table.paragraphs))
    text = re.sub(r"(?<= )'(?=\w)", "`", text.replace(f" {_SPECIAL['~']} ", r" $\sim$ "))
    return rf"\footnotesize\sloppy {text}"
