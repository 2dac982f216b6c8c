"""The terms before a formula's '|': crossing, nesting, and Stata's lists and interactions."""

import itertools
import math
from collections import Counter
from dataclasses import replace

from hospido_mc.errors import InputError
from hospido_mc.formula.spellings import advice, categories, nodes, stata
from hospido_mc.formula.spellings.expressions import columns, expression
from hospido_mc.formula.spellings.nodes import operands, operator
from hospido_mc.formula.spellings.stata import Role, Variable
from hospido_mc.formula.spellings.vocabulary import Vocabulary
from hospido_mc.formula.syntax import CATEGORICAL, SPACE, Node, joined

Product = tuple[Variable, ...]


def terms(node: Node, vocabulary: Vocabulary) -> Node:
    """Return the right-hand side `node` of a formula in mcsim's spelling."""

    def own(part: Node) -> Node:
        return terms(part, vocabulary)

    if node.is_operator(SPACE):
        return joined("+", [own(item) for item in listed(node, vocabulary)])
    if node.is_operator("#", "##") or stata.operators_before_list(node):
        return joined("+", [_stata_term(each) for each in _products(node, vocabulary)])
    if node.kind != "operator":
        return _single(node, vocabulary)
    if node.value in ("+", "-", "*", ":"):
        return node.with_args(*map(own, node.args))
    if node.value == "^" and node.args[0].kind == "operator" and len(node.args[0].names()) > 1:
        return _crossed(node, vocabulary)
    if node.value == "/":
        return _nested(node, *map(own, node.args)) if _is_of_terms(node) else node
    if node.value == "%in%" and all(arg.kind == "name" for arg in node.args):
        raise InputError(
            f"'{node}': write {node.args[0]}:{node.args[1]} for R's nesting, or list the values, "
            f"as in inlist({node.args[0]}, 1, 2)."
        )
    if node.value in ("%in%", "in", "not in"):
        return nodes.as_term(expression(node, vocabulary))
    if node.value in ("~", "=") and len(node.args) == 2:
        raise InputError(
            f"'{node}' is not a term. {advice.INSTRUMENTS} To compare, write I(a == b)."
        )
    if node.value in ("|", "||") and all(
        arg.kind != "operator" for arg in operands(node, "|", "+")
    ):
        raise InputError(f"'({node})' is not a term. {advice.RANDOM_EFFECTS}")
    return expression(node, vocabulary)  # this is refused later, with I() as the remedy


def listed(node: Node, vocabulary: Vocabulary) -> list[Node]:
    """Return the items of a Stata list, which are separated by spaces.

    Arithmetic signs among them are refused, since they could be Stata's wildcards or ranges.
    """
    items = operands(node, SPACE)
    for item in items:
        if item.kind == "operator" and item.value not in ("#", "##", ":"):
            raise InputError(
                f"cannot read '{node}'. Put + between all terms, and a name with spaces in "
                "`backticks`. There are no wildcards or ranges of variables."
                + advice.about_formula(f"({item})")
            )
    for length in range(2, 7):
        for start in range(len(items) - length + 1):
            words = " ".join(item.value for item in items[start : start + length])
            if vocabulary.is_title(words) and not all(map(vocabulary.has_column, words.split())):
                raise InputError(f"'{words}' is one column. Write it in backticks: `{words}`.")
    return items


def _single(node: Node, vocabulary: Vocabulary) -> Node:
    """Return the term, or the sum of terms, that a name or a call stands for."""
    if node.kind in ("number", "text"):
        return node
    if node.is_call("c") and any(arg.is_operator("~") for arg in node.args):
        raise InputError(f"'[{node.args[0]}]' is not a term. {advice.INSTRUMENTS}")
    if node.is_call("i") and node.args and node.args[0].kind != "keyword":
        variable = expression(node.args[0], vocabulary)
        if categories.is_fixest_product(node, variable, vocabulary):
            dummies, times = categories.fixest_parts(node, variable)
            if times is None:
                return dummies
            return operator(":", dummies, nodes.as_term(expression(times, vocabulary)))
    return joined("+", [nodes.as_term(each) for each in columns(node, vocabulary)])


def _is_of_terms(node: Node) -> bool:
    return all(arg.kind != "number" for arg in node.args)


def _nested(node: Node, outer: Node, inner: Node) -> Node:
    """Return R's nesting a/b as a + a:b, if `outer` is written as a category.

    Otherwise it is refused, since it may as well be meant as a ratio.
    """
    nested = operator("+", outer, operator(":", outer, inner))
    if outer.is_call(*CATEGORICAL):
        return nested
    in_r = nested if outer.kind != "operator" else "a + a:b in place of a/b"
    raise InputError(
        f"'{node}' is not a term. For a ratio write I({node}), and for R's nesting {in_r}."
    )


def _crossed(node: Node, vocabulary: Vocabulary) -> Node:
    """Return R's (a + b + c)^2 written out, as each term and the interactions of up to two."""
    summands, order = operands(node.args[0], "+"), nodes.whole_number(node.args[1]) or 0
    if order < 1 or any(each.kind not in ("name", "call") for each in summands):
        raise InputError(
            f"'{node}' is not a term. Write R's interactions out, as in a*b + a*c + b*c. For the "
            f"one column that is a power, write I({node})."
        )
    sizes = range(1, min(order, len(summands)) + 1)
    nodes.check_count(sum(math.comb(len(summands), size) for size in sizes))
    own = [terms(each, vocabulary) for each in summands]
    chosen = [each for size in sizes for each in itertools.combinations(own, size)]
    return joined("+", [joined(":", each) for each in chosen])


def _products(node: Node, vocabulary: Vocabulary) -> list[Product]:
    """Return the products of variables that Stata's a#b or a##b stands for."""
    if node.is_operator(SPACE, "+"):
        items = listed(node, vocabulary) if node.is_operator(SPACE) else node.args
        found = [each for item in items for each in _products(item, vocabulary)]
    elif node.is_operator("#", "##"):
        left, right = (_products(arg, vocabulary) for arg in node.args)
        nodes.check_count(len(left) * len(right))
        found = [a + b for a in left for b in right]
        found = found if node.value == "#" else left + right + found
        found = [tuple(map(_category_unless_declared, each)) for each in found]
    else:
        found = [(variable,) for variable in _variables(node, vocabulary)]
    nodes.check_count(len(found))
    return found


def _variables(node: Node, vocabulary: Vocabulary) -> list[Variable]:
    if node.kind == "name":
        return stata.read_name(node.value, vocabulary)
    if operators := stata.operators_before_list(node):
        inner = [each for arg in node.args for each in _products(arg, vocabulary)]
        if inner and all(len(each) == 1 for each in inner):
            return [
                v for (each,) in inner for v in stata.with_operators(operators, each, str(node))
            ]
    elif node.kind == "call":  # Stata has no functions here, so they mean what they do in a term
        return [Variable(each, Role.CONTINUOUS) for each in columns(node, vocabulary)]
    raise InputError(f"'{node}' is not a list of variables. Write an interaction as a:b.")


def _category_unless_declared(variable: Variable) -> Variable:
    return replace(variable, role=Role.CATEGORY) if variable.role is Role.UNDECLARED else variable


def _stata_term(product: Product) -> Node:
    """Return one of Stata's products as a term, in which c.x#c.x is a square, unlike x:x."""
    factors = []
    for variable, count in Counter(product).items():
        is_number = variable.role is Role.CONTINUOUS and not variable.value.is_call(*CATEGORICAL)
        factors.append(nodes.power(variable.node, count if is_number else 1))
    return joined(":", [nodes.as_term(factor) for factor in factors])
