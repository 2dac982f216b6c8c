"""Each index of the fitted model, beside the index of the design that it estimates."""

from dataclasses import dataclass, replace

from hospido_mc.core.panel import INTERCEPT, Panel
from hospido_mc.core.roles import Role
from hospido_mc.designs.design import OUTCOME, Design
from hospido_mc.families import Family
from hospido_mc.families.core.joint import Alone, Index, Joint
from hospido_mc.formula.syntax import Node
from hospido_mc.formula.terms import Formula, term_name
from hospido_mc.study.config.coefficients import Coefficient, true_coefficients, true_intercept
from hospido_mc.study.config.equations import layout

_Y = Node("name", OUTCOME)


@dataclass(frozen=True)
class FittedIndex:
    """One index of the fitted model, and a view of the design as if that were its only index."""

    index: Index
    view: Design  # as if that were the only index; its `index` is None if the design has no such
    drawn: Family | None  # of the design's index on its own

    @property
    def key(self) -> str:
        """Return the config's key that has this index's formula."""
        return "equation" if self.index.is_second else "model"

    @property
    def needs_truth(self) -> list[str]:
        """Return the terms that every estimator reports, but for the dummies of a category."""
        terms = [t for t in map(term_name, self.view.model.terms) if t in self.index.terms]
        has_intercept = self.index.intercept and self.index.alone is None
        return [INTERCEPT, *terms] if has_intercept else terms

    def truths(self) -> dict[str, Coefficient]:
        """Return the true coefficients that leave no doubt, by the names that fits report."""
        found = true_coefficients(self.view)
        if INTERCEPT in self.needs_truth and (intercept := true_intercept(self.view)):
            found[INTERCEPT] = intercept
        return {self.index.name(term): each for term, each in found.items()}


def fitted_indices(design: Design, panel: Panel) -> list[FittedIndex]:
    """Return the fitted model's indices that have coefficients, in the order of the fit."""
    family, fitted = design.family, design.fitted
    if isinstance(fitted, Joint):
        indices = fitted.indices(panel)[1:] if fitted.relative else fitted.indices(panel)
    else:
        indices = [Index("", panel.x, panel.x_names, Alone(fitted, panel.y))]
    drawn: dict[str, Family | None] = {"": family}
    if isinstance(family, Joint):
        own = layout(family, design.outcomes[-1])
        drawn = {each.label: each.alone.family if each.alone else None for each in own}
    nodes, found = {"": design.index, **design.indices}, []
    for index in indices:
        label, formula = _counterpart(design, index)
        view = replace(design, index=None if label is None else nodes.get(label), model=formula)
        found.append(FittedIndex(index, view, None if label is None else drawn.get(label)))
    return found


def _counterpart(design: Design, index: Index) -> tuple[str | None, Formula]:
    """Return the label of the design's index that this one estimates, and its formula for y."""
    model = design.model
    formula = model.second if model.second and index.is_second else replace(model, second=None)
    if design.fitted.nominal or (index.is_second and model.role is Role.SHIFTS):
        is_alike = design.fitted.role is design.family.role and _bare(model.outcome) == _Y
        return (index.label if is_alike else None), replace(formula, outcome=_Y)
    outcome = _bare(formula.outcome)
    if outcome.kind == "name" and outcome.value in design.outcomes[1:]:
        return outcome.value, replace(formula, outcome=_Y)
    return "", formula


def fits_drawn_outcomes(design: Design) -> bool:
    """Say whether the model's outcomes are those that the family draws, in the same order."""
    model = design.model
    outcomes = [model.outcome]
    if model.second and model.role is not Role.SHIFTS:
        outcomes.append(model.second.outcome)
    return list(map(_bare, outcomes)) == [Node("name", name) for name in design.outcomes]


def _bare(node: Node) -> Node:
    return _bare(node.args[0]) if node.is_call("I") else node
