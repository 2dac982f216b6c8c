"""Average effects in a model whose indices need no estimate of any unit's effects.

That is a pooled model, a model with random effects, or any linear one. The covariance is by the
delta method, given the regressors.
"""

import itertools
from collections.abc import Callable, Mapping, Sequence
from functools import cache
from typing import Any, NamedTuple

import numpy as np

from hospido_mc.core.arrays import Floats, Integers, Mask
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
    """A batch at its estimates. Unless the response is `at_index`, it must have only one panel.

    Args:
        fit: The family, the batch and the estimator's options.
        estimates: The parameters as they are reported, each (panels,), NaN for a dropped column.
        vcov_root: A square root of their covariance, (panels, K, K), which keeps its digits when
            terms are nearly collinear.
        response: The function that gives the response at any parameters.
        added: Further columns of the first index by name, such as unit means, which never move.
    """

    def __init__(
        self,
        fit: Evaluation,
        estimates: Mapping[str, Floats],
        vcov_root: Floats,
        response: Callable[[Evaluation], Response],
        added: Mapping[str, Floats],
    ) -> None:
        family, panel, self._response = fit.family, fit.panel, response
        self.observed = observed_terms(family, panel)
        own = {term.name for term in self.observed}
        for name, column in added.items():
            # A dropped one leaves no ambiguity: the model then assumes that it does not matter.
            if name not in own and np.isfinite(estimates.get(name, np.nan)).any():
                self.observed.append(Term(0, name, column))
        names = tuple(term.name for term in self.observed if term.name is not None)
        further = [name for name in estimates if name not in {*names, *added, *family.ancillary}]
        theta, self.vcov_root, steps = _parameters(family, names, further, estimates, vcov_root)
        self.dropped, theta = np.isnan(theta[:, : len(names)]), np.nan_to_num(theta)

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
        if self._response is at_index:
            return super().response(outcome, parameters[:, : len(self.family.ancillary)])
        return self._response_at(outcome, tuple(parameters[0]))

    def terms(self, change: Change | None) -> list[Term]:
        """Return the terms of a change, and its changes in the variables that have unit slopes."""
        slopes = (change or Change()).z.items()
        return super().terms(change) + [Term(len(self.indices) + j, None, z) for j, z in slopes]

    def ambiguity(self, panels: Integers) -> Ambiguity:
        """Return the ambiguity that the dropped columns leave in each index of these panels."""
        direction, rounding = np.zeros((2, *self.dropped.shape))
        for p, (a, index) in itertools.product(panels, enumerate(self.indices)):
            terms = [term for term in self.observed if term.enters == a and term.name is not None]
            own = [self.position[term.name] for term in terms]
            if (dropped := self.dropped[p, own]).any():
                rows = np.arange(*self.row_start[p : p + 2])
                if index.alone and index.alone.informs is not None:
                    rows = rows[index.alone.informs[rows]]
                x = np.array([term.column[rows] for term in terms])
                direction[p, own], rounding[p, own] = null_direction(x, x, dropped, ~dropped)
        return Ambiguity(direction, rounding)

    def margins(self, moves: Sequence[Move], checked: Mask) -> tuple[Floats, Floats]:
        """Return the margins and their covariance, NaN where a `checked` panel leaves one open."""
        doubtful = np.flatnonzero(checked & self.dropped.any(axis=1))
        ambiguity, (panels, size) = self.ambiguity(doubtful), self.theta.shape
        estimate, gradient = np.empty((panels, len(moves))), np.empty((panels, len(moves), size))
        for j, average in enumerate(AverageEffect(self, move) for move in moves):
            through_index = self.in_coefficients(self.observed, average.in_index)
            estimate[:, j], gradient[:, j] = average.estimate, average.in_theta() + through_index
            if len(doubtful):
                estimate[~average.is_identified(ambiguity), j] = np.nan
        root = gradient @ self.vcov_root
        return estimate, root @ root.mT


def _parameters(
    family: Family,
    names: Sequence[str],
    further: Sequence[str],
    estimates: Mapping[str, Floats],
    vcov_root: Floats,
) -> tuple[Floats, Floats, Floats]:
    """Return an `IndexModel`'s theta, the square root of its covariance, and its steps."""
    every = [*names, *family.ancillary, *further]
    theta = np.full((len(vcov_root), len(every)), np.nan)
    root = np.zeros((*theta.shape, vcov_root.shape[2]))
    for j, (name, values) in enumerate(estimates.items()):
        if name in every:
            theta[:, every.index(name)], root[:, every.index(name)] = values, vcov_root[:, j]
    # Some estimators give only the coefficients, in families whose mean needs nothing else.
    phi = slice(len(names), len(every) - len(further))
    theta[:, phi] = np.nan_to_num(theta[:, phi], nan=1.0)
    std_error = np.linalg.norm(root, axis=2)
    steps = STEP * np.clip(np.abs(theta), STEP * std_error, std_error)

    theta[:, phi] = family.internal(theta[:, phi])
    _, slope = family.natural(theta[:, phi])
    root[:, phi] /= slope[:, :, None]
    steps[:, phi] /= slope
    return theta, root, steps[:, len(names) :]
