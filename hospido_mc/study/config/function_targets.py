"""The `targets` of a design: functions of its parameters, such as a ratio or a long-run effect."""

import math
from collections.abc import Collection, Mapping
from dataclasses import dataclass, replace

import numpy as np

from hospido_mc.designs.design import Design, Function, Target
from hospido_mc.designs.distributions import DISTRIBUTIONS
from hospido_mc.errors import InputError, suggest
from hospido_mc.formula.combinations import value_at, with_terms_as_names
from hospido_mc.formula.derivative import OTHER_ROWS, is_step
from hospido_mc.formula.syntax import CATEGORICAL, Node, parse
from hospido_mc.study.config.entries import Entry

_NOT_OF_PARAMETERS = (*DISTRIBUTIONS, *OTHER_ROWS, *CATEGORICAL, "at", "of", "margin")
_OTHER_SCALES = (0.6, 1.7)  # any two would do


@dataclass(frozen=True)
class Coefficients:
    """What a design says about the terms of its fitted model, whether or not they are followed."""

    terms: Collection[str]
    truths: Mapping[str, float]  # by term, where it is known
    # For each of the design's parameters, the terms whose coefficient it is, each with its sign.
    of_parameter: Mapping[str, Mapping[str, int]]


def read_function(design: Design, name: str, entry: Entry, known: Coefficients) -> Target:
    """Read one entry under `targets`. Its truth is NaN if that of a term in it is unknown."""
    with entry.blame():
        written = parse(entry.text())
        expression = _in_terms(design, with_terms_as_names(written, known.terms), known)
        if not expression.names():
            raise InputError(f"the target '{name}' has no estimated parameter in it.")
        truths = {term: known.truths.get(term, math.nan) for term in expression.names()}
        truth = _value(expression, truths)
    if math.isnan(truth) and truths.keys() <= known.truths.keys():
        raise entry.error(
            f"the target '{name}' is undefined at the true parameters. Check for a division by "
            "zero, or the log or root of a negative number."
        )
    function = Function(str(written), expression, truths)
    function = replace(function, is_free_of_scale=is_free_of_scale(function, truths))
    return Target(name, name, truth, function=function)


def _in_terms(design: Design, node: Node, known: Coefficients) -> Node:
    """Return the expression with the model's terms in place of the design's parameters."""
    if node.kind == "name":
        return node if node.value in known.terms else _parameter(design, node.value, known)
    if node.is_call(*_NOT_OF_PARAMETERS):
        raise InputError(
            f"a target is a function of the parameters or the model's terms, and {node} is "
            f"neither. The terms are {', '.join(known.terms)}."
        )
    if is_step(node):
        raise InputError(f"the delta method needs a smooth function, and {node} is a step.")
    return node.with_args(*(_in_terms(design, arg, known) for arg in node.args))


def _parameter(design: Design, name: str, known: Coefficients) -> Node:
    """Return the coefficient that estimates a parameter, or the number that a constant is."""
    signs = known.of_parameter.get(name, {})
    if len(signs) > 1:
        raise InputError(
            f"{name} is the coefficient of {' and '.join(signs)}, which are estimated apart. "
            "Write one of those terms in its place."
        )
    for term, sign in signs.items():
        coefficient = Node("name", term)
        return coefficient if sign > 0 else Node("operator", "-", (coefficient,))
    if name not in design.constants:
        choices = [*known.of_parameter, *known.terms]
        raise InputError(
            f"'{name}' is neither a parameter nor a term of the model. {suggest(name, choices)}"
        )
    if name in design.parameters and _shapes_the_data(design, name):
        raise InputError(
            f"no term of the model estimates {name}. Write the term that you mean, or a number "
            f"if {name} is to count as known."
        )
    return Node("number", repr(float(design.constants[name])))


def _shapes_the_data(design: Design, parameter: str) -> bool:
    in_process = any(parameter in node.names() for node in design.process_nodes)
    return in_process or parameter in design.family.ancillary or design.generator is not None


def _value(expression: Node, coefficients: Mapping[str, float]) -> float:
    theta = np.array([list(coefficients.values())])
    return value_at(expression, list(coefficients), theta).item()


def is_free_of_scale(function: Function, scaled: Collection[str]) -> bool:
    """Return whether the true value stays as it is when the `scaled` terms grow by one factor."""

    def at(factor: float) -> float:
        truths = {
            term: truth * factor if term in scaled else truth
            for term, truth in function.truths.items()
        }
        return _value(function.expression, truths)

    return all(math.isclose(at(factor), at(1), abs_tol=1e-12) for factor in _OTHER_SCALES)
