"""The words and symbols of expressions and formulas."""

import re
from typing import NamedTuple

NAME = r"[^\W\d][\w.]*"
_PATTERNS = {
    # Stata's 2.k and L(1/2).x count as names, whereas 1.e3 and `x > 1.and w` contain numbers.
    "prefixed": r"\d+\.(?![eE][-+]?\d|(?:and|or)\b)[^\W\d][\w.]*"
    r"|[A-Za-z][A-Za-z.\d]{0,9}\([-\w\s/,#]{1,60}\)\.(?=[^\W\d]|\()[\w.]*",
    "number": r"(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?",
    "membership": r"(?:not\s+)?in(?=\s*[\[(])",
    "name": rf"(?:(?:base|stats|fixest|plm|dplyr|data\.table)::)?{NAME}|\.(?![\w.])",
    "quoted": r"`[^`]+`",
    "text": "\"[^\"]*\"|'[^']*'|\u201c[^\u201d]*\u201d|\u2018[^\u2019]*\u2019",
    "symbol": r"\*\*|[<>=!~]=|<>|&&|\|\||\#\#|%in%|%/?%|[-+*/^%<>:~|&!(),\[\]=\#]",
}
_TOKEN = re.compile(r"\s*(?:" + "|".join(f"(?P<{k}>{p})" for k, p in _PATTERNS.items()) + ")")
_SYNONYMS = {"**": "^", "and": "&", "&&": "&", "or": "|", "not": "!", "~=": "!=", "<>": "!="}


class Token(NamedTuple):
    """One word or symbol."""

    kind: str  # "number", "name", "text", "end", or the symbol itself
    value: str
    end: int  # the position in the text just after the token


def token_at(text: str, start: int) -> Token | None:
    """Return the token at position `start` of `text`, or None if nothing there is a token."""
    if start == len(text):
        return Token("end", "end", start)
    match = _TOKEN.match(text, start)
    if not match:
        return None
    kind = str(match.lastgroup)
    value = match[kind]
    if kind in ("symbol", "membership") or (kind == "name" and value in _SYNONYMS):
        kind = value = _SYNONYMS.get(value, " ".join(value.split()))
    elif kind in ("quoted", "text"):
        value = value[1:-1]
    elif kind == "name":
        value = value.rpartition("::")[2]  # without R's package
    return Token("name" if kind in ("quoted", "prefixed") else kind, value, match.end())
