"""A design's parameters, variables and expressions, and the names that each may use."""

import re
from collections.abc import Collection, Iterable, Sequence
from dataclasses import replace

import numpy as np

from hospido_mc.designs.design import (
    BUILT_IN,
    BY_PERIOD,
    CONSTANTS,
    ERRORS,
    LONG_NAMES,
    OUTCOME,
    Variable,
)
from hospido_mc.designs.distributions import DISTRIBUTIONS, has_draws
from hospido_mc.errors import suggest
from hospido_mc.families import Family
from hospido_mc.formula.arithmetic import current_names
from hospido_mc.formula.groups import Grouping, read_grouping
from hospido_mc.formula.spellings.expressions import condition, expression
from hospido_mc.formula.spellings.vocabulary import vocabulary_of
from hospido_mc.formula.syntax import Node, parse
from hospido_mc.formula.tokens import NAME
from hospido_mc.options import Option
from hospido_mc.study.config.entries import Entry, Keys, entries_under

# The keys of a variable's mapping. All but a unit's may also have 'initial', and all 'redraw'.
_FORMS = ({"row"}, {"unit"}, {"period"}, {"by", "value"})


def check_new_name(entry: Entry, taken: Collection[str]) -> None:
    """Refuse a key that cannot name a further parameter or variable."""
    if not re.fullmatch(NAME, entry.key) or entry.key in ("and", "or", "not"):
        raise entry.error(f"'{entry.key}' is not a name. Use letters, digits and underscores.")
    if entry.key in taken or entry.key in (*BUILT_IN, *LONG_NAMES):
        raise entry.error(f"the name '{entry.key}' is taken. Choose another.")


def read_parameters(point: Entry, section: Keys, family: Family) -> dict[str, float]:
    """Read the design's parameters, which must include the family's own."""
    parameters = {}
    for name, entry in entries_under(section, "parameters").items():
        check_new_name(entry, ())
        parameters[name] = entry.read(Option("number"))
    if "generator" in section:
        return parameters
    place = section.get("parameters", point)
    for name in family.ancillary:
        if name not in parameters:
            raise place.error(f"the {family.name} family needs '{name}' under 'parameters'.")
    values = np.array([[parameters[name] for name in family.ancillary]])
    wrong = np.isnan(family.internal(values))[0]
    if wrong.any():
        raise place.error(
            f"{family.ancillary[wrong.argmax()]} is out of range. Scales and shapes must be "
            "positive, cuts positive and rising, and correlations strictly between -1 and 1."
        )
    return parameters


def given_names(section: Keys, earlier: Collection[str]) -> list[str]:
    """Return the names that any expression may use: the `earlier` ones and the built-in ones."""
    own = entries_under(section, "variables")
    constants = [name for name in CONSTANTS if name not in own]
    return [name for name in (*BUILT_IN, *earlier, *LONG_NAMES, *constants) if name != OUTCOME]


def read_variables(
    section: Keys, earlier: list[str], outcomes: Sequence[str]
) -> tuple[Variable, ...]:
    """Read the design's variables in order. Each may use the `earlier` names and those before."""
    variables: list[Variable] = []
    known = given_names(section, earlier)
    for name, entry in entries_under(section, "variables").items():
        check_new_name(entry, [*known, *outcomes])
        fed_back = recursive_names(variables, outcomes)
        variables.append(_read_variable(entry, known, outcomes, fed_back))
        known.append(name)
    return tuple(variables)


def _read_variable(
    entry: Entry, known: list[str], outcomes: Sequence[str], fed_back: set[str]
) -> Variable:
    """`fed_back` has the outcomes and the earlier variables that depend on them."""
    name, parts = entry.key, _parts_of(entry)
    redraw = parts.pop("redraw", None)
    recursive, either = fed_back | {name}, " or ".join(outcomes)
    nodes = {
        key: read_expression(part, now=known, lagged=[*known, name, *outcomes], recursive=recursive)
        for key, part in parts.items()
    }
    for key, subject in (
        ("unit", "the unit's variable"),
        ("initial", "the initial value of"),
        ("by", "the groups of"),
    ):
        if key in nodes and recursive & set(nodes[key].names()):
            raise entry.error(f"{subject} '{name}' cannot depend on itself or on {either}.")
    by = BY_PERIOD if "period" in nodes else None
    if "by" in nodes:
        by = _read_groups(parts["by"], nodes["by"])
    (expression,) = (node for key, node in nodes.items() if key not in ("by", "initial"))
    if by and fed_back & set(expression.names()):
        raise entry.error(f"'{name}' is shared by several rows, so it cannot depend on {either}.")
    variable = Variable(name, expression, "unit" in nodes, nodes.get("initial"), by)
    return _always_redrawn(variable, redraw) if redraw else variable


def _always_redrawn(variable: Variable, entry: Entry) -> Variable:
    """Return the variable as its key `redraw`, which is this entry, asks for it."""
    if entry.text().lower() != "always":
        raise entry.error(
            f"a variable's 'redraw' can only be 'always', not '{entry.text()}'. Without that key "
            "the variable follows the design's 'redraw'."
        )
    if not any(map(has_draws, variable.nodes)):
        raise entry.error(
            f"'{variable.name}' has no draw of its own to redraw. Put 'redraw: always' on the "
            "variables that it is made from."
        )
    return replace(variable, always_redrawn=True)


def _parts_of(entry: Entry) -> Keys:
    """Return a variable's keys, and refuse any set of them that is not one of its forms."""
    if not isinstance(entry.value, dict):
        return {"row": entry}
    for key, part in entry.value.items():
        if part.value is None and key.endswith(")"):
            raise entry.error("inside {braces}, put an expression with commas in quotes.")
    parts = entry.mapping(("row", "unit", "period", "by", "value", "initial", "redraw"))
    if set(parts) - {"initial", "redraw"} not in _FORMS or {"unit", "initial"} <= set(parts):
        raise entry.error(
            f"'{entry.key}' takes one of 'row', 'unit' and 'period', or else 'by' with 'value'. "
            "All but 'unit' may have 'initial' too, and all may have 'redraw: always'."
        )
    return parts


def _read_groups(entry: Entry, node: Node) -> Grouping:
    refuse_draws(entry, node)
    with entry.blame():
        return read_grouping(node)


def refuse_draws(entry: Entry, node: Node) -> None:
    """Refuse a random draw in an expression that may only use what is drawn already."""
    for part in node.walk():
        if part.is_call(*DISTRIBUTIONS):
            raise entry.error(
                f"'{entry.key}' cannot draw. Give {part} a name under 'variables', and use that."
            )


def recursive_names(variables: Iterable[Variable], outcomes: Sequence[str]) -> set[str]:
    """Return the names of the outcomes, and of the variables that depend on their past."""
    names = set(outcomes)
    for variable in variables:
        if names & set(variable.expression.names()):
            names.add(variable.name)
    return names


def read_expression(
    entry: Entry, *, now: list[str], lagged: list[str], recursive: set[str]
) -> Node:
    """Read an expression that may use the names in `now` as they are, and `lagged` with a lag."""
    with entry.blame():
        node = expression(parse(entry.text()), vocabulary_of(lagged))
    return _checked(entry, node, now=now, lagged=lagged, recursive=recursive)


def _checked(
    entry: Entry, node: Node, *, now: list[str], lagged: list[str], recursive: set[str]
) -> Node:
    """Return the expression, unless it uses a name that is unknown or is not drawn yet."""
    with entry.blame():
        too_early = sorted(current_names(node) - set(now))
    if ERRORS in node.names() and ERRORS not in lagged:
        raise entry.error(
            "only the key 'errors' can use lag(errors). To share the errors with the index or a "
            "variable, draw them as a variable with 'redraw: always', and name it under 'errors'."
        )
    check_names(entry, node.names(), lagged)
    if too_early:
        raise entry.error(f"'{too_early[0]}' is not drawn yet. Did you mean lag({too_early[0]})?")
    for call in node.walk():
        if call.is_call("mean", "at") and recursive & set(call.names()):
            raise entry.error(f"{call} looks at periods that are not drawn yet. Use lag().")
    return node


def read_errors(entry: Entry, *, now: list[str], lagged: list[str], recursive: set[str]) -> Node:
    """Read a design's `errors`, which may also use their own past, as lag(errors)."""
    if ERRORS not in lagged:  # or else it is the name of a parameter or a variable
        lagged, recursive = [*lagged, ERRORS], recursive | {ERRORS}
    return read_expression(entry, now=now, lagged=lagged, recursive=recursive)


def read_observed(entry: Entry, drawn: list[str]) -> Node:
    """Read a design's `observed`, which may use all that is `drawn`, the current outcome too."""
    with entry.blame():
        node = condition(parse(entry.text()), vocabulary_of(drawn))
    return _checked(entry, node, now=drawn, lagged=drawn, recursive=set())


def check_names(entry: Entry, names: list[str], known: list[str]) -> None:
    """Refuse, at this entry, a name that is not known."""
    for name in names:
        if name not in known:
            raise entry.error(
                f"'{name}' is not a parameter or an earlier variable. {suggest(name, known)}"
            )
