"""The true value of each fitted term: read off the index, or given under `truth`."""

from collections.abc import Iterator, Sequence

from hospido_mc.data.formula import parse_formula, term_name
from hospido_mc.data.syntax import Node, parse
from hospido_mc.designs.design import Design, Target
from hospido_mc.designs.scope import Scope, Source
from hospido_mc.errors import suggest
from hospido_mc.study.entries import Entry


def read_targets(
    design: Design, terms: Sequence[str], block: dict[str, Entry]
) -> tuple[Target, ...]:
    """`terms` are the model's columns. Dummies of a category are followed only if given."""
    found = {
        term: Target(term, name, sign * design.parameters[name])
        for term, name, sign in (_products(design.index, design) if design.index else ())
    }
    if design.fitted.name == design.family.name:
        known = [name for name in design.family.ancillary if name in design.parameters]
        found |= {name: Target(name, name, design.parameters[name]) for name in known}
    names = [*terms, *design.fitted.ancillary]
    given = block["truth"].mapping() if "truth" in block else {}
    # Random-effects estimators also report these, under names that depend on their options.
    others = (
        "(Intercept)",
        "sd(",
        "corr(",
        "rho(",
        "class",
        "odds(",
        *map(term_name, design.model.slopes),
    )
    names += [term for term in given if term.startswith(others) and term not in names]
    for term, entry in given.items():
        if term not in names:
            raise entry.error(f"the model has no term '{term}'. {suggest(term, names)}")
        found.pop(term, None)
        if entry.text().lower() != "skip":
            found[term] = _given_target(design, term, entry)
    for term in map(term_name, design.model.terms):
        if term in terms and term not in found and term not in given:
            raise block["model"].error(
                f"the index has no 'parameter * {term}', so the true coefficient of {term} is "
                f"unknown. Add 'truth: {{\"{term}\": 0}}' to the design, with its value or 'skip'."
            )
    targets = [found[name] for name in names if name in found]
    if not targets:
        raise block["model"].error("the model has no common parameter to study. Add a regressor.")
    labels = [target.name for target in targets]
    return tuple(
        t if labels.count(t.name) == 1 else Target(t.term, t.term, t.truth) for t in targets
    )


def _given_target(design: Design, term: str, entry: Entry) -> Target:
    with entry.blame():
        node = parse(entry.text())
        constant = set(node.names()) <= {"n", "T", *design.parameters}
        if constant and all(
            part.kind != "call" or part.is_call("sqrt", "log", "exp") for part in node.walk()
        ):
            value = Scope(design).evaluate(node, Source([])).item()
            if abs(value) < float("inf"):
                return Target(term, node.value if node.kind == "name" else term, value)
    raise entry.error(f"the truth of '{term}' must be a number, or a formula in the parameters.")


def _products(index: Node, design: Design) -> list[tuple[str, str, int]]:
    """(term, parameter, sign) for each model term that is in the index once, times a parameter."""
    summands = [(list(_factors(node)), sign) for node, sign in _summands(index, 1)]
    matches = []
    for term in design.model.terms:
        parts = sorted(_standard(f) for factor in term for f in _factors(factor))
        hits = []
        for factors, sign in summands:
            constants = [f for f in factors if set(f.names()) <= design.parameters.keys()]
            if sorted(_standard(f) for f in factors if f not in constants) == parts:
                hits.append((constants, sign))
        if len(hits) == 1 and [node.kind for node in hits[0][0]] == ["name"]:
            matches.append((term_name(term), hits[0][0][0].value, hits[0][1]))
    return matches


def _standard(factor: Node) -> str:
    """One spelling for lag(v) and lag(v, 1)."""
    if factor.is_call("lag"):
        return str(parse_formula(f"0 ~ {factor} | unit").terms[0][0])
    return str(factor)


def _summands(node: Node, sign: int) -> Iterator[tuple[Node, int]]:
    if node.is_operator("+") or node.is_operator("-"):
        yield from _summands(node.args[0], sign)
        yield from _summands(node.args[1], sign if node.value == "+" else -sign)
    else:
        yield node, sign


def _factors(node: Node) -> Iterator[Node]:
    if node.is_operator("*") or node.is_call("I"):
        for arg in node.args:
            yield from _factors(arg)
    else:
        yield node
