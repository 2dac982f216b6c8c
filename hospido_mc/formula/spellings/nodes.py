"""Functions that build expression trees and take them apart."""

from typing import Any

from hospido_mc.errors import InputError
from hospido_mc.formula.arithmetic import MAX_LAG
from hospido_mc.formula.syntax import MAX_TERMS, Node

MAX_DIFFERENCED = 60  # the most nodes in an expression to difference, which doubles them


def name(text: str) -> Node:
    """Return the node of the variable called `text`."""
    return Node("name", text)


def number(value: int) -> Node:
    """Return the node of the whole number `value`, as the parser would build it."""
    digits = Node("number", str(abs(value)))
    return operator("-", digits) if value < 0 else digits


def call(function: str, *args: Node) -> Node:
    """Return the node of a call of `function` with the arguments `args`."""
    return Node("call", function, args)


def operator(symbol: str, *args: Node) -> Node:
    """Return the node of the operator `symbol`, before one operand or between two."""
    return Node("operator", symbol, args)


def operands(node: Node, *symbols: str) -> list[Node]:
    """Return the operands that any of `symbols` join in `node`, such as a, b and c in a + b + c."""
    if node.is_operator(*symbols):
        return [part for arg in node.args for part in operands(arg, *symbols)]
    return [node]


def as_term(node: Node) -> Node:
    """Return `node`, inside I() if it is arithmetic, so that a formula takes it as one column."""
    return node if node.kind in ("name", "call") else call("I", node)


def power(node: Node, degree: int) -> Node:
    """Return `node` raised to the power `degree`, or `node` itself if that is 1."""
    return node if degree == 1 else operator("^", node, number(degree))


def shifted(node: Node, order: int) -> Node:
    """Return the standard spelling of `node` lagged by `order` periods, or led if negative."""
    if abs(order) > MAX_LAG:
        raise InputError(f"a lag or a lead of {node} may reach at most {MAX_LAG} periods.")
    if order == 0:
        return node
    function = "lag" if order > 0 else "lead"
    return call(function, node) if abs(order) == 1 else call(function, node, number(abs(order)))


def differenced(node: Node, order: int) -> Node:
    """Return the expression for the change in `node` since `order` periods earlier."""
    if sum(1 for _ in node.walk()) > MAX_DIFFERENCED:
        raise InputError("too many differences are nested. Make that column in the data.")
    # The lag stays outermost, where it is recognised.
    if node.is_call("lag") and len(node.args) in (1, 2):
        return node.with_args(differenced(node.args[0], order), *node.args[1:])
    return operator("-", node, shifted(node, order))


def whole_number(node: Node) -> int | None:
    """Return the value of a whole number such as 2 or -2, and None for any other node."""
    if node.kind == "number" and node.value.isdigit():
        return int(node.value)
    if node.kind == "operator" and node.value == "-" and len(node.args) == 1:
        size = whole_number(node.args[0])
        return None if size is None else -size
    return None


def members(node: Node) -> list[Node]:
    """Return the values in a list such as c(1, 3:5) or [1, 2]. Any other node is one value."""
    if node.is_call("c", "list"):
        found = [member for arg in node.args for member in members(arg)]
        check_count(len(found))
        return found
    if node.is_operator(":"):
        first, last = map(whole_number, node.args)
        if first is not None and last is not None:
            check_count(abs(last - first) + 1)
            step = 1 if last >= first else -1
            return [number(value) for value in range(first, last + step, step)]
    return [node]


def check_count(count: int) -> None:
    """Refuse a list of `count` terms or values if that exceeds the limit."""
    if count > MAX_TERMS:
        raise InputError(f"a formula may have at most {MAX_TERMS} terms, or values in a list.")


def arguments(node: Node, *names: str, needed: int = 1, write: str) -> list[Any]:
    """Return the arguments of the call `node`, in the order of `names`.

    Each of `names` lists the keywords for one argument, as in "k lag n". The first `needed`
    arguments must be given, and others may be None. `write` is the spelling that an error proposes.
    """
    given: list[Node | None] = [None] * len(names)
    for keyword in (arg for arg in node.args if arg.kind == "keyword"):
        places = [j for j, each in enumerate(names) if keyword.value in each.split()]
        if not places or given[places[0]]:
            raise InputError(f"{node}: '{keyword}' is not supported. Write {write}.")
        given[places[0]] = keyword.args[0]
    unnamed = [arg for arg in node.args if arg.kind != "keyword"]
    free = [j for j, each in enumerate(given) if each is None]
    for place, arg in zip(free, unnamed, strict=False):
        given[place] = arg
    if len(unnamed) > len(free) or None in given[:needed]:
        raise InputError(f"{node}: write {write}.")
    return given
