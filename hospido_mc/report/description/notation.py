"""A design's expressions in the notation of a paper.

Variables get the subscripts i and t, lags shift them, comparisons become indicators, and each
random draw within an expression becomes a shock whose law is stated beside the equation.
"""

import itertools
import re
from collections.abc import Collection, Mapping
from dataclasses import dataclass, field, replace
from enum import IntEnum
from typing import NamedTuple

from hospido_mc.designs.distributions import DISTRIBUTIONS
from hospido_mc.formula.arithmetic import TESTS, lag_order
from hospido_mc.formula.syntax import CATEGORICAL, COMPARISONS, Node
from hospido_mc.report.description import maths
from hospido_mc.report.description.document import Code, Line, listed, say
from hospido_mc.report.description.maths import (
    COMMA,
    EQUALS,
    IS_DRAWN_FROM,
    NOTHING,
    Maths,
    braces,
    brackets,
    letters,
    scripts,
    sign,
    words,
)
from hospido_mc.report.description.stored_design import Level, tree_of

UNIT, PERIOD = letters("i"), letters("t")
_RELATIONS = {
    "<": sign(" < "),
    ">": sign(" > "),
    "<=": sign(" ≤ ", r" \le "),
    ">=": sign(" ≥ ", r" \ge "),
    "==": EQUALS,
    "!=": sign(" ≠ ", r" \ne "),
}
IS_IN = sign(" ∈ ", r" \in ")
_ONE = Maths("1", r"\mathbf{1}", "<b>1</b>")
_SPACE = Maths(" ", r"\,", "&thinsp;")
_DOT = sign(" · ", r" \cdot ")
_FENCES = {
    "abs": (sign("|", r"\lvert "), sign("|", r"\rvert ")),
    "floor": (sign("⌊", r"\lfloor "), sign("⌋", r"\rfloor ")),
    "ceil": (sign("⌈", r"\lceil "), sign("⌉", r"\rceil ")),
}
_FUNCTIONS = {
    **{name: sign(name, f"\\{name}") for name in ("exp", "log", "sin", "cos", "min", "max")},
    **{f"log{base}": scripts(sign("log", r"\log"), sign(base)) for base in ("2", "10")},
    **dict.fromkeys(("normal_cdf", "pnorm"), letters("Phi")),
    **dict.fromkeys(("logistic_cdf", "plogis"), letters("Lambda")),
}
# What a reader must be told if a function is used.
_LEGEND = {
    "normal": say("the second argument of {} is a variance", letters("N")),
    "lognormal": say("a lognormal law has the mean and the variance of its logarithm"),
    "student": say(
        "{} is Student's law with {} degrees of freedom",
        words("t") + scripts(NOTHING, letters("k")),
        letters("k"),
    ),
    "of": say(
        "a unit's variable with a subscript other than {} belongs to the unit of that number", UNIT
    ),
    "mean": say("a bar marks a unit's mean over periods 1 to {}", letters("T")),
    **dict.fromkeys(("normal_cdf", "pnorm"), say("{} is the standard normal cdf", letters("Phi"))),
    **dict.fromkeys(("logistic_cdf", "plogis"), say("{} is the logistic cdf", letters("Lambda"))),
}


class Binding(IntEnum):
    """How tightly a piece holds together. A looser one than its place allows gets brackets."""

    SUM = 0
    SIGNED = 1  # a product with a sign before it
    QUOTIENT = 2
    PRODUCT = 3
    POWER = 4
    ATOM = 5


class Term(NamedTuple):
    """A part of an expression in its notation."""

    maths: Maths
    binding: Binding = Binding.ATOM

    def at_least(self, binding: Binding) -> Maths:
        """Return the notation, in brackets if it binds less tightly than this."""
        return self.maths if self.binding >= binding else brackets(self.maths)


@dataclass(frozen=True)
class Place:
    """The unit and the period at which an expression is read."""

    unit: Maths = UNIT
    period: Maths | int = PERIOD
    lag: int = 0
    draws: Level = Level.ROW  # what a draw is made once for

    @property
    def time(self) -> Maths:
        """Return the period less the lag, such as t-1."""
        if isinstance(self.period, int):
            return sign(str(self.period - self.lag))
        return self.period + sign(f"{-self.lag:+}") if self.lag else self.period

    def subscripts(self, level: Level) -> list[Maths]:
        """Return the subscripts of a quantity at this level."""
        unit = [self.unit] if level in (Level.UNIT, Level.ROW) else []
        return unit + ([self.time] if level in (Level.PERIOD, Level.ROW) else [])


@dataclass(frozen=True)
class Symbol:
    """The letter that stands for a name, and what it has one value for."""

    letter: Maths
    level: Level
    suffix: Maths = NOTHING  # a subscript before i and t, as the 1 of alpha1
    above: Maths = NOTHING

    @classmethod
    def of(cls, name: str, level: Level) -> "Symbol":
        """Return the symbol of a name such as x, theta1, beta_x or wage."""
        if name == "sigma2" and level is Level.STUDY:
            return cls(letters("sigma"), level, above=sign("2"))
        parts = re.fullmatch(r"([A-Za-z]+)(?:([0-9]+)|_([A-Za-z]+))", name)
        if parts and (parts[2] or len(parts[1]) == 1 or parts[1] in maths.GREEK):
            return cls(letters(parts[1]), level, sign(parts[2]) if parts[2] else letters(parts[3]))
        return cls(letters(name), level)

    @property
    def bare(self) -> Maths:
        """Return the symbol without i and t."""
        return scripts(self.letter, self.suffix, self.above)

    def at(self, place: Place) -> Term:
        """Return the symbol with its subscripts, which commas part unless each is one character."""
        parts = [each for each in (self.suffix, *place.subscripts(self.level)) if each.text]
        is_short = all(len(each.text) == 1 for each in parts) and not self.suffix.text.isalpha()
        below = (NOTHING if is_short else sign(",")).join(parts) if parts else NOTHING
        binding = Binding.POWER if self.above.text else Binding.ATOM
        return Term(scripts(self.letter, below, self.above), binding)


def free_letter(choices: Collection[str], taken: Collection[str]) -> Maths:
    """Return the first of these letters that no name in `taken` is written with."""
    stems = {re.split("[0-9_]", name)[0] for name in taken}
    longer = (letter * count for count in itertools.count(2) for letter in choices)
    return letters(next(each for each in itertools.chain(choices, longer) if each not in stems))


@dataclass
class Notation:
    """The symbols of one design, and the writing of its expressions in them."""

    symbols: Mapping[str, Symbol]  # any other name has a value in each row
    shock_letter: Maths
    legend: dict[Line, None] = field(default_factory=dict)  # explains what has been written
    _shocks: list[Line] = field(default_factory=list)  # the laws of the current equation's draws
    _owner: Maths = NOTHING  # the left side of that equation, which marks its shocks
    _is_numbered: bool = False  # whether it has several

    def symbol(self, name: str) -> Symbol:
        """Return the symbol of a parameter or a variable."""
        return self.symbols.get(name) or Symbol.of(name, Level.ROW)

    def equation(self, left: Symbol, text: str, period: Maths | int = PERIOD) -> Line:
        """Return the equation that gives `left` the value of an expression, with its shocks."""
        place = Place(period=period, draws=left.level)
        subject, node = left.at(place).maths, tree_of(text)
        if node is None:
            return say("{} is {}", subject, Code(text))
        is_law = node.is_call(*DISTRIBUTIONS)
        draws = sum(part.is_call(*DISTRIBUTIONS) for part in node.walk()) - is_law
        self._shocks, self._owner, self._is_numbered = [], left.bare, draws > 1
        if is_law:
            return self._with_shocks(subject + IS_DRAWN_FROM + self._law(node, place))
        return self._with_shocks(subject + EQUALS + self._term(node, place).maths)

    def value(self, text: str | Node, owner: str = "") -> Line:
        """Return an expression by itself. `owner` is a word that marks any shocks in it."""
        return self._alone(text, owner, as_condition=False)

    def condition(self, text: str, owner: str = "") -> Line:
        """Return an expression as a statement that is true or false."""
        return self._alone(text, owner, as_condition=True)

    def _alone(self, text: str | Node, owner: str, *, as_condition: bool) -> Line:
        node = tree_of(text) if isinstance(text, str) else text
        if node is None:
            return (Code(str(text)),)
        draws = sum(part.is_call(*DISTRIBUTIONS) for part in node.walk())
        self._shocks, self._owner, self._is_numbered = [], words(owner), draws > 1
        if as_condition:
            return self._with_shocks(self._condition(node, Place()))
        return self._with_shocks(self._term(node, Place()).maths)

    def _with_shocks(self, written: Maths) -> Line:
        return say("{}, with {}", written, listed(self._shocks)) if self._shocks else (written,)

    def _term(self, node: Node, place: Place) -> Term:
        if node.kind == "number":
            written = maths.number(node.value)
            return Term(written, Binding.QUOTIENT if "^" in written.text else Binding.ATOM)
        if node.kind == "name":
            return self._name(node.value, place)
        if _is_condition(node):
            return Term(_ONE + braces(self._condition(node, place)))
        if node.kind == "call":
            return self._call(node, place)
        if node.kind == "operator" and len(node.args) == 1 and node.value in "+-":
            operand = self._term(node.args[0], place).at_least(Binding.PRODUCT)
            return Term(sign(node.value, f"{{{node.value}}}") + operand, Binding.SIGNED)
        if node.is_operator("+", "-", "*", ":", "/", "%", "^"):
            left, right = self._term(node.args[0], place), self._term(node.args[1], place)
            return _arithmetic(node.value, left, right)
        return Term(words(str(node)), Binding.SUM)

    def _name(self, name: str, place: Place) -> Term:
        if name in ("i", "unit"):
            return Term(place.unit)
        if name in ("t", "period"):
            return Term(place.time, Binding.ATOM if place.time.text.isalnum() else Binding.SUM)
        return self.symbol(name).at(place)

    def _call(self, node: Node, place: Place) -> Term:
        if node.is_call(*DISTRIBUTIONS):
            return self._shock(node, place)
        if term := self._from_other_rows(node, place):
            return term
        if node.is_call("where") and len(node.args) == 3:
            test = self._condition(node.args[0], place)
            then, otherwise = (self._term(arg, place).maths for arg in node.args[1:])
            return Term(
                brackets(then + _spaced("if") + test + sign(",") + _spaced("else") + otherwise)
            )
        args = [self._term(arg, place) for arg in node.args]
        inside = COMMA.join(arg.maths for arg in args) if args else NOTHING
        if len(args) == 1:
            if node.value == "I":
                return args[0]
            if node.value == "sqrt":
                if inside == Symbol.of("sigma2", Level.STUDY).bare and "sigma" not in self.symbols:
                    return Term(letters("sigma"))
                return Term(maths.root(inside), Binding.POWER)
            if node.value in _FENCES:
                opening, closing = _FENCES[node.value]
                return Term(opening + inside + closing)
            if node.value == "log1p":
                return Term(
                    _FUNCTIONS["log"] + brackets(_arithmetic("+", Term(sign("1")), args[0]).maths),
                    Binding.POWER,
                )
        self._explain(node.value)
        return Term(_FUNCTIONS.get(node.value, words(node.value)) + brackets(inside), Binding.POWER)

    def _from_other_rows(self, node: Node, place: Place) -> Term | None:
        """Return a lag, a mean, or a value of another period or unit, or None for other calls."""
        if node.is_call("lag", "lead"):
            periods = lag_order(node) if node.value == "lag" else -lag_order(node)
            return self._term(node.args[0], replace(place, lag=place.lag + periods))
        if node.is_call("at", "of") and len(node.args) == 2:
            inner, which = node.args[0], self._term(node.args[1], place).maths
            if node.value == "of":
                self._explain("of")
                return self._term(inner, replace(place, unit=which))
            period = int(which.text) if re.fullmatch("-?[0-9]+", which.text) else which
            return self._term(inner, Place(place.unit, period))
        if not (node.is_call("mean") and len(node.args) == 1):
            return None
        inner = node.args[0]
        if inner.kind == "name" and inner.value not in ("t", "period"):
            self._explain("mean")
            symbol = self.symbol(inner.value)
            return replace(symbol, letter=maths.bar(symbol.letter), level=Level.UNIT).at(place)
        running, last = free_letter(("s", "r", "tau"), self.symbols), letters("T")
        summand = self._term(inner, Place(place.unit, running)).at_least(Binding.PRODUCT)
        total = scripts(sign("Σ", r"\textstyle\sum"), running + sign("=1"), last)
        return Term(
            scripts(last, above=sign("-1")) + _SPACE + total + _SPACE + summand, Binding.SUM
        )

    def _shock(self, node: Node, place: Place) -> Term:
        """Return a new symbol for a draw, and keep its law for the end of the equation."""
        law = self._law(node, place)
        mark = [self._owner] if self._owner.text else []
        if self._is_numbered:
            mark.append(sign(str(len(self._shocks) + 1)))
        above = brackets(sign(",").join(mark)) if mark else NOTHING
        shock = Symbol(self.shock_letter, place.draws, above=above).at(place)
        self._shocks.append((shock.maths + IS_DRAWN_FROM + law,))
        return shock

    def _law(self, node: Node, place: Place) -> Maths:
        """Return a distribution in its usual notation, in which a normal law has its variance."""
        name = node.value
        self._explain(name)
        if name in ("normal", "lognormal") and len(node.args) == 2:
            node = node.with_args(node.args[0], _squared(node.args[1]))
        args = [self._term(arg, place).maths for arg in node.args]
        if name == "student":
            return scripts(words("t"), COMMA.join(args))
        if name == "chi2":
            return scripts(letters("chi"), COMMA.join(args), sign("2"))
        if name in ("exponential", "gamma"):  # some authors give these a rate
            roles = DISTRIBUTIONS[name].arguments
            args = [words(role) + EQUALS + arg for role, arg in zip(roles, args, strict=True)]
        short = {"normal": letters("N"), "uniform": letters("U")}
        return short.get(name, words(name.capitalize())) + brackets(COMMA.join(args))

    def _condition(self, node: Node, place: Place) -> Maths:
        if not _is_condition(node):
            return self._term(node, place).maths + _RELATIONS["!="] + sign("0")
        if node.is_operator("&", "|"):
            sides = []
            for arg in node.args:
                side = self._condition(arg, place)
                is_mixed = arg.is_operator("&", "|") and arg.value != node.value
                sides.append(brackets(side) if is_mixed else side)
            return _spaced("and" if node.value == "&" else "or").join(sides)
        if node.value == "!":
            return words("not") + _SPACE + brackets(self._condition(node.args[0], place))
        first, *others = (self._term(arg, place).maths for arg in node.args)
        if node.value == "inlist":
            return first + IS_IN + maths.set_of(others)
        if node.value == "inrange":
            return _RELATIONS["<="].join([others[0], first, others[1]])
        if node.value == "missing":
            return _spaced("or").join([first, *others]) + sign(" ", r"\ ") + words("is missing")
        return first + _RELATIONS[node.value] + others[0]

    def _explain(self, function: str) -> None:
        if function in _LEGEND:
            self.legend[_LEGEND[function]] = None

    def regressor(self, term: Node) -> Line:
        """Return a term of a model's formula, which stands for dummies if it has a category."""
        if any(part.is_call(*CATEGORICAL) for part in term.walk()):
            return say("the dummies {}", Code(str(term)))
        return self.value(term)


def _is_condition(node: Node) -> bool:
    is_negation = node.kind == "operator" and node.value == "!"
    return is_negation or node.is_operator(*COMPARISONS, "&", "|") or node.is_call(*TESTS)


def _spaced(word: str) -> Maths:
    """Return a word between two pieces of mathematics. A line may break after it."""
    return sign(" ", r"\ ") + words(word) + sign(" ", r"\ \allowbreak ")


def _squared(deviation: Node) -> Node:
    """Return the variance that goes with a standard deviation."""
    if deviation.is_call("sqrt"):
        return deviation.args[0]
    if deviation.kind == "number" and float(deviation.value) in (0, 1):
        return deviation
    return Node("operator", "^", (deviation, Node("number", "2")))


def _arithmetic(operator: str, left: Term, right: Term) -> Term:
    """Return two terms joined by an operator, with brackets wherever a reader could doubt."""
    if operator in "+-":
        needs_brackets = operator == "-" or right.maths.text.startswith(("-", "+"))
        second = right.at_least(Binding.QUOTIENT if needs_brackets else Binding.SUM)
        return Term(left.maths + sign(f" {operator} ") + second, Binding.SUM)
    if operator == "^":
        return Term(scripts(left.at_least(Binding.ATOM), above=right.maths), Binding.POWER)
    if operator == "%":
        sides = [side.at_least(Binding.POWER) for side in (left, right)]
        return Term(brackets(sign(" mod ", r" \bmod ").join(sides)))
    is_signed = left.binding is Binding.SIGNED
    first = left.maths if is_signed else left.at_least(Binding.PRODUCT)
    if operator == "/":
        written, binding = first + sign("/") + right.at_least(Binding.POWER), Binding.QUOTIENT
    else:
        second = right.at_least(Binding.PRODUCT)
        is_number_next = second.text[0].isdigit() and not second.latex.startswith(_ONE.latex)
        has_words = r"\textit" in first.latex + second.latex
        between = _DOT if is_number_next or has_words else _SPACE
        written, binding = first + between + second, Binding.PRODUCT
    if is_signed:
        binding = Binding.SIGNED if binding is Binding.PRODUCT else Binding.SUM
    return Term(written, binding)
