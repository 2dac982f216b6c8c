"""From a formula's terms to the model's columns: which dummies there are, and their names."""

import itertools
import math
import re
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from hospido_mc.core.arrays import Floats
from hospido_mc.errors import InputError
from hospido_mc.formula.columns import Column, Labels, RowChoice, base_level, omitted_levels
from hospido_mc.formula.syntax import MAX_TERMS, Node
from hospido_mc.formula.terms import Term, term_name

Factors = Mapping[Node, Column]


@dataclass(frozen=True)
class CodedFactor:
    """A factor as it enters one regressor: a numeric expression, or the dummy of one level."""

    factor: Node
    level: str | None = None

    @property
    def variable(self) -> Node:
        """Return the factor without any C() round it."""
        return self.factor.args[0] if self.factor.is_call("C") else self.factor

    @property
    def written_level(self) -> str:
        """Return the level as a formula writes it: a number bare, and text in quotation marks."""
        return str(self.level) if re.fullmatch(r"-?[\d.]+", str(self.level)) else repr(self.level)

    def label(self, quoted: bool) -> str:
        """Return the name, such as x or g[north]. `quoted` puts a column's name in backticks."""
        name = term_name((self.variable,))
        if quoted and self.variable.kind == "name":
            name = f"`{name}`"
        return name if self.level is None else f"{name}[{self.level}]"

    def values(self, factors: Factors, rows: RowChoice) -> Floats:
        """Return the values of the numeric factor, or of the level's dummy, on `rows`."""
        column = factors[self.factor]
        if not isinstance(column, Labels):
            return column[rows]
        codes = column.codes[rows]
        if self.level not in column.levels:  # new data may lack a level that was fitted
            return np.zeros(len(codes))
        return (codes == column.levels.index(self.level)).astype(float)


@dataclass(frozen=True)
class Regressor:
    """One column of the model, which is the product of the coded factors in `parts`."""

    parts: tuple[CodedFactor, ...]
    quoted: bool = False  # whether its name has backticks, to tell it from another

    @property
    def name(self) -> str:
        """Return the regressor's name as tables show it, such as x:g[north]."""
        return ":".join(part.label(self.quoted) for part in self.parts)

    @property
    def term(self) -> Term:
        """Return the term of the formula that the regressor comes from."""
        return tuple(part.factor for part in self.parts)

    def values(self, factors: Factors, rows: RowChoice) -> Floats:
        """Return the regressor's values on `rows`."""
        first, *others = (part.values(factors, rows) for part in self.parts)
        return math.prod(others, start=first) if others else first


def stack(regressors: Sequence[Regressor], factors: Factors, rows: RowChoice, size: int) -> Floats:
    """Return the matrix of the regressors on the `size` given `rows`, (regressors, size)."""
    matrix = np.empty((len(regressors), size))
    for j, regressor in enumerate(regressors):
        matrix[j] = regressor.values(factors, rows)
    return matrix


def expand_terms(
    terms: Sequence[Term], factors: Factors, rows: RowChoice, absorbed: Sequence[Term] = ()
) -> tuple[list[Regressor], list[CodedFactor]]:
    """Return the regressors that `terms` give on `rows`, and the base levels that they leave out.

    A category's first level is left out if the term without that category is among `terms`, or
    is the intercept, since the two would be collinear. Where the category names its base, a term
    that is `absorbed` by the effects counts as well.
    """
    regressors: dict[frozenset[tuple[Node, str | None]], Regressor] = {}
    bases: list[CodedFactor] = []
    for term in terms:
        choices = []
        for factor in term:
            parts = _code_factor(factor, factors[factor], rows)
            rest = set(term) - {factor}
            in_effects = base_level(factor) is not None and rest in map(set, absorbed)
            if omitted := omitted_levels(factor):
                bases += [part for part in parts if part.level in omitted]
                parts = [part for part in parts if part.level not in omitted]
            elif len(parts) > 1 and (not rest or in_effects or rest in map(set, terms)):
                bases.append(parts.pop(0))
            choices.append(parts)
        if len(regressors) + math.prod(map(len, choices)) > MAX_TERMS:
            raise InputError(_too_many(term, factors))
        for combination in itertools.product(*choices):
            # g and C(g) are two terms, but their dummies are the same columns.
            content = frozenset((part.variable, part.level) for part in combination)
            regressors.setdefault(content, Regressor(combination))
    return list(regressors.values()), list(dict.fromkeys(bases))


def _code_factor(factor: Node, column: Column, rows: RowChoice) -> list[CodedFactor]:
    """Return a numeric factor itself, or a dummy for each level of a categorical one in `rows`."""
    if not isinstance(column, Labels):
        return [CodedFactor(factor)]
    levels = column.present(rows)
    base = base_level(factor)
    if base is not None and levels and base not in levels:
        raise InputError(
            f"{factor}: every row with the level '{base}' lacks a value or a lag, or is outside "
            f"the subset, so it cannot be the base. Choose another, such as '{levels[0]}'."
        )
    return [CodedFactor(factor, level) for level in levels]


def _too_many(term: Term, factors: Factors) -> str:
    message = f"{term_name(term)} takes the model past the limit of {MAX_TERMS} columns."
    columns = [factors[factor] for factor in term]
    categories = [column for column in columns if isinstance(column, Labels)]
    if not categories:
        return f"{message} Remove some terms."
    levels = max((column.levels for column in categories), key=len)
    return (
        f"{message} It has {len(levels):,} categories, such as '{levels[0]}'. Merge some, or "
        "absorb them as a set of effects after the '|'."
    )


def with_distinct_names(regressors: Sequence[Regressor], reserved: str) -> list[Regressor]:
    """Return the regressors, with backticks round any column's name that would be ambiguous.

    A name may clash with another term, as a column called log(x) does with the log of x. It may
    also clash with a parameter of a family or an estimator, whose names match `reserved`.
    """
    counts = Counter(regressor.name for regressor in set(regressors))
    return [
        replace(regressor, quoted=True)
        if counts[regressor.name] > 1 or re.fullmatch(reserved, regressor.name)
        else regressor
        for regressor in regressors
    ]
