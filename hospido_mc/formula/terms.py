"""Model formulas: `y ~ x + log(w) + lag(y) | unit[d] + year`."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass

from hospido_mc.core.roles import Role
from hospido_mc.errors import InputError
from hospido_mc.formula.arithmetic import (
    MAX_LAG,
    current_names,
    lag_depth,
    lag_order,
    names_ahead,
)
from hospido_mc.formula.groups import Grouping, distinct_groupings, read_grouping
from hospido_mc.formula.spellings import advice, effects, sums
from hospido_mc.formula.spellings.expressions import expression
from hospido_mc.formula.spellings.nodes import shifted
from hospido_mc.formula.spellings.vocabulary import Vocabulary
from hospido_mc.formula.syntax import CATEGORICAL, MAX_TERMS, Node, parse

MAX_SETS = 12  # of further effects
_EXAMPLE = "as in 'y ~ x + lag(y) | unit' or 'y ~ x | unit[d] + year'"
_ZERO, _ONE = Node("number", "0"), Node("number", "1")
_INTERCEPT_MARKS = (_ZERO, _ONE, Node("operator", "-", (_ONE,)))

Term = tuple[Node, ...]  # the factors of an interaction


@dataclass(frozen=True)
class Formula:
    """A parsed model: its outcome, its common terms, its unit, and the terms with unit slopes."""

    outcome: Node
    terms: tuple[Term, ...]  # with one coefficient for all units
    unit: str
    slopes: tuple[Term, ...]  # with a coefficient for each unit
    intercept: bool = True  # for estimators without unit effects; `0 +` or `- 1` removes it
    offsets: tuple[Node, ...] = ()  # terms whose coefficient is 1
    groups: tuple[Grouping, ...] = ()  # further sets of effects
    second: "Formula | None" = None  # the second equation, in a family that has one
    role: Role | None = None  # what the second equation is for
    nominal: bool = False  # whether the outcome is a set of unordered categories
    # The terms that the effects absorb beside a named base, as d in C(t, 2):d. See `named_bases`.
    absorbed: tuple[Term, ...] = ()

    @property
    def factors(self) -> list[Node]:
        """Return the expressions that the terms multiply together, then the offsets, once each."""
        multiplied = [factor for term in self.terms + self.slopes for factor in term]
        return list(dict.fromkeys([*multiplied, *self.offsets]))

    @property
    def group_factors(self) -> list[Node]:
        """Return the expressions that define the further sets of effects, once each."""
        return list(dict.fromkeys(factor for each in self.groups for factor in each.factors))

    @property
    def nodes(self) -> list[Node]:
        """Return every expression in the formula, including those of a second equation."""
        second = self.second.nodes if self.second else []
        return [self.outcome, *self.factors, *self.group_factors, *second]

    @property
    def names(self) -> list[str]:
        """Return the names of the variables that the formula uses, apart from the unit."""
        return list(dict.fromkeys(name for node in self.nodes for name in node.names()))

    @property
    def depth(self) -> int:
        """Return the number of periods by which the formula's lags reach back."""
        return max(map(lag_depth, self.nodes))

    def outcome_lag(self, term: Term) -> int | None:
        """Return k if `term` is the plain k-th lag of the outcome.

        The result is 0 for any other function of past outcomes, and None for a term without them.
        """
        if len(term) == 1 and term[0].is_call("lag") and term[0].args[0] == self.outcome:
            return lag_order(term[0])
        outcome = set(self.outcome.names())
        lags = [node for factor in term for node in factor.walk() if node.is_call("lag")]
        return 0 if any(outcome & set(node.names()) for node in lags) else None

    def __str__(self) -> str:
        slopes = f"[{', '.join(map(term_name, self.slopes))}]" if self.slopes else ""
        effects = " + ".join([f"{Node('name', self.unit)}{slopes}", *map(str, self.groups)])
        text = f"{self.outcome} ~ {self._right} | {effects}"
        if self.second is None:
            return text
        outcome = "" if self.role is Role.SHIFTS else f"{self.second.outcome} "
        return f"{text}; {outcome}~ {self.second._right}"

    @property
    def _right(self) -> str:
        terms = [term_name(term) for term in self.terms]
        terms += [f"offset({offset})" for offset in self.offsets]
        return " + ".join(terms if self.intercept else ["0", *terms]) or "1"


def term_name(term: Term) -> str:
    """Return the term's name as tables show it, such as x:log(w)."""
    return ":".join(factor.value if factor.kind == "name" else str(factor) for factor in term)


@dataclass(frozen=True)
class Sides:
    """A formula as it was typed, split at its ~ and its |, before its terms are expanded."""

    outcome: Node
    common: Node
    unit: Node  # with its slopes as arguments
    groups: tuple[Grouping, ...] = ()
    second: "Sides | None" = None  # the second equation, which `equations.py` adds

    @property
    def nodes(self) -> tuple[Node, ...]:
        """Return the expressions that use variables, which are all but the name of the unit."""
        grouped = [factor for grouping in self.groups for factor in grouping.factors]
        second = self.second.nodes if self.second else ()
        return (self.outcome, self.common, *self.unit.args, *grouped, *second)

    def mapped(self, change: Callable[[Node], Node]) -> "Sides":
        """Return the formula with `change` applied to each of its expressions."""
        return Sides(
            outcome=change(self.outcome),
            common=change(self.common),
            unit=change(self.unit),
            groups=tuple(grouping.mapped(change) for grouping in self.groups),
            second=self.second.mapped(change) if self.second else None,
        )

    def respelt(self, vocabulary: Vocabulary) -> "Sides":
        """Return the same formula with other programs' spellings rewritten in mcsim's."""
        return Sides(
            outcome=expression(self.outcome, vocabulary),
            common=sums.terms(self.common, vocabulary),
            unit=self.unit.with_args(*(sums.terms(arg, vocabulary) for arg in self.unit.args)),
            groups=tuple(effects.grouping(each, vocabulary) for each in self.groups),
            second=self.second.respelt(vocabulary) if self.second else None,
        )


def split_formula(text: str) -> Sides:
    """Return the formula `text` split into its outcome, its common terms and its effects."""
    try:
        return _split(text)
    except InputError as error:
        raise InputError(f"{error}{advice.about_formula(text[:2000])}") from None


def _split(text: str) -> Sides:
    tree = parse(text, lists=True)
    if not tree.is_operator("~") or tree.args[0].is_operator("~"):
        raise InputError(f"the formula '{text}' needs one '~' after the outcome, {_EXAMPLE}.")
    outcome, right = tree.args
    if not right.is_operator("|"):
        raise InputError(f"the formula '{text}' must name the unit after a '|', {_EXAMPLE}.")
    common, after_bar = right.args
    if common.is_operator("|"):
        raise InputError(f"the formula '{text}' may have only one '|', {_EXAMPLE}.")
    unit, further = effects.unit_and_others(after_bar)
    if unit.kind not in ("name", "slopes"):
        raise InputError(
            f"the first effect after the '|' must be the unit's column, not '{unit}', {_EXAMPLE}."
        )
    for node in further:
        if node.kind == "slopes":
            raise InputError(f"{node}: only the unit, which comes first after the '|', has slopes.")
    if len(further) > MAX_SETS:
        raise InputError(f"a formula may have at most {MAX_SETS} sets of effects beside the unit.")
    return Sides(outcome, common, unit, tuple(map(read_grouping, further)))


def expand_formula(sides: Sides) -> Formula:
    """Return the Formula of `sides`, with products, ranges of lags and removed terms worked out."""
    outcome, unit, terms = sides.outcome, sides.unit, _expand(sides.common)
    offsets = [term for term in terms if len(term) == 1 and term[0].is_call("offset")]
    the_unit = Grouping((Node("name", unit.value),))
    if any(_asks_for_intercept(arg) is False for arg in unit.args):
        raise InputError(f"{unit}: every unit has an intercept. Remove the 0 or the -1.")
    formula = Formula(
        outcome=outcome,
        terms=tuple(term for term in terms if term not in offsets),
        unit=unit.value,
        slopes=tuple(_distinct([term for arg in unit.args for term in _expand(arg)])),
        intercept=_asks_for_intercept(sides.common) is not False,
        offsets=tuple(_offset(call) for (call,) in offsets),
        groups=distinct_groupings([the_unit, *sides.groups])[1:],
    )
    for factor in formula.factors + formula.group_factors:
        if any(node.is_call("offset") for node in factor.walk()):
            raise InputError("offset() must be a term of its own before the '|'.")
        if outcome.kind == "name" and outcome.value in current_names(factor):
            raise InputError(
                f"the outcome is among its own regressors. Did you mean lag({outcome})?"
            )
    _check_leads(formula)
    for node in (*formula.offsets, *formula.group_factors):
        if formula.outcome_lag((node,)) is not None:
            raise InputError(
                f"{node}: past outcomes may enter only as regressors, not as offsets or effects."
            )
    return formula


def _check_leads(formula: Formula) -> None:
    """Refuse a regressor that is a future outcome, or a past one that is not written as a lag.

    The bias corrections recognise a past outcome only as a lag, and none allows a future one.
    """
    for factor in formula.factors + formula.group_factors:
        if names_ahead(factor) & set(formula.outcome.names()):
            raise InputError(f"{factor}: a future outcome cannot be a regressor. Remove it.")
        if names_ahead(formula.outcome) & set(factor.names()):
            raise InputError(
                f"{factor} is a past value of the outcome {formula.outcome}. Move the model back "
                "in time, as in 'y ~ lag(y) + lag(x)' for 'lead(y) ~ y + x'."
            )


def _offset(call: Node) -> Node:
    if len(call.args) != 1:
        raise InputError(f"{call}: write offset(v), as in offset(log(exposure)).")
    return call.args[0]


def _asks_for_intercept(node: Node) -> bool | None:
    """Return True if the sum `node` has the term 1, False if it has 0 or -1, and else None.

    As in R, the last of these terms decides.
    """
    if node.kind == "number":
        return node.value == "1"
    if node.kind != "operator" or node.value not in ("+", "-"):
        return None
    last = _asks_for_intercept(node.args[-1])
    if last is not None:
        return last if node.value == "+" else not last
    return _asks_for_intercept(node.args[0]) if len(node.args) == 2 else None


def _expand(node: Node) -> list[Term]:
    """Return the terms of a right-hand side.

    As in R, + joins terms, - removes one, a:b is an interaction, and a*b is a + b + a:b.
    """
    if node.is_operator("+"):
        return _distinct(_expand(node.args[0]) + _expand(node.args[1]))
    if node.is_operator("-"):
        return _without(node)
    if node.is_operator(":", "*"):
        left, right = map(_expand, node.args)
        if left and right and all(_asks_for_intercept(arg) is None for arg in node.args):
            products = [tuple(dict.fromkeys(a + b)) for a in left for b in right]
            return _distinct(products if node.value == ":" else left + right + products)
    elif node in _INTERCEPT_MARKS:
        return []
    elif node.is_call("lag"):
        return [(lag,) for lag in _lags(node)]
    elif node.is_call(*CATEGORICAL):
        return [(Node("call", "C", node.args),)]
    elif node.kind in ("name", "call"):
        return [(node,)]
    raise InputError(f"'{node}' is not a term. For arithmetic, write I({node}).")


def _without(difference: Node) -> list[Term]:
    """Return the terms on the left of a minus sign, less those on its right."""
    terms, removed = map(_expand, difference.args)
    for term in removed:
        if set(term) not in map(set, terms):
            raise InputError(
                f"'- {term_name(term)}' removes a term that is not there. Leave it out, or for a "
                f"difference write I(a - {term_name(term)}). There are no ranges of variables."
            )
    return [term for term in terms if set(term) not in map(set, removed)]


def _lags(node: Node) -> list[Node]:
    """Return the lags a to b of v for lag(v, a:b), or the one lag of lag(v, k). Lag 0 is v."""
    if len(node.args) == 2 and node.args[1].is_operator(":"):
        variable, span = node.args
        first, last = (lag_order(Node("call", "lag", (variable, end))) for end in span.args)
    else:
        first = last = lag_order(node)
    if first > last:
        raise InputError(f"{node}: put the smaller lag first; the largest allowed is {MAX_LAG}.")
    return [shifted(node.args[0], order) for order in range(first, last + 1)]


def _distinct(terms: list[Term]) -> list[Term]:
    first: dict[frozenset[Node], Term] = {}
    for term in terms:
        first.setdefault(frozenset(term), term)
    if len(first) > MAX_TERMS:
        raise InputError(f"a formula may have at most {MAX_TERMS} terms.")
    return list(first.values())


def extra_columns(expressions: Iterable[str]) -> dict[str, Node]:
    """Return the parsed `expressions`, by their text.

    They are variables outside the formula, which the options of families and estimators name.
    """
    return {text: expression(parse(text)) for text in expressions}
