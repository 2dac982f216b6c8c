"""Pieces of mathematics, each spelt as plain text, as LaTeX and as HTML."""

import html
import re
import unicodedata
from collections.abc import Iterable
from dataclasses import dataclass

from hospido_mc.report.formats import one_line
from hospido_mc.report.latex import escape

_SMALL_GREEK = (
    "alpha beta gamma delta epsilon zeta eta theta iota kappa lambda mu nu xi pi rho sigma tau "
    "upsilon phi chi psi omega"
)
_CAPITAL_GREEK = "Gamma Delta Theta Lambda Xi Pi Sigma Phi Psi Omega"  # unlike any Latin letter
GREEK = (*_SMALL_GREEK.split(), *_CAPITAL_GREEK.split())


@dataclass(frozen=True)
class Maths:
    """A piece of mathematics. Pieces are put side by side with +."""

    text: str
    latex: str  # for math mode
    html: str

    def __add__(self, other: "Maths") -> "Maths":
        return Maths(self.text + other.text, self.latex + other.latex, self.html + other.html)

    def join(self, pieces: Iterable["Maths"]) -> "Maths":
        """Return the pieces with this one between each two of them."""
        first, *others = pieces
        for piece in others:
            first = first + self + piece
        return first


def sign(text: str, latex: str | None = None) -> Maths:
    """Return one of our own signs or numbers. A user's text must never be passed here."""
    return Maths(text, text if latex is None else latex, html.escape(text).replace("-", "\u2212"))


NOTHING = sign("")
COMMA = Maths(", ", ", ", ",&nbsp;")
EQUALS = sign(" = ")
IS_DRAWN_FROM = Maths(" ~ ", r" \sim ", " &sim; ")


def words(text: str) -> Maths:
    """Return text in upright letters, such as the name of a function."""
    return Maths(one_line(text), f"\\text{{{escape(text)}}}", html.escape(text))


def letters(name: str) -> Maths:
    """Return a name in italics, or the Greek letter that it spells."""
    if name in GREEK:
        case = "small" if name.islower() else "capital"
        letter = unicodedata.lookup(f"greek {case} letter {name.lower().replace('mbd', 'md')}")
        command = "varepsilon" if name == "epsilon" else name
        return Maths(letter, f"{{\\{command}}}", f"<i>{letter}</i>" if name.islower() else letter)
    latex = name if re.fullmatch("[A-Za-z]", name) else f"\\textit{{{escape(name)}}}"
    return Maths(one_line(name), latex, f"<i>{html.escape(name)}</i>")


def number(text: str) -> Maths:
    """Return a number, with a power of ten in place of an exponent such as e-05."""
    mantissa, _, exponent = f"{float(text):.12g}".partition("e")
    if not exponent:
        return sign(mantissa)
    power = scripts(sign("10"), above=sign(str(int(exponent))))
    return power if mantissa == "1" else sign(mantissa) + sign(" \u00d7 ", r" \times ") + power


def scripts(base: Maths, below: Maths = NOTHING, above: Maths = NOTHING) -> Maths:
    """Return `base` with a subscript, a superscript or both."""
    for mark, tag, script in (("_", "sub", below), ("^", "sup", above)):
        if script.text:
            text = script.text if script.text.isalnum() else f"{{{script.text}}}"
            base += Maths(mark + text, f"{mark}{{{script.latex}}}", f"<{tag}>{script.html}</{tag}>")
    return base


def brackets(inside: Maths) -> Maths:
    """Return the piece in round brackets, within which a line may still break."""
    return sign("(") + inside + sign(")")


def braces(inside: Maths) -> Maths:
    """Return the piece in curly brackets."""
    return sign("{", r"\{") + inside + sign("}", r"\}")


def set_of(members: Iterable[Maths]) -> Maths:
    """Return a set, in which a line may break after any member."""
    return braces(sign(", ", r",\allowbreak ").join(members))


def root(inside: Maths) -> Maths:
    """Return the square root of a piece."""
    under_line = f'√<span class="over">{inside.html}</span>'
    return Maths(f"sqrt({inside.text})", f"\\sqrt{{{inside.latex}}}", under_line)


def bar(symbol: Maths) -> Maths:
    """Return a symbol with a line over it."""
    return Maths(
        f"bar({symbol.text})",
        f"\\overline{{{symbol.latex}}}",
        f'<span class="over">{symbol.html}</span>',
    )
