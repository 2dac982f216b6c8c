"""Which of a design's random numbers are new in each replication, and which are drawn once.

All of this is read off the design's expressions, without drawing anything.
"""

from collections.abc import Iterable, Iterator

from hospido_mc.designs.design import Design, Redraw, Variable
from hospido_mc.designs.distributions import DISTRIBUTIONS, has_draws
from hospido_mc.formula.syntax import Node

_LOCATIONS = ("mean", "location", "low", "high")  # a distribution's arguments that shift it


def drawn_once(design: Design) -> list[str]:
    """Return the names of the variables whose draws all replications share.

    A draw that is written straight into an index is listed as it is written. Of a variable that
    also depends on something that is redrawn, such as past outcomes, only the shock is shared.
    """
    if design.redraw is Redraw.ALL:
        return []
    variables = [
        f"the shock in {each.name}" if _uses_redrawn(design, each) else each.name
        for each in design.variables
        if _is_drawn_once(design, each)
    ]
    in_indices = [
        str(part)
        for node in (*design.all_indices, design.initial)
        if node
        for part in node.walk()
        if part.is_call(*DISTRIBUTIONS)
    ]
    return list(dict.fromkeys(variables + in_indices))


def replications_differ(design: Design) -> bool:
    """Return whether anything that the estimators see is drawn anew in each replication."""
    if design.generator or design.errors is None or design.attrition is not None:
        return True
    drawn_anew = [design.errors, design.initial_outcome, design.observed_rows]
    if any(map(has_draws, drawn_anew)):
        return True
    indices = [*design.all_indices, design.initial]
    if design.redraw is Redraw.ALL and any(map(has_draws, indices)):
        return True
    seen = [Node("name", name) for name in design.observed]
    return _uses_new_variable(design, [*indices, *drawn_anew, *seen])


def frozen_in_errors(design: Design) -> list[str]:
    """Return the variables that are drawn once, shift the errors, and are not in the model."""
    if design.errors is None:
        return []
    found = _frozen_shifts(design, design.errors, draws_anew=True, with_effects=True)
    return list(dict.fromkeys(found))


def frozen_in_index(design: Design) -> list[str]:
    """Return the draws that are made once, shift an index, and that the model leaves out.

    They act as part of the error. The units' effects are not among them. A group's shock is among
    them only if the standard errors are clustered and no effect of the model absorbs it.
    """
    draws_anew = design.redraw is Redraw.ALL
    found = [
        name
        for node in design.all_indices
        for name in _frozen_shifts(design, node, draws_anew=draws_anew, with_effects=False)
    ]
    effects = [each.name for each in design.variables if _is_group_effect(design, each)]
    return [name for name in dict.fromkeys(found) if name not in effects]


def noise_in_index(design: Design) -> list[tuple[int, Node]]:
    """Return the summands of the index that are in effect errors, each with its sign.

    They are drawn for each row, and have nothing in common with what the estimators see.
    """
    if design.index is None:
        return []
    seen = _variables_behind(design, [Node("name", name) for name in design.observed])

    def is_noise(summand: Node) -> bool:
        behind = _variables_behind(design, [summand])
        nodes = [summand, *(node for variable in behind for node in variable.nodes)]
        names = {name for node in nodes for name in node.names()}
        return (
            any(map(has_draws, nodes))
            and names <= {*design.constants, *(each.name for each in behind)}
            and not any(each.per_unit or each.by or each in seen for each in behind)
            and not any(part.is_call("mean", "at") for node in nodes for part in node.walk())
        )

    return [(sign, node) for sign, node in _signed_summands(design.index, 1) if is_noise(node)]


def _signed_summands(node: Node, sign: int) -> Iterator[tuple[int, Node]]:
    if node.is_operator("+", "-"):
        left, right = node.args
        yield from _signed_summands(left, sign)
        yield from _signed_summands(right, sign if node.value == "+" else -sign)
    else:
        yield sign, node


def _uses_redrawn(design: Design, variable: Variable) -> bool:
    """Return whether a variable depends on an outcome, or on another that is always redrawn."""
    behind = _variables_behind(design, [Node("name", variable.name)])
    names = {name for each in behind for node in each.nodes for name in node.names()}
    return any(each.always_redrawn for each in behind) or not names.isdisjoint(design.outcomes)


def _is_random(variable: Variable) -> bool:
    return any(map(has_draws, variable.nodes))


def _draws_anew(design: Design, variable: Variable) -> bool:
    return variable.always_redrawn or design.redraw is Redraw.ALL


def _is_drawn_once(design: Design, variable: Variable) -> bool:
    return _is_random(variable) and not _draws_anew(design, variable)


def _variables_behind(design: Design, nodes: Iterable[Node | None]) -> list[Variable]:
    """Return the variables that these expressions use, directly or through other variables."""
    names = {name for node in nodes if node for name in node.names()}
    found = []
    for variable in reversed(design.variables):  # each uses only those before it
        if variable.name in names:
            found.append(variable)
            names.update(name for node in variable.nodes for name in node.names())
    return found


def _uses_new_variable(design: Design, nodes: Iterable[Node | None]) -> bool:
    behind = _variables_behind(design, nodes)
    return any(_is_random(each) and _draws_anew(design, each) for each in behind)


def _frozen_shifts(
    design: Design, node: Node, *, draws_anew: bool, with_effects: bool
) -> Iterator[str]:
    """Yield what is drawn once, is hidden from the model, and shifts this expression.

    `draws_anew` says whether the expression's own draws are new in each replication, and
    `with_effects` whether what is constant within units counts.
    """
    hidden = {each.name: each for each in design.variables if not _is_seen(design, each)}
    waiting = [(node, draws_anew)]
    while waiting:
        part, is_anew = waiting.pop()
        if part.is_call("mean", "at") and not with_effects:
            continue
        if part.is_call(*DISTRIBUTIONS) and not is_anew:
            yield str(part)
        elif part.kind == "name" and part.value in hidden:
            variable = hidden.pop(part.value)
            if variable.per_unit and not with_effects:
                continue
            if _is_drawn_once(design, variable):
                yield variable.name
            else:
                waiting.append((variable.expression, True))
        else:
            waiting += [(arg, is_anew) for arg in reversed(_shifting(design, part, is_anew))]


def _shifting(design: Design, node: Node, draws_anew: bool) -> list[Node]:
    """Return the node's arguments, less those that only set the spread or shape of new draws."""
    if node.is_call(*DISTRIBUTIONS):
        roles = DISTRIBUTIONS[node.value].arguments
        return [arg for arg, role in zip(node.args, roles, strict=True) if role in _LOCATIONS]
    new = [
        arg
        for arg in node.args
        if (draws_anew and has_draws(arg)) or _uses_new_variable(design, [arg])
    ]
    if new and node.is_operator("*", "/"):
        return new
    return list(node.args[1:] if new and node.is_call("where") else node.args)


def _is_seen(design: Design, variable: Variable) -> bool:
    """Return whether estimators see the variable, or another that has just the same draws."""
    if variable.name in design.observed:
        return True

    def sources(name: str) -> list[str]:
        behind = _variables_behind(design, [Node("name", name)])
        return [each.name for each in behind if _is_random(each)]

    return _is_random(variable) and sources(variable.name) in map(sources, design.observed)


def _is_group_effect(design: Design, variable: Variable) -> bool:
    """Return whether a variable that groups share is meant as their effect, and not as a shock."""
    if variable.by is None:
        return False
    own = set(variable.by.renamed(design.aliases).factors)
    absorbed = any(own <= set(each.renamed(design.aliases).factors) for each in design.model.groups)
    return absorbed or not design.sampling.clusters
