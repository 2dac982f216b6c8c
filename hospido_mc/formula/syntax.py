"""The parser for expressions and formulas.

Text becomes a tree of numbers, names, operators and calls. It never reaches Python's own
evaluator, and there is no syntax for attributes, imports or assignment.
"""

import re
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Literal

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
_BINDING = {"~": 1, "|": 2, "&": 3, **dict.fromkeys(COMPARISONS, 5)}
_BINDING |= {"+": 6, "-": 6, "*": 7, "/": 7, "%": 7, ":": 8, "^": 10}
_PREFIX = {"!": 4, "-": 9, "+": 9}


@dataclass(frozen=True)
class Node:
    kind: Literal["number", "name", "text", "operator", "call", "slopes"]
    value: str
    args: tuple["Node", ...] = ()

    def walk(self) -> Iterator["Node"]:
        yield self
        for arg in self.args:
            yield from arg.walk()

    def names(self) -> list[str]:
        return list(dict.fromkeys(node.value for node in self.walk() if node.kind == "name"))

    def renamed(self, names: Mapping[str, str]) -> "Node":
        """The same tree, with each variable in `names` under its new name."""
        value = names.get(self.value, self.value) if self.kind in ("name", "slopes") else self.value
        return Node(self.kind, value, tuple(arg.renamed(names) for arg in self.args))

    def is_call(self, *names: str) -> bool:
        return self.kind == "call" and self.value in names

    def is_operator(self, symbol: str) -> bool:
        return self.kind == "operator" and self.value == symbol and len(self.args) == 2

    def __str__(self) -> str:
        return _show(self, 0)


def _show(node: Node, around: int) -> str:
    """The node in one standard spelling, with only the brackets it needs."""
    if node.kind in ("call", "slopes"):
        inner = ", ".join([_show(arg, 0) for arg in node.args])
        return f"{node.value}({inner})" if node.kind == "call" else f"{node.value}[{inner}]"
    if node.kind == "name":
        return node.value if re.fullmatch(NAME, node.value) else f"`{node.value}`"
    if node.kind != "operator":
        return repr(node.value) if node.kind == "text" else node.value
    if len(node.args) == 1:
        binding = _PREFIX[node.value]
        text = node.value + _show(node.args[0], binding)
    else:
        binding, power = _BINDING[node.value], node.value == "^"
        symbol = node.value if node.value in "^:" else f" {node.value} "
        text = _show(node.args[0], binding + power) + symbol
        text += _show(node.args[1], binding + 1 - power)
    return f"({text})" if binding < around else text


def parse(text: str) -> Node:
    if len(text) > MAX_LENGTH:
        raise InputError(f"an expression may have at most {MAX_LENGTH:,} characters.")
    parser = _Parser(text.strip().replace("\u2212", "-"))
    node, _ = parser.expression(0, 0)
    parser.expect("end")
    return node


class _Parser:
    """Precedence climbing. Each method returns a node and the height of its tree."""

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

    def expression(self, floor: int, depth: int) -> tuple[Node, int]:
        _check_depth(depth)
        node, height = self.operand(depth)
        compared = False
        while _BINDING.get(self.kind, -1) >= floor:
            symbol = self.kind
            if compared and symbol in COMPARISONS:
                raise self.error("'and' between two comparisons")
            compared = symbol in COMPARISONS
            self.advance()
            right, other = self.expression(_BINDING[symbol] + (symbol != "^"), depth + 1)
            node, height = Node("operator", symbol, (node, right)), max(height, other) + 1
            _check_depth(height)
        return node, height

    def operand(self, depth: int) -> tuple[Node, int]:
        kind, value = self.kind, self.value
        if kind not in ("number", "name", "quoted", "text", "(", *_PREFIX):
            raise self.error("a number, a name or '('")
        self.advance()
        if kind == "number":
            return Node(
                "number", f"{float(value):.17g}" if float(value) % 1 == 0 else repr(float(value))
            ), 1
        if kind == "text":
            return Node("text", value[1:-1]), 1
        if kind in _PREFIX:
            node, height = self.expression(_PREFIX[kind], depth + 1)
            return Node("operator", kind, (node,)), height + 1
        if kind == "(":
            inner = self.expression(0, depth + 1)
            self.expect(")")
            return inner
        if self.kind not in ("(", "["):
            return Node("name", value), 1
        closing, height = ")" if self.kind == "(" else "]", 0
        args: list[Node] = []
        self.advance()
        while self.kind != closing:
            if args:
                if self.kind != ",":
                    raise self.error(f"',' or '{closing}'")
                self.advance()
            node, other = self.expression(0, depth + 2)
            args.append(node)
            height = max(height, other)
        self.advance()
        return Node("call" if closing == ")" else "slopes", value, tuple(args)), height + 2


def _check_depth(depth: int) -> None:
    if depth > MAX_DEPTH:
        raise InputError(f"an expression may chain or nest at most {MAX_DEPTH} operations.")
