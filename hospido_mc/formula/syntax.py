"""The parser for expressions and formulas.

Text becomes a tree of numbers, names, operators and calls. It never reaches Python's own
evaluator, and there is no syntax for attributes, imports or assignment.
"""

import re
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Literal, NamedTuple

from hospido_mc.errors import InputError

MAX_LENGTH = 20_000  # characters
MAX_DEPTH = 200  # nested operations; a sum of 200 terms is 200 deep

NAME = r"[^\W\d][\w.]*"
_TOKEN = re.compile(
    rf"""\s*(?:(?P<number>(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?)
    |(?P<name>{NAME})|`(?P<quoted>[^`]+)`|(?P<text>"[^"]*"|'[^']*')
    |(?P<symbol>\*\*|[<>=!]=|[-+*/^%<>:~|&!(),\[\]]))""",
    re.VERBOSE,
)
_SPELLINGS = {"**": "^", "and": "&", "or": "|", "not": "!"}
COMPARISONS = ("<", "<=", ">", ">=", "==", "!=")
# How tightly each operator holds its operands: the higher, the sooner it is applied.
_BINDING = {"~": 1, "|": 2, "&": 3, **dict.fromkeys(COMPARISONS, 5)}
_BINDING |= {"+": 6, "-": 6, "*": 7, "/": 7, "%": 7, ":": 8, "^": 10}
_PREFIX = {"!": 4, "-": 9, "+": 9}

NodeKind = Literal[
    "number",
    "name",  # of a variable or a parameter
    "text",  # in quotation marks, as in g == 'north'
    "operator",
    "call",  # f(a, b)
    "slopes",  # unit[a, b]
]


@dataclass(frozen=True)
class Node:
    """An expression, as a tree. Its `str` is a standard spelling, on which stored keys depend."""

    kind: NodeKind
    value: str  # the number, name, text or symbol as it is written
    args: tuple["Node", ...] = ()

    def walk(self) -> Iterator["Node"]:
        """This node and all those below it."""
        yield self
        for arg in self.args:
            yield from arg.walk()

    def names(self) -> list[str]:
        """The variables and parameters that it uses, each once, in the order of writing."""
        return list(dict.fromkeys(node.value for node in self.walk() if node.kind == "name"))

    def renamed(self, names: Mapping[str, str]) -> "Node":
        """The same tree, with each variable in `names` under its new name."""
        value = names.get(self.value, self.value) if self.kind in ("name", "slopes") else self.value
        return Node(self.kind, value, tuple(arg.renamed(names) for arg in self.args))

    def is_call(self, *names: str) -> bool:
        """Whether it is a call of one of these functions."""
        return self.kind == "call" and self.value in names

    def is_operator(self, symbol: str) -> bool:
        """Whether it is this operator, between two operands."""
        return self.kind == "operator" and self.value == symbol and len(self.args) == 2

    def __str__(self) -> str:
        return _show(self, 0)


def _show(node: Node, around: int) -> str:
    """The node in one standard spelling, in brackets if it binds less tightly than `around`."""
    if node.kind == "number":
        return node.value
    if node.kind == "text":
        return repr(node.value)
    if node.kind == "name":
        return node.value if re.fullmatch(NAME, node.value) else f"`{node.value}`"
    if node.kind in ("call", "slopes"):
        inner = ", ".join([_show(arg, 0) for arg in node.args])
        return f"{node.value}({inner})" if node.kind == "call" else f"{node.value}[{inner}]"
    if len(node.args) == 1:
        binding = _PREFIX[node.value]
        text = node.value + _show(node.args[0], binding)
    else:
        binding = _BINDING[node.value]
        left, right = node.args
        left_floor, right_floor = _operand_floors(node.value)
        symbol = node.value if node.value in ("^", ":") else f" {node.value} "
        text = _show(left, left_floor) + symbol + _show(right, right_floor)
    return f"({text})" if binding < around else text


def _operand_floors(symbol: str) -> tuple[int, int]:
    """How tightly the left and the right operand must bind to need no brackets."""
    binding = _BINDING[symbol]
    if symbol == "^":  # a^b^c is a^(b^c)
        return binding + 1, binding
    return binding, binding + 1  # a - b - c is (a - b) - c


def _number(text: str) -> Node:
    """A number in its standard spelling, so that 2 and 2.0 are the same term."""
    value = float(text)
    return Node("number", f"{value:.17g}" if value % 1 == 0 else repr(value))


def parse(text: str) -> Node:
    """The tree of an expression or a formula."""
    if len(text) > MAX_LENGTH:
        raise InputError(f"an expression may have at most {MAX_LENGTH:,} characters.")
    parser = _Parser(text.strip().replace("\u2212", "-"))
    node = parser.expression(floor=0, depth=0).node
    parser.expect("end")
    return node


class _Parsed(NamedTuple):
    node: Node
    height: int  # of its tree, which is limited so that no later recursion overflows


class _Parser:
    """Reads an expression by precedence climbing. `kind` and `value` are the current token's."""

    def __init__(self, text: str) -> None:
        self.text, self.at = text, 0
        self.advance()

    def advance(self) -> None:
        self.start = self.at
        if self.at == len(self.text):
            self.kind = self.value = "end"
            return
        match = _TOKEN.match(self.text, self.at)
        if not match:
            raise self.error("a number, a name or an operator")
        self.kind, self.at = str(match.lastgroup), match.end()
        self.value = match[self.kind]
        if self.kind == "symbol" or (self.kind == "name" and self.value in _SPELLINGS):
            self.kind = self.value = _SPELLINGS.get(self.value, self.value)

    def error(self, wanted: str) -> InputError:
        rest = self.text[self.start :].strip()
        place = f"at '{rest[:20]}'" if rest else "at the end"
        hint = ""
        if rest[:1].isalnum():
            hint = " Write products with *, and a name with spaces in `backticks`."
        elif rest[:1] == "=":
            hint = " Write == to compare; arguments have no names."
        return InputError(f"cannot read '{self.text[:200]}': expected {wanted} {place}.{hint}")

    def expect(self, kind: str) -> None:
        if self.kind != kind:
            raise self.error("an operator" if kind == "end" else f"'{kind}'")
        self.advance()

    def expression(self, floor: int, depth: int) -> _Parsed:
        """Operands joined by operators that bind at least as tightly as `floor`."""
        _check_depth(depth)
        node, height = self.operand(depth)
        compared = False
        while self.kind in _BINDING and _BINDING[self.kind] >= floor:
            symbol = self.kind
            if compared and symbol in COMPARISONS:
                raise self.error("'and' between two comparisons")
            compared = symbol in COMPARISONS
            self.advance()
            _, right_floor = _operand_floors(symbol)
            right = self.expression(right_floor, depth + 1)
            node = Node("operator", symbol, (node, right.node))
            height = max(height, right.height) + 1
            _check_depth(height)
        return _Parsed(node, height)

    def operand(self, depth: int) -> _Parsed:
        """A number, text, name or call, or an expression in brackets or after a sign."""
        kind, value = self.kind, self.value
        if kind not in ("number", "name", "quoted", "text", "(", *_PREFIX):
            raise self.error("a number, a name or '('")
        self.advance()
        if kind == "number":
            return _Parsed(_number(value), height=1)
        if kind == "text":
            return _Parsed(Node("text", value[1:-1]), height=1)
        if kind in _PREFIX:
            inner = self.expression(_PREFIX[kind], depth + 1)
            return _Parsed(Node("operator", kind, (inner.node,)), inner.height + 1)
        if kind == "(":
            inner = self.expression(0, depth + 1)
            self.expect(")")
            return inner
        if self.kind == "(":
            return self.with_arguments("call", value, closing=")", depth=depth)
        if self.kind == "[":
            return self.with_arguments("slopes", value, closing="]", depth=depth)
        return _Parsed(Node("name", value), height=1)

    def with_arguments(self, kind: NodeKind, name: str, *, closing: str, depth: int) -> _Parsed:
        """The name with the list that follows it, from its opening bracket to the closing one."""
        args: list[_Parsed] = []
        self.advance()
        while self.kind != closing:
            if args:
                if self.kind != ",":
                    raise self.error(f"',' or '{closing}'")
                self.advance()
            args.append(self.expression(0, depth + 2))
        self.advance()
        height = max((arg.height for arg in args), default=0) + 2
        return _Parsed(Node(kind, name, tuple(arg.node for arg in args)), height)


def _check_depth(depth: int) -> None:
    if depth > MAX_DEPTH:
        raise InputError(f"an expression may chain or nest at most {MAX_DEPTH} operations.")
