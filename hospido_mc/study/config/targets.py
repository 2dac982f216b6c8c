"""The true value of each fitted term: read off the index, or given under `truth`."""

import math
import re
from collections.abc import Sequence
from dataclasses import replace

from hospido_mc.core.panel import INTERCEPT, Panel
from hospido_mc.designs.design import Design, Target
from hospido_mc.designs.distributions import DISTRIBUTIONS
from hospido_mc.designs.error_spread import Spread, compare_spread
from hospido_mc.designs.scope import Scope, Source
from hospido_mc.designs.simulate import Simulation
from hospido_mc.errors import suggest
from hospido_mc.estimators import ESTIMATORS, get_estimator
from hospido_mc.formula.syntax import parse
from hospido_mc.formula.terms import term_name
from hospido_mc.study.config.coefficients import has_index_scale
from hospido_mc.study.config.entries import Entry, Keys, entries_under
from hospido_mc.study.config.fitted_indices import FittedIndex, fits_drawn_outcomes, fitted_indices
from hospido_mc.study.config.function_targets import Coefficients, read_function
from hospido_mc.study.config.margin_targets import check_computable, read_margins, with_given_truth


def read_targets(design: Design, trial: Simulation, section: Keys) -> tuple[Target, ...]:
    """Return the parameters, their functions and the margins that a study follows, with truths.

    Dummies of a category are followed only if given.
    """
    given, margins = entries_under(section, "truth"), []
    if "margins" in section:
        for target in read_margins(design, trial, section["margins"]):
            entry = given.pop(target.term, None)
            if entry is None:
                check_computable(design, target, trial, section["margins"])
                margins.append(target)
            elif entry.text().lower() != "skip":
                truth = _constant(design, entry, f"the truth of '{target.term}'")
                margins.append(with_given_truth(target, truth))
    panel, listed = trial.model.panel, _listed_functions(design, trial.model.panel, section)
    of_functions = {name: given.pop(name) for name in listed if name in given}
    coefficients = _coefficients(design, panel, given, section)
    functions = []
    if listed:
        known = _all_coefficients(design, panel, coefficients)
        functions = _functions(design, listed, known, of_functions)
    targets = coefficients + functions + margins
    if not targets:
        raise section["model"].error("the model has no common parameter to study. Add a regressor.")
    return _with_nulls(design, _named_apart(targets), section)


def _coefficients(design: Design, panel: Panel, given: Keys, section: Keys) -> list[Target]:
    """Return the targets among the model's coefficients and the family's own parameters."""
    indices = fitted_indices(design, panel)
    found = {
        term: Target(term, each.parameter, each.sign * design.parameters[each.parameter])
        for index in indices
        for term, each in index.truths().items()
    }
    found |= {
        name: Target(name, name, design.parameters[name]) for name in true_ancillaries(design)
    }
    names = _terms(design, indices)
    names += [term for term in given if term not in names and _may_be_added(indices, term)]
    for term, entry in given.items():
        if term not in names and term.startswith("margin("):
            raise entry.error(f"'margins' does not ask for {term}. `mcsim check` shows the names.")
        if term not in names:
            raise entry.error(f"the model has no term '{term}'. {suggest(term, names)}")
        found.pop(term, None)
        if entry.text().lower() != "skip":
            found[term] = _given_target(design, term, entry)
    for each in indices:
        _check_known(each, [*found, *given], section)
    scales = [name for name in true_ancillaries(design) if name not in given]
    if scales and not _errors_keep_scale(design):
        found = {name: target for name, target in found.items() if name not in scales}
    return [found[name] for name in names if name in found]


def _terms(design: Design, indices: Sequence[FittedIndex]) -> list[str]:
    """Return the names of the fitted model's coefficients and of its family's own parameters."""
    names = [name for each in indices for name in each.index.names(with_effects=True)]
    return [*names, *design.fitted.ancillary]


def _listed_functions(design: Design, panel: Panel, section: Keys) -> Keys:
    """Return the entries under `targets`, and refuse a name that could mean something else."""
    if "targets" not in section:
        return {}
    if not isinstance(section["targets"].value, dict):
        raise section["targets"].error(
            "'targets' gives each function a name, as in targets: {ratio: theta2 / theta1}."
        )
    listed, indices = section["targets"].mapping(), fitted_indices(design, panel)
    taken = [*design.parameters, *_terms(design, indices), *panel.terms]
    for name, entry in listed.items():
        if not name.isidentifier():
            raise entry.error(f"'{name}' cannot name a target. Use letters, digits and _.")
        if name in taken:
            raise entry.error(f"'{name}' is a parameter or a term. Give the target another name.")
    return listed


def _all_coefficients(design: Design, panel: Panel, followed: Sequence[Target]) -> Coefficients:
    """Return the terms that a function may use, which include those that `truth` skips."""
    indices = fitted_indices(design, panel)
    truths: dict[str, float] = {}
    of_parameter: dict[str, dict[str, int]] = {}
    for index in indices:
        for term, each in index.truths().items():
            truths[term] = each.sign * design.parameters[each.parameter]
            of_parameter.setdefault(each.parameter, {})[term] = each.sign
    if _errors_keep_scale(design):
        truths |= {name: design.parameters[name] for name in true_ancillaries(design)}
    for target in followed:
        truths[target.term] = target.truth
        if target.name in design.parameters:
            of_parameter.setdefault(target.name, {}).setdefault(target.term, 1)
    terms = dict.fromkeys([*_terms(design, indices), *truths])
    return Coefficients(list(terms), truths, of_parameter)


def _functions(design: Design, listed: Keys, known: Coefficients, given: Keys) -> list[Target]:
    """Return the targets that are functions of the parameters. `given` has any stated truths."""
    found = []
    for name, entry in listed.items():
        if name in known.terms:
            raise entry.error(f"'{name}' is a term. Give the target another name.")
        target = read_function(design, name, entry, known)
        if name in given and given[name].text().lower() == "skip":
            continue
        if name in given:
            target = replace(target, truth=_constant(design, given[name], f"the truth of '{name}'"))
        if math.isnan(target.truth):
            raise entry.error(
                f"the target '{name}' has a term whose true coefficient is unknown. "
                f"Add 'truth: {{{name}: ...}}' to the design, with its value."
            )
        found.append(target)
    return found


def _check_known(fitted: FittedIndex, known: Sequence[str], section: Keys) -> None:
    for term in fitted.needs_truth:
        if (name := fitted.index.name(term)) not in known:
            raise section.get(fitted.key, section["model"]).error(
                f"{_why_unknown(fitted.view, term)}, so the true coefficient of {name} is unknown. "
                f"Add 'truth: {{\"{name}\": ...}}' to the design, with its value or 'skip'."
            )


def _with_nulls(design: Design, targets: Sequence[Target], section: Keys) -> tuple[Target, ...]:
    """Give the targets the values under `null`, which names each by its term or its parameter."""
    if "null" in section and not isinstance(section["null"].value, dict):
        raise section["null"].error(
            f"'null' gives each term its value, as in null: {{\"{targets[0].term}\": 0}}."
        )
    terms = {t.name: t.term for t in targets} | {t.term: t.term for t in targets}
    nulls: dict[str, float] = {}
    for name, entry in entries_under(section, "null").items():
        if name not in terms:
            raise entry.error(f"the study follows no '{name}' to test. {suggest(name, terms)}")
        if terms[name] in nulls:
            raise entry.error(f"the null of {terms[name]} is given twice. Keep one.")
        nulls[terms[name]] = _constant(design, entry, f"the null of '{name}'")
    return tuple(replace(target, null=nulls.get(target.term)) for target in targets)


def _may_be_added(indices: Sequence[FittedIndex], term: str) -> bool:
    """Say whether any estimator, in this study or not, can report a term beside the model's."""
    # One with a common intercept reports the means of the units' effects, and what shifts them.
    for each in indices:
        varying = (INTERCEPT, *map(term_name, each.view.model.slopes))
        if term.startswith(tuple(map(each.index.name, varying))):
            return True
    patterns = (get_estimator(name).own_names for name in ESTIMATORS)
    return any(re.fullmatch(pattern, term) for pattern in patterns if pattern)


def _named_apart(targets: Sequence[Target]) -> tuple[Target, ...]:
    """Rename the targets that share one parameter, so that each goes by its term."""
    names = [target.name for target in targets]
    return tuple(
        target if names.count(target.name) == 1 else replace(target, name=target.term)
        for target in targets
    )


def _why_unknown(design: Design, term: str) -> str:
    if design.index is not None and not has_index_scale(design):
        return f"the model's outcome is {design.model.outcome}, not y"
    if design.index is None and not design.generator:
        return "the design has no index like the fitted one"
    if term == INTERCEPT:
        return "the index is not one parameter plus the equation's terms"
    reason = f"the index does not have {term} just once, as 'parameter * {term}'"
    return f"{reason}, or lacks the model's offset" if design.model.offsets else reason


def _given_target(design: Design, term: str, entry: Entry) -> Target:
    value, node = _constant(design, entry, f"the truth of '{term}'"), parse(entry.text())
    return Target(term, node.value if node.kind == "name" else term, value)


def _constant(design: Design, entry: Entry, what: str) -> float:
    with entry.blame():
        node = parse(entry.text())
        constant = set(node.names()) <= design.constants.keys()
        if constant and not any(
            part.is_call(*DISTRIBUTIONS, "lag", "mean", "at") for part in node.walk()
        ):
            value = Scope(design).evaluate(node, Source([])).item()
            if abs(value) < float("inf"):
                return value
    raise entry.error(f"{what} must be a number, or a formula in the parameters.")


def true_ancillaries(design: Design) -> list[str]:
    """Return the family's own parameters whose values in the design are what the fit estimates."""
    if design.fitted.name != design.family.name or not has_index_scale(design):
        return []
    if design.indices and not fits_drawn_outcomes(design):
        return []
    return [name for name in design.family.ancillary if name in design.parameters]


def _errors_keep_scale(design: Design) -> bool:
    """Say whether `errors` are standardised, so that the scale parameter is still the truth."""
    if design.errors is None or not design.family.has_units:
        return True
    if not set(design.errors.names()) <= design.constants.keys():
        return False
    return compare_spread(design, design.family) is Spread.SAME
