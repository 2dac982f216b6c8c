"""A design's parameters, variables and expressions, and the names that each may use."""

import re
from collections.abc import Collection, Iterable

import numpy as np

from hospido_mc.designs.design import BUILT_IN, OUTCOME, Variable
from hospido_mc.errors import suggest
from hospido_mc.families import Family
from hospido_mc.formula.arithmetic import current_names
from hospido_mc.formula.syntax import NAME, Node, parse
from hospido_mc.options import Option
from hospido_mc.study.config.entries import Entry, Keys, entries_under


def _check_new_name(entry: Entry, taken: Collection[str]) -> None:
    if not re.fullmatch(NAME, entry.key) or entry.key in ("and", "or", "not"):
        raise entry.error(f"'{entry.key}' is not a name. Use letters, digits and underscores.")
    if entry.key in taken or entry.key in (*BUILT_IN, "unit", "period"):
        raise entry.error(f"the name '{entry.key}' is taken. Choose another.")


def read_parameters(point: Entry, section: Keys, family: Family) -> dict[str, float]:
    """The design's parameters, which must include the family's own."""
    parameters = {}
    for name, entry in entries_under(section, "parameters").items():
        _check_new_name(entry, ())
        parameters[name] = entry.read(Option("number"))
    if "generator" in section:
        return parameters
    place = section.get("parameters", point)
    for name in family.ancillary:
        if name not in parameters:
            raise place.error(f"the {family.name} family needs '{name}' under 'parameters'.")
    values = np.array([[parameters[name] for name in family.ancillary]])
    if np.isnan(family.internal(values)).any():
        raise place.error(f"{', '.join(family.ancillary)} must be positive (and cuts rising).")
    return parameters


def read_variables(section: Keys, earlier: list[str]) -> tuple[Variable, ...]:
    """The design's variables in order. Each may use the `earlier` names and those before it."""
    variables: list[Variable] = []
    known = [name for name in (*BUILT_IN, *earlier) if name != OUTCOME]
    for name, entry in entries_under(section, "variables").items():
        _check_new_name(entry, known)
        parts = {"row": entry}
        if isinstance(entry.value, dict):
            for key, part in entry.value.items():
                if part.value is None and key.endswith(")"):
                    raise entry.error("inside {braces}, put an expression with commas in quotes.")
            parts = entry.mapping(("row", "unit", "initial"))
        if set(parts) not in ({"row"}, {"unit"}, {"row", "initial"}):
            raise entry.error(f"'{name}' takes 'unit', or 'row' with or without 'initial'.")
        recursive = recursive_names(variables) | {name}
        nodes = {
            key: read_expression(
                part, now=known, lagged=[*known, name, OUTCOME], recursive=recursive
            )
            for key, part in parts.items()
        }
        if "unit" in nodes and recursive & set(nodes["unit"].names()):
            raise entry.error(f"the unit's variable '{name}' cannot depend on itself or on y.")
        if "initial" in nodes and recursive & set(nodes["initial"].names()):
            raise entry.error(f"the initial value of '{name}' cannot depend on itself or on y.")
        expression = nodes.get("unit") or nodes["row"]
        variables.append(Variable(name, expression, "unit" in nodes, nodes.get("initial")))
        known.append(name)
    return tuple(variables)


def recursive_names(variables: Iterable[Variable]) -> set[str]:
    """The outcome, and the variables that depend on its past."""
    names = {OUTCOME}
    for variable in variables:
        if names & set(variable.expression.names()):
            names.add(variable.name)
    return names


def read_expression(
    entry: Entry, *, now: list[str], lagged: list[str], recursive: set[str]
) -> Node:
    """An expression that may use the names in `now` as they are, and `lagged` with a lag."""
    with entry.blame():
        node = parse(entry.text())
        too_early = sorted(current_names(node) - set(now))
    check_names(entry, node.names(), lagged)
    if too_early:
        raise entry.error(f"'{too_early[0]}' is not drawn yet. Did you mean lag({too_early[0]})?")
    for call in node.walk():
        if call.is_call("mean", "at") and recursive & set(call.names()):
            raise entry.error(f"{call} looks at periods that are not drawn yet. Use lag().")
    return node


def check_names(entry: Entry, names: list[str], known: list[str]) -> None:
    """Refuse, at this entry, a name that is not known."""
    for name in names:
        if name not in known:
            raise entry.error(
                f"'{name}' is not a parameter or an earlier variable. {suggest(name, known)}"
            )
