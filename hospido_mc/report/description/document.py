"""Sentences, equations and lists, and how they are written as text, LaTeX and HTML.

Every `str` in a line is plain text, which is escaped here. So a user's text stays text.
"""

import html
import textwrap
from collections.abc import Sequence
from dataclasses import dataclass
from enum import Enum, auto

from hospido_mc.report.description.maths import Maths
from hospido_mc.report.formats import one_line
from hospido_mc.report.latex import escape

TEXT_WIDTH = 100
WIDEST_DISPLAY = 85  # characters as text; LaTeX must be free to break a wider equation


@dataclass(frozen=True)
class Code:
    """Text from a config, which is shown in typewriter letters."""

    text: str


Piece = str | Maths | Code
Line = tuple[Piece, ...]


class Kind(Enum):
    """The kinds of block that a description consists of."""

    HEADING = auto()
    PARAGRAPH = auto()  # its lines are sentences
    CONTINUATION = auto()  # sentences that go on after equations or a list
    EQUATIONS = auto()
    LIST = auto()


@dataclass
class Block:
    """A heading, a run of sentences, a display of equations or a list."""

    kind: Kind
    lines: list[Line]


def say(template: str, *values: Piece | Line) -> Line:
    """Return our own `template` as a line, with the values in the places of its {}."""
    first, *texts = template.split("{}")
    pieces: list[Piece] = [first]
    for value, text in zip(values, texts, strict=True):
        pieces += [*value, text] if isinstance(value, tuple) else [value, text]
    return tuple(piece for piece in pieces if piece)


def listed(values: Sequence[Piece | Line], last: str = " and ") -> Line:
    """Return the values as a sentence lists them, however many they are."""
    places = ["{}"] * len(values)
    return say(last.join(filter(None, [", ".join(places[:-1]), "{}"])), *values)


def plain(line: Line) -> str:
    """Return a line as plain text."""
    return one_line("".join(piece if isinstance(piece, str) else piece.text for piece in line))


def as_text(blocks: Sequence[Block]) -> str:
    """Write the blocks as plain text."""

    def wrapped(text: str, first: str = "", later: str = "") -> str:
        return textwrap.fill(
            text, TEXT_WIDTH, initial_indent=first, subsequent_indent=later, break_on_hyphens=False
        )

    parts = []
    for block in blocks:
        lines = [plain(line) for line in block.lines]
        if block.kind is Kind.HEADING:
            parts.append(f"{lines[0]}\n{'-' * min(len(lines[0]), TEXT_WIDTH)}")
        elif block.kind is Kind.EQUATIONS:
            parts.append("\n".join(wrapped(line, " " * 4, " " * 8) for line in lines))
        elif block.kind is Kind.LIST:
            parts.append("\n".join(wrapped(line, "  - ", " " * 4) for line in lines))
        else:
            parts.append(wrapped(" ".join(lines)))
    return "\n\n".join(parts) + "\n"


def as_latex(blocks: Sequence[Block]) -> str:
    """Write the blocks as LaTeX to input under a heading of the user's own. It needs amsmath."""
    parts = ["% Written by mcsim. It needs \\usepackage{amsmath}.", r"\begingroup\sloppy"]
    for block in blocks:
        lines = [_latex_line(line) for line in block.lines]
        if block.kind is Kind.HEADING:
            parts += ["", f"\\subsection*{{{lines[0]}}}"]
        elif block.kind is Kind.EQUATIONS:
            parts += _latex_equations(block.lines)
        elif block.kind is Kind.LIST:
            items = [f"\\item {line}" for line in lines]
            parts += [
                r"\nopagebreak\begin{itemize}\setlength{\itemsep}{0pt}",
                *items,
                r"\end{itemize}",
            ]
        else:
            parts += ["", *lines] if block.kind is Kind.PARAGRAPH else lines
    return "\n".join([*parts, r"\par\endgroup", ""])


def _latex_equations(lines: Sequence[Line]) -> list[str]:
    """Return a display of equations, or if one is too wide, lines that LaTeX can break."""
    if all(len(plain(line)) <= WIDEST_DISPLAY for line in lines):
        rows = ["& " + "".join(map(_in_math_mode, line)) for line in lines]
        return [r"{\allowdisplaybreaks\begin{align*}", " \\\\\n".join(rows), r"\end{align*}}%"]
    rows = [f"\\hspace*{{-2em}}{_latex_line(line)}\\par" for line in lines]
    return [
        r"\nopagebreak\begin{quote}\raggedright\setlength{\leftskip}{2em}",
        *rows,
        r"\end{quote}",
    ]


def _in_math_mode(piece: Piece) -> str:
    return piece.latex if isinstance(piece, Maths) else f"\\text{{{_latex_line((piece,))}}}"


def _latex_line(line: Line) -> str:
    parts = []
    for piece in line:
        if isinstance(piece, Maths):
            parts.append(f"${piece.latex}$")
        elif isinstance(piece, Code):
            code = escape(piece.text).replace(r"\textasciitilde{}", r"$\sim$")  # not raised
            parts.append(f"\\texttt{{{code}}}")
        else:
            parts.append(_latex_text(piece))
    return "".join(parts)


def _latex_text(text: str) -> str:
    """Escape text, and keep the spaces at its ends, which part it from its neighbours."""
    if not text.strip():
        return " "
    return " " * text.startswith(" ") + escape(text.strip()) + " " * text.endswith(" ")


def as_html(blocks: Sequence[Block]) -> str:
    """Write the blocks as HTML that needs neither a script nor a font of its own."""
    parts = []
    for block in blocks:
        lines = ["".join(map(_html_piece, line)) for line in block.lines]
        if block.kind is Kind.HEADING:
            parts.append(f"<h3>{lines[0]}</h3>")
        elif block.kind is Kind.EQUATIONS:
            parts += [f'<p class="equation">{line}</p>' for line in lines]
        elif block.kind is Kind.LIST:
            parts += ["<ul>", *(f"<li>{line}</li>" for line in lines), "</ul>"]
        else:
            parts.append(f"<p>{' '.join(lines)}</p>")
    return "\n".join(['<div class="design">', *parts, "</div>", ""])


def _html_piece(piece: Piece) -> str:
    if isinstance(piece, Maths):
        return f'<span class="maths">{piece.html}</span>'
    if isinstance(piece, Code):
        return f"<code>{html.escape(piece.text)}</code>"
    return html.escape(piece)
