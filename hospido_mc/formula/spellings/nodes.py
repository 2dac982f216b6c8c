"""Building trees, and taking them apart."""

from typing import Any

from hospido_mc.errors import InputError
from hospido_mc.formula.arithmetic import MAX_LAG
from hospido_mc.formula.syntax import MAX_TERMS, Node

MAX_DIFFERENCED = 60  # nodes; each difference doubles them


def name(text: str) -> Node:
    """A variable."""
    return Node("name", text)


def number(value: int) -> Node:
    """A whole number, as the parser reads it."""
    digits = Node("number", str(abs(value)))
    return operator("-", digits) if value < 0 else digits


def call(function: str, *args: Node) -> Node:
    """function(args)."""
    return Node("call", function, args)


def operator(symbol: str, *args: Node) -> Node:
    """A symbol before one operand or between two."""
    return Node("operator", symbol, args)


def operands(node: Node, *symbols: str) -> list[Node]:
    """The parts that these symbols join."""
    if any(map(node.is_operator, symbols)):
        return [part for arg in node.args for part in operands(arg, *symbols)]
    return [node]


def as_term(node: Node) -> Node:
    """Arithmetic in I(), so that a formula takes it for one column."""
    return node if node.kind in ("name", "call") else call("I", node)


def power(node: Node, degree: int) -> Node:
    """v, v^2, v^3 and so on."""
    return node if degree == 1 else operator("^", node, number(degree))


def shifted(node: Node, order: int) -> Node:
    """The value `order` periods earlier, or later if that is negative, in its standard spelling."""
    if abs(order) > MAX_LAG:
        raise InputError(f"a lag or a lead of {node} may reach at most {MAX_LAG} periods.")
    if order == 0:
        return node
    function = "lag" if order > 0 else "lead"
    return call(function, node) if abs(order) == 1 else call(function, node, number(abs(order)))


def differenced(node: Node, order: int) -> Node:
    """The change since `order` periods earlier."""
    if sum(1 for _ in node.walk()) > MAX_DIFFERENCED:
        raise InputError("too many differences are nested. Make that column in the data.")
    if node.is_call("lag") and len(node.args) in (1, 2):  # so that it is known for a lag
        return node.with_args(differenced(node.args[0], order), *node.args[1:])
    return operator("-", node, shifted(node, order))


def whole_number(node: Node) -> int | None:
    """The value of 2 or -2, and None for anything else."""
    if node.kind == "number" and node.value.isdigit():
        return int(node.value)
    if node.kind == "operator" and node.value == "-" and len(node.args) == 1:
        size = whole_number(node.args[0])
        return None if size is None else -size
    return None


def members(node: Node) -> list[Node]:
    """The values in c(1, 3:5), or in [1, 2]. Anything else is one value."""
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
    """Refuse a list of terms or values that is too long."""
    if count > MAX_TERMS:
        raise InputError(f"a formula may have at most {MAX_TERMS} terms, or values in a list.")


def arguments(node: Node, *names: str, needed: int = 1, write: str) -> list[Any]:
    """A call's arguments in the order of `names`, each of which lists its keywords, as "k lag n".

    The first `needed` must be there; others may be None.
    `write` is the spelling to propose if they do not fit.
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
