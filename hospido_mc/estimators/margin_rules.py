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
        for p in np.flatnonzero(succeeded(estimates.failure)).tolist():
            panel, root = batch.single(p), estimates.root_of_vcov(p)
            values = dict(zip(estimates.names, estimates.theta[p], strict=True))
            at = Evaluation(request.problem.family, panel, request.options, values)
            model = CommonModel(at, root, self.response, self._added(panel))
            own = [move.take(slice(*batch.row_start[p : p + 2])) for move in moves]
            found.estimate[p], found.vcov[p] = model.margins(own, check_identified)
        return replace(found, target=Target.SAMPLE).only(np.isfinite(found.estimate))

    def _added(self, panel: Panel) -> Mapping[str, Floats]:
        return self.added(panel) if self.added else {}
