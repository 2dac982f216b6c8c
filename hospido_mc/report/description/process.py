"""Statements on how one design draws its data: the outcome, the variables and the start."""

from collections.abc import Collection, Iterator
from dataclasses import replace

from hospido_mc.designs.design import ERRORS, OUTCOME
from hospido_mc.designs.distributions import has_draws
from hospido_mc.families.outcome_equations import ERROR, INDEX, SECOND_INDEX, outcome_equations
from hospido_mc.formula.arithmetic import lag_depth
from hospido_mc.report.description.document import Code, Kind, Line, listed, say
from hospido_mc.report.description.maths import letters, sign, words
from hospido_mc.report.description.notation import PERIOD, UNIT, Notation, Symbol, free_letter
from hospido_mc.report.description.statements import Statement
from hospido_mc.report.description.stored_design import Level, StoredDesign, tree_of

_INDEX, _SECOND_INDEX, _ERROR = (name.strip("`") for name in (INDEX, SECOND_INDEX, ERROR))
_FROM_ONE = sign(" = 1, ..., ", r" = 1, \dots, ")
_PANEL = say(
    "units {} and periods {}", UNIT + _FROM_ONE + letters("n"), PERIOD + _FROM_ONE + letters("T")
)


def notation_of(
    design: StoredDesign, taken: Collection[str], constants: Collection[str]
) -> Notation:
    """Return a design's symbols.

    Those for its index, error and shocks avoid the `taken` names, and the variables in `constants`
    have no subscripts.
    """
    index = Symbol(free_letter(("eta", "mu", "zeta"), taken), Level.ROW)
    error = Symbol(free_letter(("epsilon", "u", "e"), taken), Level.ROW)
    symbols = {_INDEX: index, _ERROR: error}
    if "data" not in design.definition or ERRORS in design.definition:
        symbols[ERRORS] = error
    for label in design.under("indices"):
        symbols[_SECOND_INDEX] = _further_index(index, label)
    symbols |= {name: Symbol.of(name, Level.STUDY) for name in ("pi", *design.values)}
    symbols |= {name: Symbol.of(name, each.level) for name, each in design.variables.items()}
    symbols |= {name: Symbol.of(name, Level.STUDY) for name in constants}
    return Notation(symbols, free_letter(("v", "w", "xi"), taken))


def _further_index(index: Symbol, label: str) -> Symbol:
    return replace(index, above=sign("(") + words(label) + sign(")"))


def about_outcome(design: StoredDesign, notation: Notation) -> Iterator[Statement]:
    """State the outcome's equation, its error and its indices."""
    definition = design.definition
    if "generator" in definition:
        template = (
            "The user's own function {} draws the data, for {}. Its equations are not stored."
        )
        yield Statement("source", say(template, Code(definition["generator"]), _PANEL))
        return
    if not design.is_complete:
        template = (
            "The panels have {}. This folder is from a release that did not store a design's "
            "equations; run its config again to have them described."
        )
        yield Statement("source", say(template, _PANEL))
        return
    family, indices = definition["family"], design.under("indices")
    yield Statement("source", say("For {}, the outcome follows the {} model:", _PANEL, family))
    equations = outcome_equations(family)
    written: dict[str, tuple[Symbol, str | None]] = {}
    if equations:
        written["outcome"] = notation.symbol(OUTCOME), equations.outcome
        if equations.second:
            written["second outcome"] = notation.symbol(next(iter(indices))), equations.second
    index = notation.symbol(_INDEX)
    written["index"] = index, definition.get("index")
    for label, text in indices.items():
        written[f"indices.{label}"] = _further_index(index, label), text
    own_error = equations.error if equations else None
    written[ERRORS] = notation.symbol(_ERROR), definition.get(ERRORS, own_error)
    for topic, (left, expression) in written.items():
        if expression:
            yield Statement(topic, notation.equation(left, expression), Kind.EQUATIONS, topic)
    if equations is None:
        template = "The user's own family {} turns the index into the outcome {}."
        yield Statement("remark", say(template, Code(family), notation.value(OUTCOME)))
    elif equations.remark:
        yield Statement("remark", _with_expressions(equations.remark, notation))


def _with_expressions(sentence: str, notation: Notation) -> Line:
    """Return a sentence in which the expressions between dollar signs are in our notation."""
    parts = sentence.split("$")
    return say("{}".join(parts[::2]), *map(notation.value, parts[1::2]))


def about_variables(design: StoredDesign, notation: Notation) -> Iterator[Statement]:
    """State the laws of the regressors and effects, and the file that supplies any others."""
    if not design.is_complete:
        return
    if "data" in design.definition:
        template = (
            "The units, the periods and every variable that has no equation here come from the "
            "file {}. Where a missing value leaves the index missing, the file's outcome stands."
        )
        yield Statement("file", say(template, Code(design.definition["data"])))
    if design.variables:
        yield Statement("variables", say("The regressors and effects are:"))
    for name, variable in design.variables.items():
        line = notation.equation(notation.symbol(name), variable.expression)
        if variable.groups:
            line = say("{}, once for each group of {}", line, Code(variable.groups))
        yield Statement(f"variable {name}", line, Kind.EQUATIONS, f"variables.{name}")


def about_start(design: StoredDesign, notation: Notation) -> Iterator[Statement]:
    """State how a process that depends on its past begins."""
    definition, variables = design.definition, design.variables
    if not design.is_complete or "generator" in definition:
        return
    starts = [(notation.symbol(name), each.initial) for name, each in variables.items()]
    starts += [(notation.symbol(_INDEX), definition.get("initial"))]
    starts += [(notation.symbol(OUTCOME), definition.get("initial_outcome"))]
    given = [(left, expression) for left, expression in starts if expression]
    indices = [definition.get("index", "0"), *design.under("indices").values()]
    others = [definition.get(key, "0") for key in (ERRORS, "attrition", "observed")]
    others += [each.expression for each in variables.values()]
    burn_in, presample = int(definition.get("burn_in", 0)), max(1, _deepest_lag(indices))
    first = 1 - presample - burn_in
    sampling = [definition.get(key, "0") for key in ("subset", "weights")]
    model_lag = _deepest_lag([*definition["model"].split("; "), *sampling])
    looks_back = model_lag or _deepest_lag(indices)
    # With a data file, the lags of the index and the model reach rows that are missing, not 0.
    if given or burn_in or _deepest_lag(others) or (looks_back and "data" not in definition):
        template = "The process starts in period {}, and lags that reach before it count as 0."
        yield Statement("start", say(template, sign(str(first))))
        if "data" not in definition:
            unused = "Period 0 supplies" if first == 0 else "The periods up to 0 supply"
            yield Statement("presample", say(f"{unused} only lags to the estimators."))
    if model_lag > presample + burn_in and "data" not in definition:
        sentence = "The model's longer lags come from a separate short run of the same process."
        yield Statement("early periods", say(sentence))
    if given:
        yield Statement("initial", say("The starting values are:"))
    for left, expression in given:
        line = notation.equation(left, expression, period=first)
        yield Statement(f"initial {left.bare.text}", line, Kind.EQUATIONS)


def _deepest_lag(expressions: Collection[str]) -> int:
    return max((lag_depth(node) for node in map(tree_of, expressions) if node), default=0)


def about_missing_rows(design: StoredDesign, notation: Notation) -> Iterator[Statement]:
    """State which rows the estimators never see."""
    if attrition := design.definition.get("attrition"):
        template = "In each period from the second, a unit leaves for good with probability {}."
        yield Statement("attrition", say(template, notation.value(attrition, "leave")))
    if observed := design.definition.get("observed"):
        condition = notation.condition(observed, "seen")
        yield Statement("observed", say("A row is observed only if {}.", condition))


def about_redrawing(design: StoredDesign, notation: Notation, draws: int) -> Iterator[Statement]:
    """State what the replications share. They take `draws` draws of the variables in turn."""
    if "generator" in design.definition:
        yield Statement("redraw", say("The function is called anew for each replication."))
        return
    if design.definition.get("redraw") == "all" or design.record.get("drawn_once") == []:
        yield Statement("redraw", say("Every random draw is new in each replication."))
        return
    new = [notation.symbol(k).bare for k, each in design.variables.items() if each.always_redrawn]
    but = say(", apart from those of {},", listed(new)) if new else ()
    how = "once for each design, and are the same in all its replications"
    if draws > 1:
        how = f"in {draws:,} sets for each design, which its replications take in turn"
    indices = [design.definition.get(key, "0") for key in ("index", "initial")]
    has_own_draws = any(map(has_draws, map(tree_of, [*indices, *design.under("indices").values()])))
    parts = "regressors, effects and index" if has_own_draws else "regressors and effects"
    template = (
        "The random draws in the {}{} are made {}. All other "
        "draws, such as the outcome's errors, are new in each replication."
    )
    yield Statement("redraw", say(template, parts, but, how))
