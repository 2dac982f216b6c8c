"""Reading a term's true coefficient off a design's index, where that leaves no doubt."""

import itertools
from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass, replace

from hospido_mc.designs.design import OUTCOME, Design
from hospido_mc.designs.distributions import DISTRIBUTIONS
from hospido_mc.formula.arithmetic import lag_order
from hospido_mc.formula.syntax import Node
from hospido_mc.formula.terms import Term, term_name

MAX_SUMMANDS = 2000  # brackets are not multiplied out beyond this
# Identifies a product whatever the order of its factors: each factor, with how often it occurs.
ProductKey = frozenset[tuple[Node, int]]


def _product_key(factors: Iterable[Node]) -> ProductKey:
    return frozenset(Counter(factors).items())


@dataclass(frozen=True)
class Summand:
    """One product in a sum, with the factors that do not vary set apart."""

    sign: int
    constants: tuple[Node, ...]
    variables: tuple[Node, ...]

    @property
    def key(self) -> ProductKey:
        """Equal for summands that have the same variable factors."""
        return _product_key(self.variables)

    def equals(self, other: "Summand") -> bool:
        """Say whether two summands differ only in the order of their factors."""
        same_constants = _product_key(self.constants) == _product_key(other.constants)
        return self.sign == other.sign and self.key == other.key and same_constants

    def is_within(self, other: "Summand") -> bool:
        """Say whether the other's factors contain all of these variables, in the same period."""
        inside = {part for variable in other.variables for part in _same_period(variable)}
        return set(self.variables) <= inside

    def times(self, other: "Summand") -> "Summand":
        """Return the product of two summands."""
        return Summand(
            self.sign * other.sign,
            self.constants + other.constants,
            self.variables + other.variables,
        )


@dataclass(frozen=True)
class Coefficient:
    """A term's true coefficient: a parameter, or its negative."""

    parameter: str
    sign: int


def true_coefficients(design: Design) -> dict[str, Coefficient]:
    """Return the coefficient of each term that enters the index once, times one parameter."""
    if design.index is None or not has_index_scale(design):
        return {}
    expander = _Expander(design)
    summands, stray = _less_offsets(expander.expand(design.index), design, expander)
    tied_to_stray = _sources(design, [node for each in stray for node in each.variables])
    keys = {term: expander.key(term) for term in design.model.terms + design.model.slopes}
    unfitted = [each for each in summands if each.key not in keys.values()]
    # A term such as I(x + w) that the index lacks would take over part of x's coefficient.
    absent = [term for term, key in keys.items() if all(each.key != key for each in summands)]
    shared = {key for term in absent for key in expander.keys_when_expanded(term)}
    # Among the rows with w == 1, the coefficient of x in b * x + c * w * x is not b.
    choices = (design.sampling.subset, design.sampling.weights, design.observed_rows)
    choosing = _sources(design, filter(None, choices))
    chosen_by_sampling = [each for each in unfitted if choosing & _sources(design, each.variables)]

    found = {}
    for term in design.model.terms:
        own = [each for each in summands if each.key == keys[term]]
        if len(own) != 1 or keys[term] in shared or not expander.is_one_parameter(own[0]):
            continue
        if tied_to_stray & _sources(design, own[0].variables):
            continue
        if any(own[0].is_within(other) for other in chosen_by_sampling):
            continue
        if not any(expander.may_add_to(own[0], other) for other in unfitted):
            found[term_name(term)] = Coefficient(own[0].constants[0].value, own[0].sign)
    return found


def true_intercept(design: Design) -> Coefficient | None:
    """Return the index's one constant, if that is a parameter and the model has all the rest."""
    if design.index is None or not has_index_scale(design):
        return None
    expander = _Expander(design)
    summands, stray = _less_offsets(expander.expand(design.index), design, expander)
    keys = {expander.key(term) for term in design.model.terms}
    rest = [each for each in summands if each.key not in keys]
    if stray or len(rest) != 1 or rest[0].variables or not expander.is_one_parameter(rest[0]):
        return None
    return Coefficient(rest[0].constants[0].value, rest[0].sign)


def _less_offsets(
    index: list[Summand], design: Design, expander: "_Expander"
) -> tuple[list[Summand], list[Summand]]:
    """Take the model's offsets out of the index. Also return those parts that the index lacks."""
    rest, stray = list(index), []
    for offset in design.model.offsets:
        for summand in expander.expand(offset):
            match = next((each for each in rest if each.equals(summand)), None)
            if match:
                rest.remove(match)
            else:
                stray.append(summand)
    return rest, stray


def _sources(design: Design, nodes: Iterable[Node]) -> set[str]:
    """Return the variables in these expressions, and all those from which they are made."""
    names = {name for node in nodes for name in node.names()}
    for variable in reversed(design.variables):
        if variable.name in names:
            names |= {name for node in variable.nodes for name in node.names()}
    return {design.aliases.get(name, name) for name in names} - design.constants.keys()


def has_index_scale(design: Design) -> bool:
    """Say whether the fitted outcome responds to the regressors on the scale of the index."""
    if design.generator:
        return True
    outcome, family, y = design.model.outcome, design.family, Node("name", OUTCOME)
    while outcome.is_call("I"):
        outcome = outcome.args[0]
    if outcome == y or (outcome.is_call("min", "max") and y in outcome.args):  # censoring
        return True
    if outcome.is_call("log") and outcome.args == (y,):
        return family.extremes == (0, float("inf")) and family.outcomes is None
    if (outcome.is_operator(">") or outcome.is_operator(">=")) and outcome.args[0] == y:
        unit_scale = all(design.parameters[name] == 1 for name in family.ancillary)
        return family.latent and (unit_scale or not family.has_units)
    return False


class _Expander:
    """The rules for multiplying out an index, which keep the model's own factors whole."""

    def __init__(self, design: Design) -> None:
        self.parameters, self.constants = set(design.parameters), set(design.constants)
        self.aliases = design.aliases
        model = replace(design.model, offsets=())  # an offset is multiplied out like the index
        self.definitions = {
            variable.name: variable.expression
            for variable in design.variables
            if not (variable.per_unit or variable.initial or variable.name in model.names)
            and not any(part.is_call(*DISTRIBUTIONS, "lag") for part in variable.expression.walk())
        }
        self.whole = {
            self._standard(part) for factor in model.factors for part in _multiplied(factor)
        }

    def key(self, term: Term) -> ProductKey:
        return _product_key(self._standard(part) for each in term for part in _multiplied(each))

    def keys_when_expanded(self, term: Term) -> set[ProductKey]:
        sums = [self.expand(factor, keep_whole=False) for factor in term]
        keys = {each.key for each in _product(sums)}
        return keys - {self.key(term)}

    def expand(self, node: Node, keep_whole: bool = True) -> list[Summand]:
        def parts(nodes: tuple[Node, ...]) -> list[list[Summand]]:
            return [self.expand(each, keep_whole) for each in nodes]

        if self._is_constant(node) and not node.is_operator("*") and len(node.args) != 1:
            return [Summand(1, (node,), ())]
        if keep_whole and self._standard(node) in self.whole:
            return [Summand(1, (), (self._standard(node),))]
        if node.is_call("I"):
            return self.expand(node.args[0], keep_whole)
        if node.kind == "name" and node.value in self.definitions:
            return self.expand(self.definitions[node.value], keep_whole)
        if node.kind == "operator" and node.value in ("+", "-"):
            *first, last = parts(node.args)
            sign = Summand(-1 if node.value == "-" else 1, (), ())
            return [*itertools.chain(*first), *(sign.times(each) for each in last)]
        if node.is_operator("*"):
            left, right = parts(node.args)
            if len(left) * len(right) <= MAX_SUMMANDS:
                return _product([left, right])
        if node.is_operator("/") and self._is_constant(node.args[1]):
            divisor = Summand(1, (Node("operator", "/", (Node("number", "1"), node.args[1])),), ())
            return [each.times(divisor) for each in self.expand(node.args[0], keep_whole)]
        if self._is_constant(node):
            return [Summand(1, (node,), ())]
        return [Summand(1, (), (self._standard(node),))]

    def is_one_parameter(self, summand: Summand) -> bool:
        return len(summand.constants) == 1 and summand.constants[0].value in self.parameters

    def may_add_to(self, own: Summand, other: Summand) -> bool:
        """Say whether a summand that the model leaves out could be more of the same term.

        For example, a * x adds to the coefficient of x if a is a variable.
        """
        if any(set(constant.names()) & self.parameters for constant in other.constants):
            return False
        return own.is_within(other)

    def _standard(self, node: Node) -> Node:
        """Rewrite an expression in the one spelling that stands for all with its meaning."""
        return _with_plain_lags(node.renamed(self.aliases))

    def _is_constant(self, node: Node) -> bool:
        draws = any(part.is_call(*DISTRIBUTIONS) for part in node.walk())
        return set(node.names()) <= self.constants and not draws


def _product(sums: list[list[Summand]]) -> list[Summand]:
    result = [Summand(1, (), ())]
    for summands in sums:
        result = [left.times(right) for left in result for right in summands]
    return result


def _multiplied(node: Node) -> list[Node]:
    """Return the factors of a product, without any I()."""
    if node.is_operator("*") or node.is_call("I"):
        return [part for arg in node.args for part in _multiplied(arg)]
    return [node]


def _same_period(node: Node) -> list[Node]:
    """Return an expression and its parts, but not the insides of lags, unit summaries and of()."""
    if node.is_call("lag", "mean", "at", "of"):
        return [node]
    return [node, *(part for arg in node.args for part in _same_period(arg))]


def _with_plain_lags(node: Node) -> Node:
    """Rewrite an expression with lag(v) for lag(v, 1), and v for lag(v, 0)."""
    args = tuple(map(_with_plain_lags, node.args))
    if node.is_call("lag") and lag_order(node) <= 1:
        return Node("call", "lag", args[:1]) if lag_order(node) else args[0]
    return Node(node.kind, node.value, args)
