"""The `margins` of a design: which average effects a study follows."""

import math
import re
from collections.abc import Iterator, Sequence
from dataclasses import replace

from hospido_mc.core.panel import Panel
from hospido_mc.designs.design import OUTCOME, Design, Margin, Target
from hospido_mc.designs.simulate import Simulation
from hospido_mc.errors import InputError, suggest
from hospido_mc.families import Family
from hospido_mc.formula.syntax import Node, parse
from hospido_mc.formula.variables import Kind, with_inner_lags
from hospido_mc.margins.index_model import for_outcomes
from hospido_mc.margins.moves import Above, Outcome
from hospido_mc.margins.row_effects import reported_outcomes
from hospido_mc.margins.variable_moves import VariableMoves, variable_moves
from hospido_mc.options import Option, read_number
from hospido_mc.study.config.entries import Entry
from hospido_mc.study.config.fitted_indices import fits_drawn_outcomes
from hospido_mc.study.true_margins import sample_truth

_ON_EVENT = re.compile(r"(.+?)\s+on\s+P\((.*)\)")


def read_margins(design: Design, simulation: Simulation, entry: Entry) -> list[Target]:
    """Read the margins that a design follows, given a trial draw. Their truths are left open."""
    variables = variable_moves(design.model, simulation.columns, simulation.model)
    found: dict[str, Target] = {}
    for item in entry.items():
        with item.blame():
            for text in item.read(Option("text", many=True)):
                for margin in _named(design, text, variables, simulation.model.panel):
                    term = f"margin({margin.move}{_on(margin.outcome)})"
                    found[term] = Target(term, term, math.nan, margin=margin)
    return list(found.values())


def contrast_values(moves: VariableMoves, name: str) -> tuple[float, float] | None:
    """Return the two values between which a margin moves its variable, or None for a derivative."""
    if moves.base is not None:
        return float(moves.base), float(name.removeprefix(moves.variable.name).strip("[]"))
    return (0.0, 1.0) if moves.variable.kind is Kind.BINARY else None


def _named(
    design: Design, text: str, variables: Sequence[VariableMoves], panel: Panel
) -> Iterator[Margin]:
    """Yield the margins that a name stands for: one for each level and each outcome."""
    family, outcomes = design.fitted, reported_outcomes(design.fitted, panel)
    if family.multi_index:
        text, outcomes = _read_quantities(family, text, outcomes)
    elif match := _ON_EVENT.fullmatch(text):
        text, outcomes = match[1], [_read_event(family, match[2], outcomes)]
    if text.count("(") != text.count(")"):
        raise InputError(f"'{text}' lacks a bracket. In a [list], quote a name that has a comma.")
    node = with_inner_lags(parse(text))
    node = node.args[0] if node.is_call("I", "C") and node.args else node
    chosen = next((each for each in variables if each.variable.node == node), None)
    if chosen is None:
        names = [each.variable.name for each in variables]
        raise InputError(
            f"'margins' lists variables of the model, which has no '{text}'. A margin moves its "
            f"variable through all the terms. {suggest(text, names)}"
        )
    if not chosen.moves:
        raise InputError(f"{text} has no margin: it defines effects, or has only one value.")
    others = tuple(each.variable.node for each in variables if each is not chosen)
    for move in chosen.moves:
        between = contrast_values(chosen, move.name)
        if not (moved := for_outcomes(family, panel, [move], outcomes)):
            raise InputError(f"{move.name} is in no equation on which {outcomes[0]} depends.")
        yield from (Margin(move.name, node, others, between, each.outcome) for each in moved)


def _read_quantities(family: Family, text: str, names: list[Outcome]) -> tuple[str, list[Outcome]]:
    """Return the variable, and the family's quantity that is named after it, or else all."""
    variable, *named = re.split(r"\s+on\s+", text.strip(), maxsplit=1)
    if not set(named) <= set(names):
        listed = ", ".join(map(str, names))
        raise InputError(f"the {family.name} family has no margin on {named[0]}. It has {listed}.")
    return variable, [*named] or names


def _read_event(family: Family, text: str, outcomes: list[Outcome]) -> Outcome:
    """Return the category or the event whose probability is written as P(text)."""
    categories = {str(k): k for k in outcomes if k is not None}
    if text.strip() in categories:
        return categories[text.strip()]
    match = re.fullmatch(rf"\s*{OUTCOME}\s*>([^=]+)", text)
    if categories or not match:
        example = f"P({next(iter(categories), f'{OUTCOME} > 0')})"
        raise InputError(f"there is no margin on P({text}). Write it like 'x on {example}'.")
    value = read_number(f"the value in P({text})", match[1].strip())
    if not family.has_probability_above(value):
        raise InputError(
            f"the {family.name} family has no margin on P({text}). That needs a normal outcome "
            "which is not censored at values above this one. Leave out 'on P(...)' for the mean."
        )
    return Above(float(value))


def _on(outcome: Outcome) -> str:
    if isinstance(outcome, Above):
        return f" on P({OUTCOME} > {outcome.value:z.12g})"
    if isinstance(outcome, str):
        return f" on {outcome}"
    return "" if outcome is None else f" on P({outcome})"


def with_given_truth(target: Target, truth: float) -> Target:
    """Give a margin the truth that the config states, for the sample and the population alike."""
    assert target.margin is not None
    return replace(target, truth=truth, margin=replace(target.margin, computed=False))


def check_computable(design: Design, target: Target, simulation: Simulation, entry: Entry) -> None:
    """Refuse a margin whose truth does not follow from the design."""
    assert target.margin is not None
    try:
        if reason := _why_no_mean(design, target.margin.outcome, simulation.model.panel):
            raise InputError(reason)
        sample_truth(design, target.margin, simulation)
    except InputError as error:
        raise entry.error(
            f"{error}, so the true {target.term} is unknown. "
            f"Add 'truth: {{\"{target.term}\": ...}}' to the design, with its value."
        ) from None


def _why_no_mean(design: Design, outcome: Outcome, panel: Panel) -> str | None:
    """Say why the family that draws the data cannot give the fitted outcome's mean, if so."""
    family = design.family
    if design.generator:
        return "a generator draws the data"
    if family.multi_index or design.fitted.multi_index:
        if (family.name, family.outcomes) != (design.fitted.name, design.fitted.outcomes):
            return f"the data are not drawn from the {design.fitted.name} family that is fitted"
        return None if fits_drawn_outcomes(design) else "the model's outcomes are not those drawn"
    if design.model.outcome != Node("name", OUTCOME):
        return f"the model's outcome is {design.model.outcome}, not {OUTCOME}"
    if isinstance(outcome, Above):
        is_known = design.errors is not None or family.has_probability_above(outcome.value)
    else:
        is_known = outcome is None or outcome in reported_outcomes(family, panel)
    return None if is_known else f"the {family.name} family does not give that probability"
