"""The spellings of the effects after a formula's '|', and of clusters."""

from hospido_mc.errors import InputError
from hospido_mc.formula.groups import Grouping
from hospido_mc.formula.spellings import nodes, stata
from hospido_mc.formula.spellings.expressions import expression
from hospido_mc.formula.spellings.vocabulary import Vocabulary
from hospido_mc.formula.syntax import CATEGORICAL, SPACE, Node


def unit_and_others(effects: Node) -> tuple[Node, list[Node]]:
    """Return the first of the `effects` with all its slopes, and a list of the other effects.

    The slopes may be written separately, as in fixest's unit + unit[[x]].
    """
    first, *rest = nodes.operands(effects, "+", SPACE)
    if first.is_call(*CATEGORICAL, "as.factor") and len(first.args) == 1:
        first = first.args[0]
    if first.kind not in ("name", "slopes"):
        return first, rest
    own = [first, *(each for each in rest if each.kind == "slopes" and each.value == first.value)]
    without_intercept = [[arg.is_call("c") for arg in each.args] == [True] for each in own]
    slopes = [
        slope
        for each, doubled in zip(own, without_intercept, strict=True)
        for slope in (each.args[0].args if doubled else each.args)
    ]
    unit = Node("slopes", first.value, tuple(slopes)) if len(own) > 1 or slopes else first
    if all(without_intercept) and nodes.name(first.value) not in rest:
        raise InputError(
            f"slopes without an intercept, as in {first.value}[[v]], are not supported. "
            f"{unit} gives each unit both, which is another model."
        )
    return unit, [each for each in rest if each not in own]


def grouping(given: Grouping, vocabulary: Vocabulary) -> Grouping:
    """Return the grouping in mcsim's spelling, in which groups need no C()."""
    factors = [_factor(each, vocabulary) for each in given.factors]
    return Grouping(tuple(dict.fromkeys(factors)))


def _factor(node: Node, vocabulary: Vocabulary) -> Node:
    if node.kind == "name":
        variables = stata.read_name(node.value, vocabulary)
        if variables[0].role is stata.Role.CONTINUOUS:
            raise InputError(
                f"{node} does not name groups. For a slope in each unit write "
                f"'| unit[{variables[0].value}]'; other sets of effects have none."
            )
    factor = expression(node, vocabulary)
    return factor.args[0] if factor.is_call("C") and factor.args else nodes.as_term(factor)
