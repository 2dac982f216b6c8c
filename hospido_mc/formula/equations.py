"""A model's second equation, as `--equation` gives it."""

from dataclasses import replace

from hospido_mc.core.roles import Role
from hospido_mc.errors import InputError, check_text
from hospido_mc.formula.arithmetic import current_names
from hospido_mc.formula.syntax import CATEGORICAL, Node
from hospido_mc.formula.terms import Formula, Sides, expand_formula, split_formula

NO_OUTCOME = "0"


def with_equation(sides: Sides, text: str | None, role: Role | None, family: str) -> Sides:
    """Return `sides` with the second equation `text` added, if the family has one.

    `role` says what the family's second equation is for, and is None if it has none. Both equations
    have the same unit.
    """
    if role is None:
        if text is not None:
            raise InputError(f"the {family} family has no second equation. Leave it out.")
        return sides
    if text is None and role is not Role.SHIFTS:
        raise InputError(f"the {family} family needs a second equation: --equation '{role}'.")
    text = "~ 1" if text is None else text
    check_text("equation", text)
    outcome, tilde, _ = text.partition("~")
    if not tilde or bool(outcome.strip()) == (role is Role.SHIFTS):
        raise InputError(f"the {family} family's second equation is written {role}, not '{text}'.")
    whole = text if outcome.strip() else NO_OUTCOME + text
    try:
        second, names_unit = split_formula(f"{whole} | {Node('name', sides.unit.value)}"), False
    except InputError:
        second, names_unit = split_formula(whole), True
    if names_unit and role is Role.SHIFTS:
        raise InputError(f"the {family} family's second equation has no effects. Remove its '|'.")
    if second.unit.args or second.groups or second.unit.value != sides.unit.value:
        raise InputError(
            "the second equation has an intercept for each unit, and no other effect. Remove its "
            "'|' and what follows."
        )
    return replace(sides, second=second)


def expand_model(sides: Sides, role: Role | None, nominal: bool = False) -> Formula:
    """Return the Formula of `sides`, including any second equation, whose purpose is `role`.

    With `nominal`, the outcome is taken as unordered categories.
    """
    first = expand_formula(sides)
    if nominal:
        outcome = first.outcome.args if first.outcome.is_call(*CATEGORICAL) else (first.outcome,)
        first = replace(first, outcome=Node("call", "C", outcome), nominal=True)
    if sides.second is None:
        return first
    second = expand_formula(sides.second)
    if first.outcome == second.outcome:
        raise InputError(f"both equations have the outcome {first.outcome}. Give each its own.")
    if _uses(second, first) and (role is not Role.EXPLAINS or _uses(first, second)):
        raise InputError(
            f"the second equation may not use {first.outcome}, which itself depends on that "
            "equation. A lag of it may be used."
        )
    return replace(first, second=second, role=role)


def _uses(formula: Formula, other: Formula) -> bool:
    """Return whether `formula` has the current outcome of `other` among its regressors."""
    names = set(other.outcome.names())
    return any(names & set(current_names(factor)) for factor in formula.factors)
