"""From a hypothesis such as "x = w, 2*d = 1" to weights on a fit's coefficients."""

import itertools
import re
from collections.abc import Iterator, Sequence
from contextlib import suppress

import numpy as np

from hospido_mc.core.arrays import Floats
from hospido_mc.core.panel import INTERCEPT
from hospido_mc.errors import InputError, suggest
from hospido_mc.formula.regressors import Regressor
from hospido_mc.formula.spellings import sums
from hospido_mc.formula.spellings.vocabulary import vocabulary_of
from hospido_mc.formula.syntax import Node, parse
from hospido_mc.formula.terms import term_name

_EXAMPLE = 'Write, for instance, "x = w", "x + 2*w = 1", or "x, w" for both being zero.'
_INTERCEPTS = ("intercept", "_cons", "const")  # as statsmodels and Stata name it
_QUOTED = r"""`[^`]*`|"[^"]*"|'[^']*'"""
Key = frozenset[str]  # the factors of a term, in any order


class UnknownTerm(InputError):
    """The hypothesis names a coefficient that this estimator does not have, or dropped."""


class Restrictions:
    """A reader of hypotheses about coefficients. It holds a sum as its weights, then a constant."""

    def __init__(self, names: Sequence[str], regressors: Sequence[Regressor]) -> None:
        self.names = list(names)
        self._terms: dict[Key, list[int]] = {frozenset([name]): [j] for j, name in enumerate(names)}
        self._categories: dict[Key, list[int]] = {}
        labels = set(names)
        variables = (name for each in regressors for node in each.term for name in node.names())
        self._vocabulary = vocabulary_of({*variables, *names})
        for regressor in dict.fromkeys(each for each in regressors if each.name in names):
            j, parts = self.names.index(regressor.name), regressor.parts
            own = frozenset(part.label(regressor.quoted) for part in parts)
            self._terms[own], labels = [j], labels | own
            if any(part.level is not None for part in parts):
                category = frozenset(term_name((part.variable,)) for part in parts)
                self._categories.setdefault(category, []).append(j)
        # A level may hold any characters, so such names are taken out before the text is parsed.
        self._verbatim = sorted((label for label in labels if {*label} & {*"[`"}), key=len)[::-1]

    def read(self, text: str) -> Iterator[tuple[Floats, bool]]:
        """Yield each sum that the hypothesis sets to zero, and whether it comes from a category."""
        marked = self._marked(text)
        try:
            for equation in _split(marked, ","):
                yield from self._equation(equation)
        except UnknownTerm as error:
            raise UnknownTerm(f"in the test '{text}', {error}") from None
        except InputError as error:
            raise InputError(f"cannot read the test '{text}': {error} {_EXAMPLE}") from None

    def _equation(self, text: str) -> Iterator[tuple[Floats, bool]]:
        if re.search("[<>!]", _outside_brackets(text)):
            raise InputError("only equalities can be tested.")
        try:
            sides = [parse(side) for side in _split(text, "==?")]
        except InputError:
            raise InputError("it is not a list of equations.") from None
        if len(sides) == 1:
            sides.append(Node("number", "0"))
        for left, right in itertools.pairwise(sides):
            dummies = None if _find(self._terms, self._key(left)) else self._category(left)
            if dummies and not right.names():
                yield from ((self._unit(j) - self._sum(right), True) for j in dummies)
                continue
            gap = self._sum(left) - self._sum(right)
            if not gap[:-1].any() or not np.isfinite(gap).all():
                raise InputError("each equation must restrict some coefficient to a finite value.")
            yield gap, False

    def _sum(self, node: Node) -> Floats:
        if node.kind == "number":
            return float(node.value) * self._unit(len(self.names))
        if node.kind == "slopes" and node.value == "_b" and len(node.args) == 1:  # as in Stata
            return self._sum(node.args[0])
        if node.kind != "operator" or node.value in (":", "#"):
            return self._unit(self._position(node))
        *first, last = map(self._sum, node.args)
        if node.value in ("+", "-"):
            return sum(first, last if node.value == "+" else -last)
        if node.value == "*" and not first[0][:-1].any():
            return first[0][-1] * last
        if node.value in ("*", "/") and not last[:-1].any() and last[-1]:
            return first[0] * last[-1] if node.value == "*" else first[0] / last[-1]
        raise InputError("it is not linear in the coefficients. An interaction is written a:b.")

    def _position(self, node: Node) -> int:
        if found := _find(self._terms, self._key(node)):
            return found[0]
        name = ":".join(self._factors(node))
        if name.lower() in _INTERCEPTS and INTERCEPT in self.names:
            return self.names.index(INTERCEPT)
        if dummies := self._category(node):
            if len(dummies) == 1:
                return dummies[0]
            example = self.names[dummies[0]]
            raise InputError(f"{name} has several coefficients. Name one, such as {example}.")
        raise UnknownTerm(f"there is no coefficient '{name}'. {suggest(name, self.names)}")

    def _category(self, node: Node) -> list[int] | None:
        return _find(self._categories, self._key(node))

    def _unit(self, j: int) -> Floats:
        return (np.arange(len(self.names) + 1) == j).astype(float)

    def _key(self, node: Node) -> Key:
        """Return a term's factors as written, or else in mcsim's spelling, as lag(x) for L.x."""
        written = frozenset(self._factors(node))
        if not any(_find(known, written) for known in (self._terms, self._categories)):
            with suppress(InputError):
                return frozenset(self._factors(sums.terms(node, self._vocabulary)))
        return written

    def _factors(self, node: Node) -> list[str]:
        if node.is_operator(":"):
            return [name for arg in node.args for name in self._factors(arg)]
        if node.is_call("C", "factor", "i") and node.args:
            return self._factors(node.args[0])
        if node.kind == "name" and (mark := re.fullmatch(r"\0(\d+)", node.value)):
            return [self._verbatim[int(mark[1])]]
        return [term_name((node,))]

    def _marked(self, text: str) -> str:
        """Return the text with a numbered mark for each name that is taken verbatim."""
        if not self._verbatim:
            return text
        names = "|".join(map(re.escape, self._verbatim))

        def mark(match: re.Match[str]) -> str:
            return (
                f"`\0{self._verbatim.index(match[0])}`" if match[0] in self._verbatim else match[0]
            )

        return re.sub(rf"(?<![\w.])(?:{names})|{_QUOTED}", mark, text)


def _find(known: dict[Key, list[int]], key: Key) -> list[int] | None:
    """Look up a term as it is spelt, or else in any letter case if that leaves one."""
    if key in known:
        return known[key]
    folded = {name.casefold() for name in key}
    alike = [each for own, each in known.items() if {name.casefold() for name in own} == folded]
    return alike[0] if len(alike) == 1 else None


def _outside_brackets(text: str) -> str:
    """Return the text, with blanks for what is quoted or in brackets."""
    text = re.sub(_QUOTED, lambda match: " " * len(match[0]), text)
    depth, shown = 0, []
    for character in text:
        depth += character in "(["
        shown.append(" " if depth else character)
        depth -= character in ")]" and depth > 0
    return "".join(shown)


def _split(text: str, separator: str) -> list[str]:
    """Split the text at this pattern, where it is neither quoted nor in brackets."""
    cuts = [match.span() for match in re.finditer(separator, _outside_brackets(text))]
    starts, ends = [0, *(end for _, end in cuts)], [*(start for start, _ in cuts), len(text)]
    return [text[start:end] for start, end in zip(starts, ends, strict=True)]
