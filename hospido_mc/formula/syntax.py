"""The parser for expressions and formulas.

Text becomes a tree of numbers, names, operators and calls. It never reaches Python's own
evaluator, and there is no syntax for attributes, imports or assignment. The grammar also reads
what people bring from other programs, which `spellings/` then rewrites or refuses.
"""

import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Literal, NamedTuple

from hospido_mc.errors import InputError
from hospido_mc.formula.tokens import NAME, token_at

MAX_LENGTH = 20_000  # characters
MAX_FORMULA_LENGTH = 100_000  # room for MAX_TERMS long names
MAX_DEPTH = 200  # nested operations; in an expression, a sum of 200 terms is 200 deep
MAX_TERMS = 500
LONG_SUM = 50  # a formula's sum of more terms becomes a shallow tree
CATEGORICAL = ("C", "factor", "i")
SPACE = " "  # the operator between the variables of a Stata list
COMPARISONS = ("<", "<=", ">", ">=", "==", "!=")
_RELATIONS = (*COMPARISONS, "=", "in", "not in")
# The precedence of each operator between two operands. Higher numbers are applied first.
_BINDING = {
    **{"~": 1, "|": 2, "||": 2, "&": 3, SPACE: 4},
    **dict.fromkeys(_RELATIONS, 6),
    **{"+": 7, "-": 7, "*": 8, "/": 8, "%": 8, "%%": 9, "%/%": 9, "%in%": 9},
    **{":": 10, "#": 10, "##": 10, "^": 12},
}
_PREFIX = {"!": 5, "-": 11, "+": 11, "~": 11}
_KEYWORD_SIGN = re.compile(r"\s*=(?!=)")

NodeKind = Literal[
    "number",
    "name",  # of a variable or a parameter
    "text",  # in quotation marks, as in g == 'north'
    "operator",
    "call",  # f(a, b)
    "slopes",  # unit[a, b]
    "keyword",  # a named argument, as in C(g, omit = 2)
]


@dataclass(frozen=True)
class Node:
    """An expression, as a tree. Its `str` is a standard spelling, on which stored keys depend."""

    kind: NodeKind
    value: str  # the number, name, text or symbol as it is written
    args: tuple["Node", ...] = ()

    def walk(self) -> Iterator["Node"]:
        """Yield this node and then every node below it."""
        yield self
        for arg in self.args:
            yield from arg.walk()

    def names(self) -> list[str]:
        """Return the variables and parameters in the expression, once each and in written order."""
        return list(dict.fromkeys(node.value for node in self.walk() if node.kind == "name"))

    def renamed(self, names: Mapping[str, str]) -> "Node":
        """Return the same tree with each variable in `names` under its new name."""
        value = names.get(self.value, self.value) if self.kind in ("name", "slopes") else self.value
        return Node(self.kind, value, tuple(arg.renamed(names) for arg in self.args))

    def with_args(self, *args: "Node") -> "Node":
        """Return the same operator or function with `args` as its arguments."""
        return Node(self.kind, self.value, args)

    def is_call(self, *names: str) -> bool:
        """Return whether the node is a call of one of the functions `names`."""
        return self.kind == "call" and self.value in names

    def is_operator(self, *symbols: str) -> bool:
        """Return whether the node is one of the operators `symbols` between two operands."""
        return self.kind == "operator" and self.value in symbols and len(self.args) == 2

    def __str__(self) -> str:
        return _show(self, 0)


def joined(symbol: str, parts: Sequence[Node]) -> Node:
    """Return `parts` joined by the operator `symbol`, as in a + b + c, in a balanced tree."""
    if len(parts) == 1:
        return parts[0]
    middle = (len(parts) + 1) // 2
    halves = (joined(symbol, parts[:middle]), joined(symbol, parts[middle:]))
    return Node("operator", symbol, halves)


def _show(node: Node, around: int) -> str:
    """Return the node's standard spelling, in brackets if its precedence is below `around`."""
    if node.kind == "number":
        return node.value
    if node.kind == "text":
        return repr(node.value)
    if node.kind == "name":
        return node.value if re.fullmatch(NAME, node.value) else f"`{node.value}`"
    if node.kind == "keyword":
        return f"{node.value} = {node.args[0]}"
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
        symbol = node.value if node.value in ("^", ":", "#", "##", SPACE) else f" {node.value} "
        text = _show(left, left_floor) + symbol + _show(right, right_floor)
    return f"({text})" if binding < around else text


def _operand_floors(symbol: str) -> tuple[int, int]:
    """Return the precedence that the left and the right operand must have to need no brackets."""
    binding = _BINDING[symbol]
    if symbol == "^":  # a^b^c is a^(b^c)
        return binding + 1, binding
    return binding, binding + 1  # a - b - c is (a - b) - c


def _number(text: str) -> Node:
    """Return the node of a number in its standard spelling, so that 2 and 2.0 are one term."""
    value = float(text)
    return Node("number", f"{value:.17g}" if value % 1 == 0 else repr(value))


def parse(text: str, *, lists: bool = False) -> Node:
    """Return the tree of an expression, or with `lists`, that of a formula.

    In a formula spaces may separate variables, and a sum may be longer than `MAX_DEPTH`.
    """
    what, limit = ("a formula", MAX_FORMULA_LENGTH) if lists else ("an expression", MAX_LENGTH)
    if len(text) > limit:
        raise InputError(f"{what} may have at most {limit:,} characters.")
    parser = _Parser(text.strip().replace("\u2212", "-"), lists)
    node = parser.expression(floor=0, depth=0).node
    parser.expect("end")
    return node


class _Parsed(NamedTuple):
    node: Node
    height: int  # the tree's height, which is limited so that no later recursion overflows


class _Parser:
    """A parser by precedence climbing. `kind` and `value` describe the current token."""

    def __init__(self, text: str, lists: bool) -> None:
        self.text, self.at, self.lists = text, 0, lists
        self.advance()

    def advance(self) -> None:
        self.start = self.at
        token = token_at(self.text, self.at)
        if token is None:
            raise self.error("a number, a name or an operator")
        self.kind, self.value, self.at = token

    def error(self, wanted: str) -> InputError:
        rest = self.text[self.start :].strip()
        place = f"at '{rest[:20]}'" if rest else "at the end"
        hint = ""
        if rest[:1].isalnum() and not rest.startswith("if "):
            hint = " Write products with *, and a name with spaces in `backticks`."
        elif rest[:1] == "$":
            hint = " Name a column without its data frame: x for df$x."
        return InputError(f"cannot read '{self.text[:200]}': expected {wanted} {place}.{hint}")

    def expect(self, kind: str) -> None:
        if self.kind != kind:
            raise self.error("an operator" if kind == "end" else f"'{kind}'")
        self.advance()

    def expression(self, floor: int, depth: int) -> _Parsed:
        """Read operands that are joined by operators with a precedence of `floor` or more."""
        _check_depth(depth)
        parsed = self.operand(depth)
        compared = False
        while (symbol := self.operator()) in _BINDING and _BINDING[symbol] >= floor:
            if compared and symbol in _RELATIONS:
                raise self.error("'and' between two comparisons")
            compared = symbol in _RELATIONS
            operands = [parsed, self.right_operand(symbol, depth)]
            while self.lists and symbol in ("+", SPACE) and self.operator() == symbol:
                operands.append(self.right_operand(symbol, depth))
            parsed = _chained(symbol, operands)
            _check_depth(parsed.height)
        return parsed

    def right_operand(self, symbol: str, depth: int) -> _Parsed:
        """Skip the operator `symbol`, and read the operand that follows it."""
        if symbol != SPACE:
            self.advance()
        _, right_floor = _operand_floors(symbol)
        return self.expression(right_floor, depth + 1)

    def operator(self) -> str:
        """Return the current token as an operator, or SPACE if it is the next name in a list."""
        return SPACE if self.lists and self.kind == "name" and self.value != "if" else self.kind

    def operand(self, depth: int) -> _Parsed:
        """Read a number, text, name or call, or an expression in brackets or after a sign."""
        kind, value = self.kind, self.value
        if kind == "[":
            return self.with_arguments("call", "c", closing="]", depth=depth)
        if kind not in ("number", "name", "text", "(", *_PREFIX):
            raise self.error("a number, a name or '('")
        self.advance()
        if kind == "number":
            return _Parsed(_number(value), height=1)
        if kind == "text":
            return _Parsed(Node("text", value), height=1)
        if kind in _PREFIX:
            inner = self.expression(_PREFIX[kind], depth + 1)
            return _Parsed(Node("operator", kind, (inner.node,)), inner.height + 1)
        if kind == "(":
            inner = self.expression(0, depth + 1)
            if self.kind == ",":  # Python's tuple
                return self.rest_of_list("call", "c", [inner], closing=")", depth=depth)
            self.expect(")")
            return inner
        if self.kind == "(":
            return self.with_arguments("call", value, closing=")", depth=depth)
        if self.kind == "[":
            return self.with_arguments("slopes", value, closing="]", depth=depth)
        return _Parsed(Node("name", value), height=1)

    def with_arguments(self, kind: NodeKind, name: str, *, closing: str, depth: int) -> _Parsed:
        """Read the bracketed list that follows `name`, up to the bracket `closing`."""
        outer = self.lists
        self.lists = outer and (kind == "slopes" or name.endswith("."))  # as in Stata's c.(x w)
        self.advance()
        parsed = self.rest_of_list(kind, name, [], closing=closing, depth=depth)
        self.lists = outer
        return parsed

    def rest_of_list(
        self, kind: NodeKind, name: str, args: list[_Parsed], *, closing: str, depth: int
    ) -> _Parsed:
        while self.kind != closing:
            if args:
                if self.kind != ",":
                    raise self.error(f"',' or '{closing}'")
                self.advance()
            args.append(self.argument(depth + 2))
        self.advance()
        height = max((arg.height for arg in args), default=0) + 2
        return _Parsed(Node(kind, name, tuple(arg.node for arg in args)), height)

    def argument(self, depth: int) -> _Parsed:
        """Read one argument of a call: an expression, which may follow a keyword and =."""
        if self.kind != "name" or not _KEYWORD_SIGN.match(self.text, self.at):
            return self.expression(0, depth)
        keyword = self.value
        self.advance()
        self.advance()
        given = self.expression(0, depth + 1)
        return _Parsed(Node("keyword", keyword, (given.node,)), given.height + 1)


def _chained(symbol: str, operands: list[_Parsed]) -> _Parsed:
    """Join the operands from left to right, or in a shallow tree if they are many."""
    if len(operands) > LONG_SUM:
        height = max(each.height for each in operands) + len(operands).bit_length()
        return _Parsed(joined(symbol, [each.node for each in operands]), height)
    node, height = operands[0]
    for right in operands[1:]:
        node, height = Node("operator", symbol, (node, right.node)), max(height, right.height) + 1
    return _Parsed(node, height)


def _check_depth(depth: int) -> None:
    if depth > MAX_DEPTH:
        raise InputError(f"an expression may chain or nest at most {MAX_DEPTH} operations.")
