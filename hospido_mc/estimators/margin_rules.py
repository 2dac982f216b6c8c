"""Rules by which margins are formed. Those for fixed effects are in fixed/effect_rules.py."""

import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from hospido_mc.core.arrays import Floats
from hospido_mc.core.panel import Panel
from hospido_mc.estimators.base import Problem
from hospido_mc.estimators.description import MarginRequest, MarginRule
from hospido_mc.failures import succeeded
from hospido_mc.margins.common_model import CommonModel, Evaluation, at_index, observed_terms
from hospido_mc.margins.results import Correction, Margins, Target
from hospido_mc.margins.row_effects import Response


@dataclass(frozen=True)
class OwnMargins(MarginRule):
    """Margins that a function of the estimator's own returns, complete with their covariance."""

    compute: Callable[[MarginRequest], Margins]

    def estimate(self, request: MarginRequest) -> Margins:
        return self.compute(request)


@dataclass(frozen=True)
class OverRows(MarginRule):
    """Margins that follow from the common parameters alone, for the rows at hand.

    Attributes:
        response: Returns the response at given parameters, with any random terms integrated out.
        parameters: A regular expression for the estimator's own parameters that `response` allows
            for. A fit that has any others has no margins.
        added: Returns the columns, by name, that the estimator adds to the index, such as unit
            means. They stay put when a variable moves.
    """

    response: Callable[[Evaluation], Response] = at_index
    parameters: str = ""
    added: Callable[[Panel], Mapping[str, Floats]] | None = None
    follows_from_coefficients = True

    def why_not(self, problem: Problem, names: Sequence[str]) -> str | None:
        family, panel = problem.family, problem.panel
        known = {term.name for term in observed_terms(family, panel)}
        others = set(names) - known - {*family.ancillary, *self._added(panel)}
        if all(re.fullmatch(self.parameters, name) for name in others):
            return None
        return "its coefficients vary among units."

    def estimate(self, request: MarginRequest, check_identified: bool = True) -> Margins:
        batch, estimates, moves = request.problem.panel, request.estimates, request.moves
        found = Margins.of(np.full((batch.n_panels, len(moves)), np.nan), Correction.NONE)
        is_fitted, roots = succeeded(estimates.failure), np.zeros(estimates.vcov.shape)
        fitted = np.flatnonzero(is_fitted).tolist()
        for p in fitted:
            roots[p] = estimates.root_of_vcov(p)
        # An integral is taken for one panel at a time, and the family's own response for all.
        parts = [slice(p, p + 1) for p in fitted]
        if self.response is at_index and not self.added:
            parts = [slice(0, batch.n_panels)]
        for part in parts:
            panel = batch.part(part.start, part.stop)
            values = dict(zip(estimates.names, estimates.theta[part].T, strict=True))
            at = Evaluation(request.problem.family, panel, request.options, {})
            model = CommonModel(at, values, roots[part], self.response, self._added(panel))
            own = [move.take(slice(*batch.row_start[[part.start, part.stop]])) for move in moves]
            checked = is_fitted[part] & check_identified
            found.estimate[part], found.vcov[part] = model.margins(own, checked)
        return replace(found, target=Target.SAMPLE).only(is_fitted[:, None])

    def _added(self, panel: Panel) -> Mapping[str, Floats]:
        return self.added(panel) if self.added else {}
