"""Giving effect to a base level that the formula names, as in C(t, 2):treat.

A category has a dummy for every level in a term such as C(t, 2):treat unless `treat` is a term
too, so the named base would play no part. Where the effects absorb `treat`, one dummy is redundant,
and it should be the base's. Anywhere else the formula contradicts itself, and is refused.
"""

from collections.abc import Iterator
from dataclasses import replace

from hospido_mc.core.panel import is_nested
from hospido_mc.errors import InputError
from hospido_mc.formula.columns import as_numbers, base_level
from hospido_mc.formula.model import Model, first_base
from hospido_mc.formula.regressors import CodedFactor
from hospido_mc.formula.syntax import Node
from hospido_mc.formula.terms import Formula, Term, term_name


def with_absorbed_terms(formula: Formula, model: Model) -> Formula:
    """Return the formula with a note of what the effects absorb beside a named base."""
    missing = [
        others
        for _, others in _named_bases(formula.terms)
        if others and set(others) not in map(set, formula.terms)
    ]
    absorbed = [term for term in dict.fromkeys(missing) if _is_absorbed(term, formula, model)]
    return replace(formula, absorbed=tuple(absorbed))


def check_bases_are_used(formula: Formula, model: Model, has_intercept: bool) -> None:
    """Refuse a named base level that has a dummy of its own in every term.

    `has_intercept` says whether any estimator has a common intercept in place of unit effects.
    """
    if formula.second and model.second:
        check_bases_are_used(formula.second, model.second, has_intercept)
    in_place_of_intercept = first_base(formula, model.bases) if has_intercept else None
    # A category of which the rows have one level has no base, and its one dummy is a constant.
    compared = {part.factor for each in model.common + model.slopes for part in each.parts}
    for factor, others in _named_bases(formula.terms + formula.slopes):
        base = CodedFactor(factor, base_level(factor))
        if others and factor in compared and base not in model.bases:
            raise InputError(_about_interaction(base, term_name(others)))
        is_only_alone = not any(
            rest for each, rest in _named_bases(formula.terms) if each == factor
        )
        if in_place_of_intercept and in_place_of_intercept.parts == (base,) and is_only_alone:
            raise InputError(
                f"without an intercept {factor} has a dummy for every level, so the base "
                f"'{base.level}' would not be used. Keep the intercept to compare the other levels "
                f"with it, or write C({base.variable})."
            )


def _named_bases(terms: tuple[Term, ...]) -> Iterator[tuple[Node, Term]]:
    """Yield each factor that names a base, with the other factors of its term."""
    for term in terms:
        for factor in term:
            if base_level(factor) is not None:
                yield factor, tuple(other for other in term if other != factor)


def _is_absorbed(term: Term, formula: Formula, model: Model) -> bool:
    """Return whether the term has unit slopes, or is constant within one set of effects."""
    if set(term) in map(set, formula.slopes):
        return True
    columns = [as_numbers(model.factors[factor])[model.kept] for factor in term]
    effects = (model.panel.unit, *model.panel.groups.values())
    return any(all(is_nested(codes, values) for values in columns) for codes in effects)


def _about_interaction(base: CodedFactor, others: str) -> str:
    factor, variable = base.factor, base.variable
    return (
        f"{factor}:{others} has a coefficient for every level, since {others} is not a term of its "
        f"own, so the base '{base.level}' would not be used. Write {factor}:{others} + {others} "
        f"for differences from the base, C({variable}):{others} for a coefficient at each level, "
        f"or C({variable}, omit = {base.written_level}):{others} to set the base's to 0."
    )
