"""Stata's operators before a name, as in L2.x, L(1/3).x, D.x, i.k, ib2.k, 2.k and c.x."""

import re
from dataclasses import dataclass, replace
from enum import Enum, auto

from hospido_mc.errors import InputError
from hospido_mc.formula.arithmetic import MAX_LAG
from hospido_mc.formula.spellings import nodes
from hospido_mc.formula.spellings.vocabulary import Vocabulary
from hospido_mc.formula.syntax import Node

_LIST = r"\([^()]*\)"
_OPERATOR = rf"(?:[LFDSlfds]|i?b)(?:\d+|{_LIST})?|i(?:\d+|{_LIST})?|c"
_PREFIX = re.compile(rf"(?P<operators>i?bn|\d+|(?:{_OPERATOR}){{1,4}})\.(?P<rest>.*)")
# Stata would read these as operators too, but they are more often a data frame or part of a name.
_WORDS = ("df", "dd", "ds", "dfs", "id", "ids", "sd", "fd", "cs", "db", "diff")
MAX_PREFIXES = 6


class Role(Enum):
    """The type that Stata's operators declare for a variable. Beside #, the default is category."""

    UNDECLARED = auto()
    CONTINUOUS = auto()
    CATEGORY = auto()
    ONE_LEVEL = auto()


@dataclass(frozen=True)
class Variable:
    """An expression, with the role that its operators give it."""

    value: Node
    role: Role = Role.UNDECLARED
    level: int | None = None  # the base of a category, or the one level

    @property
    def node(self) -> Node:
        """Return the variable in mcsim's spelling, such as C(k, 2) for ib2.k."""
        level = [] if self.level is None else [nodes.number(self.level)]
        if self.role is Role.CATEGORY:
            return nodes.call("C", self.value, *level)
        if self.role is Role.ONE_LEVEL:
            return nodes.operator("==", self.value, *level)
        return self.value


def readings(name: str) -> list[tuple[tuple[str, ...], str]]:
    """Return each way to split `name` into operators and a variable, fewest operators first."""
    found: list[tuple[tuple[str, ...], str]] = [((), name)]
    while len(found) <= MAX_PREFIXES:
        operators, rest = found[-1]
        match = _PREFIX.fullmatch(rest)
        if not match or match["operators"] in _WORDS:
            break
        more = re.findall(rf"i?bn|\d+|{_OPERATOR}", match["operators"])
        found.append(((*operators, *more), match["rest"]))
    return found


def read_name(name: str, vocabulary: Vocabulary) -> list[Variable]:
    """Return the variables that `name` stands for. A column with exactly that name is preferred."""
    possible = [(operators, rest) for operators, rest in readings(name) if rest]
    in_data = [each for each in possible if vocabulary.has_column(each[1])]
    operators, rest = in_data[0] if in_data else possible[-1]
    return with_operators(operators, Variable(nodes.name(rest)), name)


def operators_before_list(node: Node) -> tuple[str, ...]:
    """Return the operators before a list, as in c.(x w) or L(1/2).(x w), and () for other nodes."""
    if node.kind != "call":
        return ()
    operators, rest = readings(node.value)[-1]
    return () if rest else operators


def with_operators(operators: tuple[str, ...], variable: Variable, typed: str) -> list[Variable]:
    """Return the variables that `operators` make of `variable`: several for a list of lags.

    `typed` is the text that the user wrote, which messages quote.
    """
    values, shifts = [variable.value], [0]
    for each in operators:
        letter = each[0].upper()
        if letter in "LF":
            sign = 1 if letter == "L" else -1
            shifts = [shift + sign * k for shift in shifts for k in _orders(each, typed)]
        elif letter in "DS":
            values = [_change(v, letter, k) for v in values for k in _orders(each, typed)]
        else:
            variable = _declared(variable, each, typed)
        nodes.check_count(len(values) * len(shifts))
    return [replace(variable, value=nodes.shifted(v, shift)) for v in values for shift in shifts]


def _change(value: Node, letter: str, order: int) -> Node:
    """Return `value` under Stata's difference operator D or its seasonal difference S.

    D2 is the difference of the difference, and S2 is the change over two periods.
    """
    if letter == "S":
        return nodes.differenced(value, order) if order else value
    for _ in range(order):
        value = nodes.differenced(value, 1)
    return value


def _orders(operator: str, typed: str) -> list[int]:
    """Return the orders that an operator such as L, L2, L(1/3) or L(1 4) lists."""
    orders: list[int] = []
    for part in re.split(r"[\s,]+", re.sub(r"\s*/\s*", "/", operator[1:].strip("() ")) or "1"):
        match = re.fullmatch(r"(-?\d{1,3})(?:/(-?\d{1,3}))?", part)
        ends = [int(end) for end in match.groups(part)] if match else []
        if not ends or max(map(abs, ends)) > MAX_LAG or (min(ends) < 0 and operator[0] in "DSds"):
            raise InputError(f"{typed}: write lag(v, k) or lag(v, 1:3), with k up to {MAX_LAG}.")
        orders += range(min(ends), max(ends) + 1)
    return orders


def _declared(variable: Variable, operator: str, typed: str) -> Variable:
    if operator == "c":
        return replace(variable, role=Role.CONTINUOUS)
    if operator == "i":
        return replace(variable, role=Role.CATEGORY)
    if base := re.fullmatch(r"i?b\(?(\d{1,15})\)?", operator):
        return replace(variable, role=Role.CATEGORY, level=int(base[1]))
    if level := re.fullmatch(r"i?\(?(\d{1,15})\)?", operator):
        return replace(variable, role=Role.ONE_LEVEL, level=int(level[1]))
    v = variable.value
    raise InputError(
        f"{typed}: '{operator}.' is not supported. C({v}, 2) has dummies with 2 as the base, "
        f"I({v} == 2) is one dummy, and 0 + C({v}) has one for every level."
    )
