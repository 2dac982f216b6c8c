"""Statements on what is done with a design's data: the model, its targets and the estimators."""

from collections.abc import Iterator, Sequence

from hospido_mc.estimators import ESTIMATORS, get_estimator
from hospido_mc.formula.syntax import Node
from hospido_mc.report.as_run import changed_options
from hospido_mc.report.description.document import Code, Kind, Line, Piece, listed, say
from hospido_mc.report.description.maths import number
from hospido_mc.report.description.notation import Notation, Symbol
from hospido_mc.report.description.statements import Statement
from hospido_mc.report.description.stored_design import Level, StoredDesign, tree_of
from hospido_mc.report.rows import MAIN_SOLVER
from hospido_mc.study.records import MethodRecord, TargetRecord


def about_model(design: StoredDesign, notation: Notation) -> Iterator[Statement]:
    """State the fitted model, and the rows, weights and clusters that it is fitted with."""
    definition = design.definition
    if "fit_family" in definition:
        yield Statement(
            "fit_family",
            say("The estimators assume the {} model instead.", definition["fit_family"]),
        )
    elif "generator" in definition or not design.is_complete:
        yield Statement("family", say("The estimators assume the {} model.", definition["family"]))
    first, _, second = definition["model"].partition("; ")
    yield Statement("model", _formula_in_words(first, notation))
    if second:
        yield Statement("second equation", say("Its second equation is {}.", Code(second)))
    if "mean(" in definition["model"] and {"attrition", "observed"} & set(definition):
        yield Statement("means", say("Its means are over a unit's observed periods."))
    if subset := definition.get("subset"):
        yield Statement(
            "subset", say("It is fitted to the rows with {}.", notation.condition(subset))
        )
    if weights := definition.get("weights"):
        yield Statement("weights", say("The rows have the weights {}.", notation.value(weights)))
    if cluster := definition.get("cluster"):
        yield Statement("cluster", say("Standard errors are clustered by {}.", Code(cluster)))


def _formula_in_words(formula: str, notation: Notation) -> Line:
    """Return a sentence that gives a formula, and says what its parts stand for."""
    tree = tree_of(formula)
    if not (tree and tree.is_operator("~") and tree.args[1].is_operator("|")):
        return say("The fitted formula is {}.", Code(formula))
    terms, (unit, *groups) = map(_summands, tree.args[1].args)
    offsets = [term.args[0] for term in terms if term.is_call("offset")]
    common = [term for term in terms if term.kind != "number" and not term.is_call("offset")]
    parts = [say("unit effects")]
    parts += [say("effects of {}", Code(str(group))) for group in groups]
    parts += [say("unit-specific slopes on {}", notation.regressor(term)) for term in unit.args]
    parts += [say("the offset {}", notation.value(offset)) for offset in offsets]
    if common:
        noun = "a common coefficient" if len(common) == 1 else "common coefficients"
        parts.append(say("{} on {}", noun, listed([notation.regressor(term) for term in common])))
    return say("The fitted formula is {}, which has {}.", Code(formula), listed(parts))


def _summands(node: Node) -> list[Node]:
    if not node.is_operator("+"):
        return [node]
    return [summand for arg in node.args for summand in _summands(arg)]


def about_targets(alike: Sequence[StoredDesign], notation: Notation) -> Iterator[Statement]:
    """State what is estimated and tested in designs that differ only in their values."""
    by_term: dict[str, list[tuple[StoredDesign, TargetRecord]]] = {}
    for design in alike:
        for target in design.record["targets"]:
            by_term.setdefault(target["term"], []).append((design, target))
    yield Statement("targets", say("The quantities of interest are:"))
    for pairs in by_term.values():
        line = _target_in_words(*pairs[0], notation)
        if not all(_is_the_parameter(design, target) for design, target in pairs):
            line = say("{}, whose true value is {}", line, _any_of([t["truth"] for _, t in pairs]))
        if nulls := [target["null"] for _, target in pairs if "null" in target]:
            is_always = len(nulls) == len(pairs)
            tested = say("{}" if is_always else "the truth or {}", _any_of(nulls))
            line = say("{}, with tests of the null that it is {}", line, tested)
        yield Statement(f"target {pairs[0][1]['name']}", say("{}.", line), Kind.LIST)


def _target_in_words(design: StoredDesign, target: TargetRecord, notation: Notation) -> Line:
    name, term = target["name"], target["term"]
    symbol = Symbol.of(name, Level.STUDY).bare
    if function := target.get("function"):
        return notation.equation(Symbol.of(name, Level.STUDY), str(function))
    if "truth_mcse" in target:
        return say("the average effect {}", Code(term))
    if name == term:
        return say("the parameter {}", symbol if name in design.values else Code(term))
    # A formula's term is an expression, unlike a category's dummy or another equation's term.
    is_expression = tree_of(term) and not set(term) & set("~[") and "Intercept" not in term
    return say(
        "{}, the coefficient of {}", symbol, notation.value(term) if is_expression else Code(term)
    )


def _is_the_parameter(design: StoredDesign, target: TargetRecord) -> bool:
    """Return whether a target's true value is that of the parameter whose name it has."""
    return design.values.get(target["name"]) == f"{target['truth']:.12g}"


def _any_of(values: Sequence[float]) -> Line:
    return listed([number(text) for text in dict.fromkeys(f"{v:.4g}" for v in values)], " or ")


def about_estimators(design: StoredDesign) -> Iterator[Statement]:
    """State each estimator's method, and its settings that are off their defaults."""
    by_label: dict[str, list[MethodRecord]] = {}
    for method in design.record["methods"]:
        by_label.setdefault(method["label"], []).append(method)
    yield Statement("estimators", say("All estimators are applied to the same panels:"))
    for label, methods in by_label.items():
        method, name = methods[0], methods[0]["name"]
        what: Line = say("the user's own estimator {}", Code(name))
        if method.get("imported"):
            what = say("estimates that were made in another program")
        elif name in ESTIMATORS:
            what = (get_estimator(name).summary,)
        options = changed_options(method)
        settings: list[Piece | Line] = [Code(f"{key}: {text}") for key, text in options.items()]
        if "bandwidth" in method and "bandwidth" not in options:
            settings.append(f"a bandwidth of {method['bandwidth']}")
        solvers = [each["solver"] for each in methods]
        if set(solvers) - {MAIN_SOLVER, "none"}:
            settings.append(say("the solver{} {}", "s" * (len(solvers) > 1), listed(solvers)))
        if method.get("likelihood_ratio"):
            settings.append("likelihood-ratio tests")
        details = say(", with {}", listed(settings)) if settings else ()
        yield Statement(f"estimator {label}", say("{}: {}{}.", label, what, details), Kind.LIST)
