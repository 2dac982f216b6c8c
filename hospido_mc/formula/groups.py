"""Groupings of the rows, such as year or state^year, for further effects and for clusters."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass

import numpy as np

from hospido_mc.core.arrays import Floats, Integers
from hospido_mc.core.panel import joint_codes, ranks
from hospido_mc.errors import InputError
from hospido_mc.formula.syntax import Node

LARGEST_EXACT = 2.0**53  # larger whole numbers may have merged when they became floats


@dataclass(frozen=True)
class Grouping:
    """A division of the rows into groups, one for each combination of the factors' values."""

    factors: tuple[Node, ...]

    def __str__(self) -> str:
        return "^".join(map(str, self.factors))

    @property
    def name(self) -> str:
        """Return the grouping's name as tables show it, such as state^year."""
        return "^".join(each.value if each.kind == "name" else str(each) for each in self.factors)

    def renamed(self, names: Mapping[str, str]) -> "Grouping":
        """Return the grouping with each variable in `names` under its new name."""
        return self.mapped(lambda factor: factor.renamed(names))

    def mapped(self, change: Callable[[Node], Node]) -> "Grouping":
        """Return the grouping with `change` applied to each factor."""
        return Grouping(tuple(map(change, self.factors)))

    def codes(self, values: Mapping[Node, Floats]) -> Integers:
        """Return each row's group, counted from 0, from the factors' complete `values`."""
        codes, *others = (_value_ranks(factor, values[factor]) for factor in self.factors)
        for other in others:
            codes = joint_codes(codes, other)
        return codes


def read_grouping(node: Node) -> Grouping:
    """Return the grouping that an expression such as a, a^b or a:b describes."""
    return Grouping(tuple(dict.fromkeys(_factors(node, node))))


def distinct_groupings(groupings: list[Grouping]) -> tuple[Grouping, ...]:
    """Return the groupings without repeats, counting a^b and b^a as the same."""
    first: dict[frozenset[Node], Grouping] = {}
    for grouping in groupings:
        first.setdefault(frozenset(grouping.factors), grouping)
    return tuple(first.values())


def _factors(node: Node, whole: Node) -> list[Node]:
    if node.is_operator("^", ":", "#"):
        return [factor for arg in node.args for factor in _factors(arg, whole)]
    if node.is_call("C", "factor", "i") and len(node.args) == 1:
        return [node.args[0]]
    if node.kind not in ("name", "call"):
        raise InputError(
            f"'{whole}' does not name groups. Write a column such as year, a combination such as "
            "state^year, or a function such as floor(age / 10)."
        )
    return [node]


def _value_ranks(factor: Node, values: Floats) -> Integers:
    low, high = values.min(initial=np.inf), values.max(initial=-np.inf)
    if len(values) and max(-low, high) >= LARGEST_EXACT:
        raise InputError(
            f"'{factor}' has codes too long for a decimal number, so groups may have merged. "
            "Keep them as text."
        )
    whole = (values - low).astype(np.int64)
    if (whole + low == values).all():
        return ranks(whole)[0]
    return np.unique(values, return_inverse=True)[1]
