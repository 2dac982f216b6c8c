"""A design's `indices`, and its `model` with any second `equation`."""

from collections.abc import Collection, Sequence
from dataclasses import replace

import numpy as np

from hospido_mc.core.panel import Equation, Panel
from hospido_mc.core.roles import Role
from hospido_mc.designs.design import OUTCOME, Design, outcome_names
from hospido_mc.families import Family
from hospido_mc.families.core.joint import Index, Joint
from hospido_mc.formula.arithmetic import current_names
from hospido_mc.formula.equations import expand_model, with_equation
from hospido_mc.formula.spellings.vocabulary import Vocabulary
from hospido_mc.formula.syntax import CATEGORICAL, Node
from hospido_mc.formula.terms import Formula, Sides, split_formula
from hospido_mc.study.config.entries import Entry, Keys
from hospido_mc.study.config.variables import check_new_name, read_expression


def layout(family: Joint, second: str) -> list[Index]:
    """Return the family's indices in a model without rows, whose second outcome has this name."""
    y, x, start = np.zeros(0), np.zeros((0, 0)), np.zeros(1, dtype=np.int64)
    equation = Equation(second, y, x, ()) if family.role else None
    return family.indices(Panel(y, x, x, start[:0], start, start, (), second=equation))


def index_entries(point: Entry, section: Keys, family: Family, taken: Collection[str]) -> Keys:
    """Return the entries under `indices` in the family's order, and refuse a `taken` name."""
    if "generator" in section:
        return {}
    if not isinstance(family, Joint):
        if "indices" in section:
            raise section["indices"].error(
                f"the {family.name} family has one index. Remove 'indices', or change the family."
            )
        return {}
    entry = section.get("indices")
    given = entry.mapping() if entry and isinstance(entry.value, dict) else {}
    labels = [index.label for index in layout(family, next(iter(given), "s"))[1:]]
    if set(given) != set(labels) or ("index" in section) == family.relative:
        raise (entry or section.get("family", point)).error(_how_to_write(family, labels))
    for key in ("initial", "initial_outcome"):
        if key in section:
            raise section[key].error(
                f"'{key}' is for families with one index. Use 'burn_in', or write the start into "
                "each index, as in (t == 0) * a."
            )
    for name in outcome_names(family, labels)[1:]:
        check_new_name(given[name], taken)
    return {label: given[label] for label in labels}


def _how_to_write(family: Joint, labels: Sequence[str]) -> str:
    example = f"'indices: {{{', '.join(f'{label}: ...' for label in labels)}}}'"
    if family.relative:
        return (
            f"the {family.name} family needs {example} and no 'index': category 0 is the base. "
            "The family's option 'categories' sets their number."
        )
    named = "" if family.role is Role.SHIFTS else f", where {labels[0]} names the second outcome"
    return f"the {family.name} family needs 'index' for {OUTCOME}, and {example}{named}."


def read_indices(
    section: Keys, further: Keys, family: Family, *, now: list[str], recursive: set[str]
) -> tuple[Node | None, dict[str, Node]]:
    """`index` and the `further` ones. Of two equations, one may have the other's outcome."""
    outcomes = outcome_names(family, further)
    entries = ({OUTCOME: section["index"]} if "index" in section else {}) | further
    nodes = {}
    for own, entry in entries.items():
        others = [name for name in outcomes if name != own and family.role is Role.EXPLAINS]
        nodes[own] = read_expression(
            entry, now=[*now, *others], lagged=[*now, *outcomes], recursive=recursive
        )
    if further and all(set(outcomes) & current_names(node) for node in nodes.values()):
        raise section["indices"].error(
            "each index has the other equation's outcome, so neither can be drawn first. "
            "Use lag() on one."
        )
    return nodes.pop(OUTCOME, None), nodes


def check_unseen(design: Design, section: Keys) -> None:
    """Refuse to draw anything from the past of an outcome that is missing in some rows."""
    is_used = any(OUTCOME in node.names() for node in design.process_nodes)
    if is_used and design.family.role is Role.SELECTS:
        second = design.outcomes[1]
        raise section["family"].error(
            f"{OUTCOME} is missing where {second} is 0, so nothing can be drawn from its past. "
            f"Use lag({second}), or a variable."
        )


def read_model(section: Keys, family: Family, fitted: Family, vocabulary: Vocabulary) -> Formula:
    """Read the model that is fitted. A `fit_family` with one index fits the first equation only."""
    with section["model"].blame():
        sides = split_formula(section["model"].text()).respelt(vocabulary)
        alone = expand_model(sides, None)  # so that its own faults are blamed on it
    if fitted.nominal:
        sides = replace(sides, outcome=_numbered(sides, section["model"]))
    if family.role and not fitted.multi_index:
        return alone
    entry = section.get("equation")
    if entry is None and fitted.role not in (None, Role.SHIFTS):
        raise section["model"].error(
            f"the {fitted.name} family needs a second equation. Add the key 'equation', as in "
            f"{fitted.role}."
        )
    with (entry or section["model"]).blame():
        sides = with_equation(sides, entry.text() if entry else None, fitted.role, fitted.name)
        second = sides.second.respelt(vocabulary) if sides.second else None
        return expand_model(replace(sides, second=second), fitted.role)


def _numbered(sides: Sides, entry: Entry) -> Node:
    """Return an outcome whose categories are its own numbers, whichever of them a draw has."""
    if not sides.outcome.is_call(*CATEGORICAL):
        return sides.outcome
    if len(sides.outcome.args) != 1:
        raise entry.error(f"in a design the base is category 0. Write '{OUTCOME} ~ ...'.")
    return sides.outcome.args[0]
