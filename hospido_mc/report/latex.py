"""Tables as booktabs LaTeX that pdflatex compiles."""

import re
import unicodedata
from collections.abc import Sequence

from hospido_mc.report.formats import as_text, one_line
from hospido_mc.report.table import Cells, Table, spans

PAGE_ROWS = 46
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
_SPECIAL = {
    **{c: "\\" + c for c in "&%$#_{}"},
    **{
        unicodedata.lookup(f"greek small letter {n.replace('mbd', 'md')}"): f"$\\{n}$"
        for n in _GREEK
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
_ACCENTS = dict(zip("\u0300\u0301\u0302\u0303\u0308\u030a\u030c\u0327", "`'^~\"rvc", strict=True))


def escape(text: str) -> str:
    if symbol := re.fullmatch(f"({'|'.join(_GREEK)})([0-9]?)", text):
        index = "^2" if text == "sigma2" else f"_{symbol[2]}" if symbol[2] else ""
        return f"$\\{symbol[1]}{index}$"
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
    cells = [
        f"\\multicolumn{{{s.width}}}{{{'l' if table.is_left(j) else 'c'}}}{{{escape(s.text)}}}"
        if s.width > 1
        else escape(s.text)
        for j, s in spans(row)
    ]
    return " & ".join(cells) + r" \\"


def as_latex(table: Table) -> str:
    """It needs the packages booktabs and graphicx."""
    return "".join(_floats(table))


def _floats(table: Table) -> list[str]:
    """One float per page's worth of rows."""
    pages: list[list[Sequence[Cells]]] = [[]]
    for section in table.sections:
        for at in range(0, len(section), PAGE_ROWS):
            rows = section[at : at + PAGE_ROWS]
            if sum(len(s) + 0.4 for s in pages[-1]) + len(rows) > PAGE_ROWS + 1:
                pages.append([])
            pages[-1].append(rows)
    wide = len(as_text(table).splitlines()[1]) > 95
    return [_float(table, page, n > 0, wide) for n, page in enumerate(pages)]


def _float(table: Table, sections: list[Sequence[Cells]], continued: bool, wide: bool) -> str:
    columns = "".join("l" if table.is_left(j) else "r" for j in range(len(table.header)))
    lines = [r"\begin{table}[!htp]", r"\centering\small"]
    lines += [f"\\textbf{{{escape(table.title)}{' (continued)' * continued}}}\\par\\medskip"]
    lines += [r"\resizebox{\linewidth}{!}{%"] * wide
    lines += [f"\\begin{{tabular}}{{{columns}}}", r"\toprule"]
    if table.groups:
        rules = [
            f"\\cmidrule(lr){{{j + 1}-{j + s.width}}}" for j, s in spans(table.groups) if s.text
        ]
        lines += [_line(table, table.groups), "".join(rules)]
    lines += [_line(table, table.header), r"\midrule"]
    lines += ["\n\\addlinespace\n".join("\n".join(_line(table, r) for r in s) for s in sections)]
    lines += [r"\bottomrule", r"\end{tabular}" + "}" * wide]
    if table.notes:
        lines += [
            f"\\par\\medskip\\parbox{{0.9\\linewidth}}{{\\footnotesize {escape(table.notes)}}}"
        ]
    return "\n".join([*lines, r"\end{table}", ""])


def latex_document(tables: Sequence[Table]) -> str:
    preamble = [
        r"\documentclass[a4paper]{article}",
        r"\usepackage[margin=2cm]{geometry}",
        r"\usepackage{booktabs,graphicx}",
        r"\begin{document}",
    ]
    # Each float is flushed, since LaTeX holds only so many.
    body = "".join(page + "\\clearpage\n" for table in tables for page in _floats(table))
    return "\n".join([*preamble, body + r"\end{document}", ""])
