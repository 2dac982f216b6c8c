"""Model formulas: `y ~ x + log(w) + lag(y) | unit[d]`."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any

from hospido_mc.data.arithmetic import MAX_LAG, current_names, lag_depth, lag_order
from hospido_mc.data.syntax import Node, parse
from hospido_mc.errors import InputError

MAX_TERMS = 500
_COLUMN_OPTIONS = ("event", "covariates")
_EXAMPLE = "as in 'y ~ x + lag(y) | unit' or 'y ~ x | unit[d]'"

Term = tuple[Node, ...]  # the factors of an interaction


@dataclass(frozen=True)
class Formula:
    outcome: Node
    terms: tuple[Term, ...]
    unit: str
    slopes: tuple[Term, ...]

    @property
    def factors(self) -> list[Node]:
        return list(dict.fromkeys(factor for term in self.terms + self.slopes for factor in term))

    @property
    def names(self) -> list[str]:
        """The variables it uses, the unit aside."""
        return list(
            dict.fromkeys(n for node in [self.outcome, *self.factors] for n in node.names())
        )

    @property
    def depth(self) -> int:
        """How many periods back its lags reach."""
        return max(map(lag_depth, [self.outcome, *self.factors]))

    def outcome_lag(self, term: Term) -> int | None:
        """k for the plain k-th lag of the outcome, 0 for any other function of past outcomes."""
        if len(term) == 1 and term[0].is_call("lag") and term[0].args[0] == self.outcome:
            return lag_order(term[0])
        outcome = set(self.outcome.names())
        lags = [node for factor in term for node in factor.walk() if node.is_call("lag")]
        return 0 if any(outcome & set(node.names()) for node in lags) else None

    def __str__(self) -> str:
        slopes = f"[{', '.join(map(term_name, self.slopes))}]" if self.slopes else ""
        right = " + ".join(map(term_name, self.terms)) or "1"
        return f"{self.outcome} ~ {right} | {Node('name', self.unit)}{slopes}"


def term_name(term: Term) -> str:
    return ":".join(factor.value if factor.kind == "name" else str(factor) for factor in term)


def parse_formula(text: str) -> Formula:
    tree = parse(text)
    if not tree.is_operator("~") or tree.args[0].is_operator("~"):
        raise InputError(f"the formula '{text}' needs one '~' after the outcome, {_EXAMPLE}.")
    outcome, right = tree.args
    if not right.is_operator("|"):
        raise InputError(f"the formula '{text}' must name the unit after a '|', {_EXAMPLE}.")
    common, unit = right.args
    if unit.kind not in ("name", "slopes") or common.is_operator("|"):
        raise InputError(
            f"the formula '{text}' must have one unit after the '|', {_EXAMPLE}. "
            "For period effects add C(period) before the '|'."
        )
    slopes = _distinct([term for arg in unit.args for term in _expand(arg)])
    formula = Formula(outcome, tuple(_expand(common)), unit.value, tuple(slopes))
    for factor in formula.factors:
        if outcome.kind == "name" and outcome.value in current_names(factor):
            raise InputError(
                f"the outcome is among its own regressors. Did you mean lag({outcome})?"
            )
    return formula


def _expand(node: Node) -> list[Term]:
    """The terms of a right-hand side: + joins, - removes, a:b interacts, a*b is a + b + a:b."""
    if node.kind == "operator" and len(node.args) == 2 and node.value in "+-:*":
        left, right = map(_expand, node.args)
        if node.value == "+":
            return _distinct(left + right)
        if node.value == "-":
            return [term for term in left if set(term) not in map(set, right)]
        if left and right:
            products = [tuple(dict.fromkeys(a + b)) for a in left for b in right]
            return _distinct(products if node.value == ":" else left + right + products)
    elif node.kind == "number" and node.value in ("0", "1"):
        return []  # the unit effects take the intercept's place either way
    elif node.is_call("lag"):
        return [(lag,) for lag in _lags(node)]
    elif node.kind in ("name", "call"):
        return [(node,)]
    raise InputError(f"'{node}' is not a term. For arithmetic, write I({node}).")


def _lags(node: Node) -> list[Node]:
    """lag(v, a:b) stands for the lags a to b; lag 0 is v itself."""
    ends = [node]
    if len(node.args) == 2 and node.args[1].is_operator(":"):
        ends = [Node("call", "lag", (node.args[0], end)) for end in node.args[1].args]
    orders = range(lag_order(ends[0]), lag_order(ends[-1]) + 1)
    if not orders:
        raise InputError(f"{node}: put the smaller lag first; the largest allowed is {MAX_LAG}.")
    variable = node.args[0]
    return [
        Node("call", "lag", (variable, Node("number", str(k)))[: min(k, 2)]) if k else variable
        for k in orders
    ]


def _distinct(terms: list[Term]) -> list[Term]:
    first: dict[frozenset[Node], Term] = {}
    for term in terms:
        first.setdefault(frozenset(term), term)
    if len(first) > MAX_TERMS:
        raise InputError(f"a formula may have at most {MAX_TERMS} terms.")
    return list(first.values())


def extra_columns(option_sets: Iterable[Mapping[str, Any]]) -> dict[str, Node]:
    """The variables outside the formula that these options of families and estimators name."""
    named = [options[key] for options in option_sets for key in _COLUMN_OPTIONS if options.get(key)]
    return {text: parse(text) for v in named for text in ([v] if isinstance(v, str) else v)}
