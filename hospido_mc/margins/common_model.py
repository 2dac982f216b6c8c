"""Average effects in a model whose indices need no estimate of any unit's effects.

That is a pooled model, a model with random effects, or any linear one. The covariance is by the
delta method, given the regressors.
"""

from collections.abc import Callable, Mapping, Sequence
from functools import cache
from typing import Any, NamedTuple

import numpy as np

from hospido_mc.core.arrays import Floats
from hospido_mc.core.panel import INTERCEPT, Panel
from hospido_mc.families import Family
from hospido_mc.families.core.joint import indices_of
from hospido_mc.margins.average_effect import AverageEffect
from hospido_mc.margins.identification import Ambiguity, null_direction
from hospido_mc.margins.index_model import IndexModel, Term, changed_terms
from hospido_mc.margins.moves import Change, Move, Outcome
from hospido_mc.margins.row_effects import Response, family_response

STEP = 1e-3  # of central differences, as a share of the parameter or its standard error if less


class Evaluation(NamedTuple):
    """One panel, and the parameters at which its response is wanted.

    The response gets the family's indices, and after them the variables that have unit slopes.
    """

    family: Family
    panel: Panel
    options: Mapping[str, Any]  # the estimator's options
    values: Mapping[str, float]  # the estimator's own parameters, such as a standard deviation
    phi: Floats = np.empty(0)  # the ancillary parameters, on their internal scale
    outcome: Outcome = None


def at_index(at: Evaluation) -> Response:
    """Return the family's own response, for a model in which nothing is integrated out."""
    return family_response(at.family, at.panel, at.outcome, at.phi[:, None])


def observed_terms(family: Family, panel: Panel) -> list[Term]:
    """Return every term that the panel's indices may have. Slope variables have a mean slope."""
    indices, ones = indices_of(family, panel), np.ones(panel.n_rows)
    constant = ones if panel.constant == INTERCEPT else panel.extra.get(panel.constant or "")
    own = panel.second
    second = Change(dict(enumerate(own.x)), offset=own.offset) if own else None
    x, z = dict(enumerate(panel.x)), dict(enumerate(panel.z))
    terms = list(changed_terms(panel, indices, Change(x, z, panel.offset, constant, second)))
    for a, index in enumerate(indices):
        if index.is_second and index.intercept:
            terms.append(Term(a, index.name(INTERCEPT), ones))
    return terms


class CommonModel(IndexModel):
    """One panel at its estimates.

    Args:
        fit: The panel, with all its estimates by name as `values`, and NaN for dropped columns.
        vcov_root: A square root of their covariance, which keeps its digits when terms are nearly
            collinear.
        response: The function that gives the response at any parameters.
        added: Further columns of the first index by name, such as unit means, which never move.
    """

    def __init__(
        self,
        fit: Evaluation,
        vcov_root: Floats,
        response: Callable[[Evaluation], Response],
        added: Mapping[str, Floats],
    ) -> None:
        family, panel, estimates = fit.family, fit.panel, fit.values
        self.observed = observed_terms(family, panel)
        own = {term.name for term in self.observed}
        for name, column in added.items():
            # A dropped one leaves no ambiguity: the model then assumes that it does not matter.
            if name not in own and np.isfinite(estimates.get(name, np.nan)):
                self.observed.append(Term(0, name, column))
        names = tuple(term.name for term in self.observed if term.name is not None)
        further = [name for name in estimates if name not in {*names, *added, *family.ancillary}]
        self.dropped = np.isnan([estimates.get(name, np.nan) for name in names])
        theta, self.vcov_root, steps = _parameters(fit, names, further, vcov_root)

        index = np.vstack([np.zeros((len(indices_of(family, panel)), panel.n_rows)), panel.z])
        super().__init__(panel, family, names, theta, np.arange(panel.n_rows), index, steps=steps)
        self.index += self.shift(self.observed, theta)

        @cache  # every move asks for the same few responses, and an integral is slow
        def response_at(outcome: Outcome, parameters: tuple[float, ...]) -> Response:
            phi, own = np.split(np.array(parameters), [len(family.ancillary)])
            values = dict(zip(further, own, strict=True))
            return response(fit._replace(values=values, phi=phi, outcome=outcome))

        self._response_at = response_at

    def response(self, outcome: Outcome, parameters: Floats) -> Response:
        return self._response_at(outcome, tuple(parameters[0]))

    def terms(self, change: Change | None) -> list[Term]:
        """Return the terms of a change, and its changes in the variables that have unit slopes."""
        slopes = (change or Change()).z.items()
        return super().terms(change) + [Term(len(self.indices) + j, None, z) for j, z in slopes]

    def ambiguity(self) -> Ambiguity:
        """Return the ambiguity that the dropped columns leave in each index."""
        direction, rounding = np.zeros((2, 1, len(self.names)))
        for a, index in enumerate(self.indices):
            terms = [term for term in self.observed if term.enters == a and term.name is not None]
            own = [self.position[term.name] for term in terms]
            if (dropped := self.dropped[own]).any():
                x = np.array([term.column for term in terms])
                if index.alone and index.alone.informs is not None:
                    x = x[:, index.alone.informs]
                direction[0, own], rounding[0, own] = null_direction(x, x, dropped, ~dropped)
        return Ambiguity(direction, rounding)

    def margins(self, moves: Sequence[Move], check: bool) -> tuple[Floats, Floats]:
        """Return the average effects and their covariance; if `check`, NaN where not identified."""
        ambiguity = self.ambiguity() if check and self.dropped.any() else None
        estimate, gradient = np.full(len(moves), np.nan), np.zeros((len(moves), self.theta.size))
        for j, average in enumerate(AverageEffect(self, move) for move in moves):
            if ambiguity is None or average.is_identified(ambiguity).all():
                through_index = self.in_coefficients(self.observed, average.in_index)
                (estimate[j],), (gradient[j],) = (
                    average.estimate,
                    average.in_theta() + through_index,
                )
        root = gradient @ self.vcov_root
        return estimate, root @ root.T


def _parameters(
    fit: Evaluation, names: Sequence[str], further: Sequence[str], vcov_root: Floats
) -> tuple[Floats, Floats, Floats]:
    """Return an `IndexModel`'s theta, the square root of its covariance, and its steps."""
    family, estimates = fit.family, fit.values
    every = [*names, *family.ancillary, *further]
    phi = slice(len(names), len(every) - len(further))
    theta = np.array([[estimates.get(name, np.nan) for name in every]])
    # Some estimators give only the coefficients, in families whose mean needs nothing else.
    theta[:, phi] = np.nan_to_num(theta[:, phi], nan=1.0)
    theta = np.nan_to_num(theta)
    by_name, lacking = dict(zip(estimates, vcov_root, strict=True)), np.zeros(vcov_root.shape[1])
    root = np.array([by_name.get(name, lacking) for name in every])
    std_error = np.linalg.norm(root, axis=1)
    steps = STEP * np.clip(np.abs(theta[0]), STEP * std_error, std_error)

    theta[:, phi] = family.internal(theta[:, phi])
    slope = family.natural(theta[:, phi])[1][0]
    root[phi] /= slope[:, None]
    steps[phi] /= slope
    return theta, root, steps[len(names) :]
